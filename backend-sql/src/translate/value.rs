//! How SQL represents the term that a variable is bound to.
//!
//! `<x:book/7>` may be the dictionary's id `42`, the value `7` of a template's column, or the pair
//! `('x:book/7', 'iri')`. A value stays in the cheapest form for as long as it can.

use qel_model::EncodedTerm;

use super::Template;
use crate::dialect::{Dialect, Domain, SqlTerm, SqlType, TermInfo};
use crate::layout::statements_table;
use crate::term::{self, Constant};

/// A term or null, as expressions. Two values of one form are the same term exactly when their
/// parts are equal, and the parts of a null are all null.
#[derive(Debug, Clone)]
pub(crate) struct Value {
    pub(crate) form: Form,
    pub(crate) parts: Vec<String>,
    pub(crate) nullable: bool,
}

/// How the parts of a value represent a term.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Form {
    /// An id in the dictionary.
    Id,
    /// The same term in every row. It has no parts, and so is never null.
    Constant(Constant),
    /// The columns of a template.
    Template(Template),
    /// A cell of a statements table.
    Cell,
    /// A text and a suffix. Every other form converts to this one.
    Pair(Domain),
    /// Null in every row.
    Null,
}

impl Value {
    pub(crate) const NULL: Self = Self { form: Form::Null, parts: Vec::new(), nullable: true };

    pub(crate) fn new(form: Form, parts: Vec<String>) -> Self {
        Self { form, parts, nullable: false }
    }

    pub(crate) fn constant(constant: Constant) -> Self {
        Self::new(Form::Constant(constant), Vec::new())
    }

    /// The term with `suffix` whose text is the expression `text`.
    pub(crate) fn text(text: String, suffix: &str) -> Self {
        Self::new(Form::Template(Template::of_column(SqlType::Text, suffix)), vec![text])
    }

    pub(crate) fn integer(value: String) -> Self {
        let template = Template::of_column(SqlType::Integer, &SqlType::Integer.natural_suffix());
        Self::new(Form::Template(template), vec![value])
    }

    /// The value as text and suffix, unless that takes a lookup in the dictionary.
    pub(crate) fn as_term_without_lookup(&self, dialect: &dyn Dialect) -> Option<SqlTerm> {
        Some(match &self.form {
            Form::Id => return None,
            Form::Constant(constant) => SqlTerm::of_constant(constant),
            Form::Template(template) => template.as_term(&self.parts, dialect),
            Form::Cell => statements_table::as_term(&self.parts[0], dialect),
            Form::Pair(domain) => SqlTerm {
                known: TermInfo::Domain(*domain),
                ..SqlTerm::new(&self.parts[0], &self.parts[1])
            },
            Form::Null => SqlTerm::with_suffix(null(SqlType::Text, dialect), term::STRING),
        })
    }

    /// The condition that the value is not null, if it could be.
    pub(crate) fn not_null(&self) -> Option<String> {
        self.parts.first().filter(|_| self.nullable).map(|part| format!("{part} IS NOT NULL"))
    }

    /// Whether the value is an `xsd:integer` that SQL holds as a number.
    pub(crate) fn is_integer(&self) -> bool {
        matches!(&self.form, Form::Template(template) if template.natural_type() == Some(SqlType::Integer))
    }
}

impl Form {
    pub(crate) fn part_types(&self) -> Vec<SqlType> {
        match self {
            Self::Id => vec![SqlType::Integer],
            Self::Constant(_) | Self::Null => Vec::new(),
            Self::Template(template) => template.columns.clone(),
            Self::Cell => vec![SqlType::Text],
            Self::Pair(_) => vec![SqlType::Text; 2],
        }
    }

    /// The narrowest form that holds the values of both.
    pub(crate) fn widen(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Null, form) | (form, Self::Null) => form.clone(),
            _ if self == other => self.clone(),
            _ if self.domain() == other.domain() => Self::Pair(self.domain()),
            _ => Self::Pair(Domain::Any),
        }
    }

    /// This form, or a pair if it cannot hold a null.
    pub(crate) fn nullable(self) -> Self {
        if matches!(self, Self::Constant(_)) { Self::Pair(self.domain()) } else { self }
    }

    /// Of two forms of one term, the one with the lower rank is the cheaper to go on with.
    pub(crate) fn rank(&self) -> u8 {
        match self {
            Self::Id => 0,
            Self::Constant(_) => 1,
            Self::Template(_) | Self::Cell => 2,
            Self::Pair(_) | Self::Null => 3,
        }
    }

    /// The texts that stand for `term` next to a value of this form, or `None` if no such value is `term`.
    pub(crate) fn decompose(&self, term: EncodedTerm<'_>) -> Option<Vec<String>> {
        match self {
            Self::Template(template) => template.decompose(term),
            Self::Cell => Some(vec![statements_table::cell_of(term)?]),
            _ => Some(<[&str; 2]>::from(term::split(term)).map(str::to_owned).into()),
        }
    }

    /// The value for the expressions that hold what [`decompose`](Self::decompose) gave.
    pub(crate) fn compose(&self, texts: Vec<String>, dialect: &dyn Dialect) -> Value {
        match self {
            Self::Template(template) => {
                let (template, parts) = template.compose(texts, dialect);
                Value::new(Self::Template(template), parts)
            }
            Self::Cell => Value::new(Self::Cell, texts),
            _ => Value::new(Self::Pair(Domain::Any), texts),
        }
    }

    fn domain(&self) -> Domain {
        match self {
            Self::Pair(domain) => *domain,
            Self::Cell | Self::Null => Domain::Untyped,
            Self::Template(template) if term::is_untyped(&template.suffix) => Domain::Untyped,
            Self::Template(template) if template.natural_type() == Some(SqlType::Integer) => {
                Domain::Numbers
            }
            Self::Constant(constant) if term::is_untyped(term::split(constant.term()).1) => {
                Domain::Untyped
            }
            Self::Id | Self::Template(_) | Self::Constant(_) => Domain::Any,
        }
    }
}

pub(crate) fn null(sql_type: SqlType, dialect: &dyn Dialect) -> String {
    format!("CAST(NULL AS {})", dialect.type_name(sql_type))
}
