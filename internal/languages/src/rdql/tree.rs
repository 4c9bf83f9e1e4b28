//! A query as it was written. Its prefixes come last, so its IRIs are not resolved yet.

use qel_model::oxrdf::Literal;
use qel_model::{Arithmetic, Builtin, Span, Variable};

pub(super) struct Select {
    /// `None` is `*`.
    pub(super) variables: Option<Vec<Variable>>,
    pub(super) documents: Vec<String>,
    pub(super) patterns: Vec<Pattern>,
    pub(super) constraints: Vec<Expr>,
    /// From `SELECT` to the last document.
    pub(super) span: Span,
}

pub(super) struct Pattern {
    pub(super) values: [Value; 3],
    pub(super) span: Span,
}

pub(super) enum Value {
    Variable(Variable),
    Uri(Uri),
    /// A string, with or without a language tag.
    Text(Literal),
    Typed(String, Uri),
    Number(Literal),
    Boolean(bool),
    Null,
}

/// `<text>` or `prefix:local`. Either may start with a prefix.
pub(super) struct Uri {
    pub(super) text: String,
    pub(super) is_quoted: bool,
    pub(super) span: Span,
}

pub(super) struct Expr {
    pub(super) kind: Kind,
    pub(super) span: Span,
    /// The levels of operators in it, which a long chain raises without any bracket.
    pub(super) height: usize,
}

pub(super) enum Kind {
    Value(Value),
    Any(Vec<Expr>),
    All(Vec<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<[Expr; 2]>),
    /// `=~`, with a regular expression that holds its flags.
    Matches(Box<Expr>, String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    /// `eq`
    SameText,
    /// `langeq`
    HasLanguage,
    Compare(Builtin),
    Compute(Arithmetic),
    Remainder,
}

impl Expr {
    pub(super) fn new(kind: Kind, span: Span) -> Self {
        let below = match &kind {
            Kind::Value(_) => &[],
            Kind::Any(operands) | Kind::All(operands) => &operands[..],
            Kind::Not(operand) | Kind::Matches(operand, _) => std::slice::from_ref(&**operand),
            Kind::Binary(_, operands) => &operands[..],
        };
        let height = below.iter().map(|operand| operand.height + 1).max().unwrap_or(0);
        Self { kind, span, height }
    }

    /// Whether it is true or false, rather than a term or a number.
    pub(super) fn is_test(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Value(_) | Kind::Binary(Operator::Compute(_) | Operator::Remainder, _)
        )
    }
}
