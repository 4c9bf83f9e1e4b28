//! A query as it was written. Names stay unresolved, because the namespaces come last.

use qel_model::{Builtin, Prefixes, Span, Variable, oxrdf};

pub(super) struct Document {
    pub(super) table: Table,
    pub(super) prefixes: Prefixes,
}

pub(super) enum Table {
    Select(Select),
    Seq(Vec<Table>),
    /// Operators of equal rank, from left to right.
    Set(Box<Table>, Vec<(SetOperator, Span, Table)>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SetOperator {
    Union,
    Intersect,
    Minus,
}

pub(super) struct Select {
    /// Empty for `*`.
    pub(super) items: Vec<Item>,
    pub(super) patterns: Vec<Pattern>,
    pub(super) condition: Option<Condition>,
    pub(super) span: Span,
}

pub(super) enum Item {
    Value(Value),
    Null,
    Table(Table),
}

pub(super) enum Pattern {
    Triple([Value; 3]),
    /// `Class{X}`, or with `^` only where no class of the node is more specific.
    Instance {
        node: Value,
        class: Value,
        is_direct: bool,
    },
}

pub(super) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Compare(Value, Builtin, Value),
    /// The parts between the wildcards.
    Like(Value, Vec<String>),
    In(Value, Box<Table>, Span),
}

#[derive(Clone)]
pub(super) enum Value {
    /// Its name keeps the `@` of a property variable and the `$` of a class variable.
    Variable(Variable),
    Literal(oxrdf::Literal),
    /// `&iri`.
    Iri(String, Span),
    /// `prefix:name`, or an IRI as Sesame spells it.
    Qualified(String, Span),
    /// A class or property of this name, in any namespace.
    Unqualified(String),
}

impl Table {
    /// Every occurrence of a variable, those in sub-selects included.
    pub(super) fn variables(&self) -> Vec<&Variable> {
        match self {
            Self::Select(select) => {
                let items = select.items.iter().flat_map(|item| match item {
                    Item::Value(value) => Vec::from_iter(value.variable()),
                    Item::Null => Vec::new(),
                    Item::Table(table) => table.variables(),
                });
                let tested = select.condition.iter().flat_map(Condition::variables);
                select.bound().chain(items).chain(tested).collect()
            }
            Self::Seq(members) => members.iter().flat_map(Self::variables).collect(),
            Self::Set(first, rest) => {
                let operands = rest.iter().map(|(.., operand)| operand);
                [&**first].into_iter().chain(operands).flat_map(Self::variables).collect()
            }
        }
    }
}

impl Select {
    /// Every occurrence of a variable in the `from` clause.
    pub(super) fn bound(&self) -> impl Iterator<Item = &Variable> {
        let values = self.patterns.iter().flat_map(|pattern| match pattern {
            Pattern::Triple(values) => values.iter().collect(),
            Pattern::Instance { node, class, .. } => vec![node, class],
        });
        values.filter_map(Value::variable)
    }
}

impl Condition {
    fn variables(&self) -> Vec<&Variable> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::variables).collect(),
            Self::Not(inner) => inner.variables(),
            Self::Compare(left, _, right) => {
                left.variable().into_iter().chain(right.variable()).collect()
            }
            Self::Like(value, _) => value.variable().into_iter().collect(),
            Self::In(value, table, _) => {
                value.variable().into_iter().chain(table.variables()).collect()
            }
        }
    }
}

impl Value {
    pub(super) fn variable(&self) -> Option<&Variable> {
        match self {
            Self::Variable(variable) => Some(variable),
            _ => None,
        }
    }
}
