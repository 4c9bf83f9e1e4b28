//! QEL's built-in predicates.

use std::fmt;

use oxrdf::{NamedNode, Term};
use serde::{Deserialize, Serialize};

use crate::{Arg, Span, Variable, vocab};

/// A built-in with its two arguments.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BuiltinCall {
    /// Which built-in.
    pub builtin: Builtin,
    /// The first argument.
    pub left: Operand,
    /// The second argument.
    pub right: Operand,
    /// Where it was written.
    #[serde(skip)]
    pub span: Span,
}

impl BuiltinCall {
    /// A call that no text stands behind.
    pub fn new(builtin: Builtin, left: impl Into<Operand>, right: impl Into<Operand>) -> Self {
        Self { builtin, left: left.into(), right: right.into(), span: Span::default() }
    }

    /// Says where the call was written.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    /// Every occurrence of a variable.
    pub fn variables(&self) -> Vec<&Variable> {
        [self.left.variables(), self.right.variables()].concat()
    }

    /// The variables that must be bound before the call.
    pub fn inputs(&self) -> Vec<&Variable> {
        if self.output().is_some() { self.left.variables() } else { self.variables() }
    }

    /// The variable that the call binds, unless something else has.
    pub fn output(&self) -> Option<&Variable> {
        self.right.arg()?.variable().filter(|_| self.builtin.may_bind())
    }
}

/// The built-in predicates. `A != B` is `not A = B`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Builtin {
    /// `=`: the same term, or the same number, date or dateTime.
    Equals,
    /// `<`
    LessThan,
    /// `>`
    GreaterThan,
    /// `<` or `=`
    LessOrEqual,
    /// `>` or `=`
    GreaterOrEqual,
    /// The text matches a [`LikePattern`](crate::value::LikePattern).
    Like,
    /// `like` after lower-casing both sides.
    Ilike,
    /// A regular expression is found in the text.
    Regex,
    /// The term is of the [`NodeType`] that the second argument names.
    NodeType,
    /// The second argument is the literal's datatype.
    DataType,
    /// The second argument is the literal's language tag.
    Language,
    /// The second argument is the text of the literal or IRI.
    StringValue,
}

impl Builtin {
    /// Every built-in.
    pub const ALL: [Self; 12] = [
        Self::Equals,
        Self::LessThan,
        Self::GreaterThan,
        Self::LessOrEqual,
        Self::GreaterOrEqual,
        Self::Like,
        Self::Ilike,
        Self::Regex,
        Self::NodeType,
        Self::DataType,
        Self::Language,
        Self::StringValue,
    ];

    /// The local name in the `qel:` namespace.
    pub fn name(self) -> &'static str {
        match self {
            Self::Equals => "equals",
            Self::LessThan => "lessThan",
            Self::GreaterThan => "greaterThan",
            Self::LessOrEqual => "lessOrEqual",
            Self::GreaterOrEqual => "greaterOrEqual",
            Self::Like => "like",
            Self::Ilike => "ilike",
            Self::Regex => "regex",
            Self::NodeType => "nodeType",
            Self::DataType => "dataType",
            Self::Language => "language",
            Self::StringValue => "stringValue",
        }
    }

    /// The built-in with this local name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = if name.eq_ignore_ascii_case("equal") { "equals" } else { name };
        Self::ALL.into_iter().find(|builtin| builtin.name().eq_ignore_ascii_case(name))
    }

    /// Whether it compares values, and so takes arithmetic.
    pub fn is_comparison(self) -> bool {
        matches!(
            self,
            Self::Equals
                | Self::LessThan
                | Self::GreaterThan
                | Self::LessOrEqual
                | Self::GreaterOrEqual
        )
    }

    /// Whether it computes its second argument from its first.
    pub fn may_bind(self) -> bool {
        matches!(self, Self::DataType | Self::Language | Self::StringValue)
    }
}

impl fmt::Display for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "qel:{}", self.name())
    }
}

/// An argument of a built-in.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operand {
    /// A variable or a constant.
    Arg(Arg),
    /// Arithmetic over numbers, in a comparison.
    Arithmetic(Arithmetic, Box<Operand>, Box<Operand>),
}

impl Operand {
    /// The argument, unless this is arithmetic.
    pub fn arg(&self) -> Option<&Arg> {
        match self {
            Self::Arg(arg) => Some(arg),
            Self::Arithmetic(..) => None,
        }
    }

    /// The arguments at the leaves, from left to right.
    pub fn args(&self) -> Vec<&Arg> {
        match self {
            Self::Arg(arg) => vec![arg],
            Self::Arithmetic(_, left, right) => [left.args(), right.args()].concat(),
        }
    }

    /// Every occurrence of a variable.
    pub fn variables(&self) -> Vec<&Variable> {
        self.args().into_iter().filter_map(Arg::variable).collect()
    }
}

impl<T: Into<Arg>> From<T> for Operand {
    fn from(arg: T) -> Self {
        Self::Arg(arg.into())
    }
}

/// The arithmetic operators.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arithmetic {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
}

impl Arithmetic {
    /// The operator as QEL, SQL and SPARQL all spell it.
    pub fn symbol(self) -> char {
        match self {
            Self::Add => '+',
            Self::Subtract => '-',
            Self::Multiply => '*',
            Self::Divide => '/',
        }
    }
}

/// The kinds of term that `qel:nodeType` tells apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum NodeType {
    /// A literal.
    Literal,
    /// An IRI or a blank node; also spelled `qel:NonLiteral`.
    Resource,
    /// A blank node.
    AnonymousResource,
    /// An IRI.
    NonAnonymousResource,
    /// Typed `rdf:Seq`, `rdf:Bag` or `rdf:Alt` in the data.
    Container,
}

impl NodeType {
    /// Every node type.
    pub const ALL: [Self; 5] = [
        Self::Literal,
        Self::Resource,
        Self::AnonymousResource,
        Self::NonAnonymousResource,
        Self::Container,
    ];

    /// The local name in the `qel:` namespace.
    pub fn name(self) -> &'static str {
        match self {
            Self::Literal => "Literal",
            Self::Resource => "Resource",
            Self::AnonymousResource => "AnonymousResource",
            Self::NonAnonymousResource => "NonAnonymousResource",
            Self::Container => "Container",
        }
    }

    /// The constant that names this type.
    pub fn iri(self) -> NamedNode {
        NamedNode::new_unchecked(format!("{}{}", vocab::QEL, self.name()))
    }

    /// The type that `operand` names, in any letter case.
    pub fn of(operand: &Operand) -> Option<Self> {
        let Term::NamedNode(iri) = operand.arg()?.term()? else { return None };
        let name = iri.as_str().strip_prefix(vocab::QEL)?;
        let name = if name.eq_ignore_ascii_case("NonLiteral") { "Resource" } else { name };
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }
}
