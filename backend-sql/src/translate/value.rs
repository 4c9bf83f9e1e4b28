//! What a variable stands for in SQL.

use qel_model::EncodedTerm;

use super::Template;
use crate::dialect::{Content, Dialect, Known, SqlTerm, SqlType};
use crate::layout::plain;
use crate::term::{self, Constant};

/// A term or null, as expressions. Two values of one form are the same term exactly when their
/// parts are equal, and the parts of a null are all null.
#[derive(Debug, Clone)]
pub(crate) struct Value {
    pub(crate) form: Form,
    pub(crate) parts: Vec<String>,
    pub(crate) nullable: bool,
}

/// How parts spell a term.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Form {
    /// An id in the dictionary.
    Id,
    /// The same term in every row. It has no parts, and so is never null.
    Constant(Constant),
    /// The columns of a template.
    Template(Template),
    /// A cell of a statements table.
    Plain,
    /// A text and a suffix. Every other form converts to this one.
    Pair(Content),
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
    pub(crate) fn spelled(&self, dialect: &dyn Dialect) -> Option<SqlTerm> {
        Some(match &self.form {
            Form::Id => return None,
            Form::Constant(constant) => SqlTerm::of_constant(constant),
            Form::Template(template) => template.spell(&self.parts, dialect),
            Form::Plain => plain::spell(&self.parts[0], dialect),
            Form::Pair(content) => SqlTerm {
                known: Known::Content(*content),
                ..SqlTerm::new(&self.parts[0], &self.parts[1])
            },
            Form::Null => SqlTerm::with_suffix(null(SqlType::Text, dialect), term::STRING),
        })
    }

    /// The condition that the value is not null, if it could be.
    pub(crate) fn presence(&self) -> Option<String> {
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
            Self::Plain => vec![SqlType::Text],
            Self::Pair(_) => vec![SqlType::Text; 2],
        }
    }

    /// The narrowest form that holds the values of both.
    pub(crate) fn widen(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Null, form) | (form, Self::Null) => form.clone(),
            _ if self == other => self.clone(),
            _ if self.content() == other.content() => Self::Pair(self.content()),
            _ => Self::Pair(Content::Any),
        }
    }

    /// This form, or a pair if it cannot hold a null.
    pub(crate) fn nullable(self) -> Self {
        if matches!(self, Self::Constant(_)) { Self::Pair(self.content()) } else { self }
    }

    /// Of two forms of one term, the one with the lower rank is the cheaper to go on with.
    pub(crate) fn rank(&self) -> u8 {
        match self {
            Self::Id => 0,
            Self::Constant(_) => 1,
            Self::Template(_) | Self::Plain => 2,
            Self::Pair(_) | Self::Null => 3,
        }
    }

    /// The texts that stand for `term` next to a value of this form, or `None` if no such value is `term`.
    pub(crate) fn take_apart(&self, term: EncodedTerm<'_>) -> Option<Vec<String>> {
        match self {
            Self::Template(template) => template.take_apart(term),
            Self::Plain => Some(vec![plain::cell_of(term)?]),
            _ => Some(<[&str; 2]>::from(term::split(term)).map(str::to_owned).into()),
        }
    }

    /// The value for the expressions that hold what [`take_apart`](Self::take_apart) gave.
    pub(crate) fn put_together(&self, texts: Vec<String>, dialect: &dyn Dialect) -> Value {
        match self {
            Self::Template(template) => {
                let (template, parts) = template.put_together(texts, dialect);
                Value::new(Self::Template(template), parts)
            }
            Self::Plain => Value::new(Self::Plain, texts),
            _ => Value::new(Self::Pair(Content::Any), texts),
        }
    }

    fn content(&self) -> Content {
        match self {
            Self::Pair(content) => *content,
            Self::Plain | Self::Null => Content::Untyped,
            Self::Template(template) if term::is_untyped(&template.suffix) => Content::Untyped,
            Self::Template(template) if template.natural_type() == Some(SqlType::Integer) => {
                Content::Numbers
            }
            Self::Constant(constant) if term::is_untyped(term::split(constant.term()).1) => {
                Content::Untyped
            }
            Self::Id | Self::Template(_) | Self::Constant(_) => Content::Any,
        }
    }
}

pub(crate) fn null(sql_type: SqlType, dialect: &dyn Dialect) -> String {
    format!("CAST(NULL AS {})", dialect.type_name(sql_type))
}
