//! The literals that bodies are made of.

use std::fmt;
use std::sync::Arc;

use oxrdf::{NamedNode, NamedNodeRef, Term};
use serde::{Deserialize, Serialize};

use crate::{BuiltinCall, Expression, RowBatch, Span};

/// One condition of a body.
///
/// Atoms, tables, built-ins and negations are solved first, in any order. Optional atoms,
/// conditions and assignments then apply in written order.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Literal {
    /// A pattern that must match.
    Atom(Atom),
    /// Inline rows that must match: bindings that a mediator passes to a source.
    Table(Table),
    /// A QEL built-in. It is false on null and on arguments that it does not fit.
    Builtin(BuiltinCall),
    /// Holds when the conjunction has no match.
    Not(Vec<Literal>),
    /// An outer join: each match extends the row, and without one the new variables are null.
    Optional(Atom),
    /// Keeps the rows where a SPARQL expression is true. Null is "unbound"; an error drops the row.
    Condition(Expression),
    /// Gives a new variable the value of a SPARQL expression, or null on an error.
    Assign(Variable, Expression),
}

impl Literal {
    /// Every occurrence of a variable, in written order, those under a `not` included.
    pub fn variables(&self) -> Vec<&Variable> {
        match self {
            Self::Atom(atom) | Self::Optional(atom) => atom.variables().collect(),
            Self::Table(table) => table.variables.iter().collect(),
            Self::Builtin(call) => call.variables(),
            Self::Not(body) => body.iter().flat_map(Self::variables).collect(),
            Self::Condition(expression) => expression.variables(),
            Self::Assign(variable, expression) => [vec![variable], expression.variables()].concat(),
        }
    }

    /// Visits this literal and, if it is a `not`, every literal inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        if let Self::Not(body) = self {
            body.iter().for_each(|literal| literal.walk(visit));
        }
    }

    /// Like [`walk`](Self::walk), for rewriting. A `not` is visited before what it then holds.
    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        if let Self::Not(body) = self {
            body.iter_mut().for_each(|literal| literal.walk_mut(visit));
        }
    }

    /// Whether it may give another result each time that it is applied to the same row.
    #[doc(hidden)]
    pub fn is_volatile(&self) -> bool {
        matches!(self, Self::Condition(value) | Self::Assign(_, value) if value.is_volatile())
    }

    /// Every atom in this literal, whether required, optional or negated.
    pub fn atoms(&self) -> Vec<&Atom> {
        match self {
            Self::Atom(atom) | Self::Optional(atom) => vec![atom],
            Self::Not(body) => body.iter().flat_map(Self::atoms).collect(),
            _ => Vec::new(),
        }
    }
}

impl From<Atom> for Literal {
    fn from(atom: Atom) -> Self {
        Self::Atom(atom)
    }
}

impl From<BuiltinCall> for Literal {
    fn from(call: BuiltinCall) -> Self {
        Self::Builtin(call)
    }
}

/// A predicate with its arguments.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Atom {
    /// What is matched.
    pub predicate: Predicate,
    /// The arguments.
    pub args: Vec<Arg>,
    /// Where it was written.
    #[serde(skip)]
    pub span: Span,
}

impl Atom {
    /// An atom that no text stands behind.
    pub fn new(predicate: Predicate, args: impl IntoIterator<Item = impl Into<Arg>>) -> Self {
        Self { predicate, args: args.into_iter().map(Into::into).collect(), span: Span::default() }
    }

    /// `qel:s(subject, property, object)`.
    pub fn triple(
        subject: impl Into<Arg>,
        property: impl Into<Arg>,
        object: impl Into<Arg>,
    ) -> Self {
        Self::new(Predicate::Triple, [subject.into(), property.into(), object.into()])
    }

    /// Says where the atom was written.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    /// The predicate and arity.
    pub fn signature(&self) -> Signature {
        Signature { predicate: self.predicate.clone(), arity: self.args.len() }
    }

    /// Every occurrence of a variable among the arguments.
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.args.iter().filter_map(Arg::variable)
    }
}

/// What an atom matches against.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Predicate {
    /// `qel:s(S, P, O)`: the data's triples.
    Triple,
    /// `qel:quad(S, P, O, G)`: the data's triples, each with its source. That is its named graph,
    /// or the IRI of the document that holds it outside any.
    Quad,
    /// `qel:member(C, M)`: the data's `rdf:_1`, `rdf:_2`, ... triples.
    Member,
    /// What rules derive and, with two arguments, the data's triples with this property.
    Iri(NamedNode),
    /// What rules derive.
    Name(Arc<str>),
}

impl Predicate {
    /// The predicate that rules define under `name`.
    pub fn named(name: impl Into<Arc<str>>) -> Self {
        Self::Name(name.into())
    }

    /// Whether only the data can match, never a rule.
    pub fn is_data(&self) -> bool {
        matches!(self, Self::Triple | Self::Quad | Self::Member)
    }
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Triple => f.write_str("qel:s"),
            Self::Quad => f.write_str("qel:quad"),
            Self::Member => f.write_str("qel:member"),
            Self::Iri(iri) => iri.fmt(f),
            Self::Name(name) => f.write_str(name),
        }
    }
}

/// A predicate and its number of arguments, which together identify a relation.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signature {
    /// The name or IRI.
    pub predicate: Predicate,
    /// The number of arguments.
    pub arity: usize,
}

/// An argument of an atom or built-in.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arg {
    /// A named variable.
    Variable(Variable),
    /// A constant.
    Term(Term),
    /// `_`: matches anything, null included, and is no part of a binding.
    Any,
}

impl Arg {
    /// The variable, if this is one.
    pub fn variable(&self) -> Option<&Variable> {
        match self {
            Self::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    /// The constant, if this is one.
    pub fn term(&self) -> Option<&Term> {
        match self {
            Self::Term(term) => Some(term),
            _ => None,
        }
    }
}

impl From<Variable> for Arg {
    fn from(variable: Variable) -> Self {
        Self::Variable(variable)
    }
}

macro_rules! constant_args {
    ($($term:ty),*) => {$(
        impl From<$term> for Arg {
            fn from(term: $term) -> Self {
                Self::Term(term.into())
            }
        }
    )*};
}

constant_args!(Term, NamedNode, NamedNodeRef<'_>, oxrdf::Literal);

/// A variable, local to its clause and identified by its name.
///
/// The name is users' text: a translator must not copy it into another language.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Variable {
    name: Arc<str>,
    #[serde(skip)]
    span: Span,
}

impl Variable {
    /// A variable that no text stands behind.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self { name: name.into(), span: Span::default() }
    }

    /// Says where this occurrence was written.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where this occurrence was written.
    pub fn span(&self) -> &Span {
        &self.span
    }
}

impl PartialOrd for Variable {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Variable {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.name.cmp(&other.name)
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// Rows written into a body. It means the same as a call of a predicate with these facts.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Table {
    /// One variable for each column, all different.
    pub variables: Vec<Variable>,
    /// The rows. They hold no null.
    pub rows: Arc<RowBatch>,
}
