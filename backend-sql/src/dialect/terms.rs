//! What a dialect is told about the terms and columns that it works on.

use qel_model::EncodedTerm;

use crate::parameter;
use crate::term::{self, BLANK, Constant, IRI, STRING};

/// An RDF term as two SQL expressions: its text, and a suffix that says what the text is.
///
/// The suffix is `iri`, `blank`, or what follows a literal's closing quote in N-Triples: nothing,
/// `@tag` or `^^<datatype>`.
#[derive(Debug, Clone)]
pub struct SqlTerm {
    pub(crate) text: String,
    pub(crate) suffix: String,
    pub(crate) known: TermInfo,
}

impl SqlTerm {
    /// The term that these two expressions spell.
    pub fn new(text: impl Into<String>, suffix: impl Into<String>) -> Self {
        Self { text: text.into(), suffix: suffix.into(), known: TermInfo::Domain(Domain::Any) }
    }

    /// The expression for the IRI, the blank node's label or the literal's text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The expression for the suffix.
    pub fn suffix(&self) -> &str {
        &self.suffix
    }

    /// The term itself, if it is the same in every row.
    pub fn constant(&self) -> Option<EncodedTerm<'_>> {
        match &self.known {
            TermInfo::Constant(constant) => Some(constant.term()),
            _ => None,
        }
    }

    /// The suffix, if it is the same in every row.
    pub fn fixed_suffix(&self) -> Option<&str> {
        match &self.known {
            TermInfo::Constant(constant) => Some(term::split(constant.term()).1),
            TermInfo::Suffix(suffix) | TermInfo::Column { suffix, .. } => Some(suffix),
            TermInfo::Domain(_) | TermInfo::Row(_) => None,
        }
    }

    /// Whether it is an IRI, a blank node or a string, with or without a language, in every row.
    pub fn is_untyped(&self) -> bool {
        matches!(self.known, TermInfo::Domain(Domain::Untyped))
            || self.fixed_suffix().is_some_and(term::is_untyped)
    }

    /// The expression for its value and that value's type, if it is the natural literal of a column
    /// that does not hold strings.
    pub fn typed_value(&self) -> Option<(&str, SqlType)> {
        match &self.known {
            TermInfo::Column { value, sql_type, .. } => Some((value, *sql_type)),
            _ => None,
        }
    }

    pub(crate) fn of_constant(constant: &Constant) -> Self {
        let (text, suffix) = term::split(constant.term());
        Self {
            known: TermInfo::Constant(constant.clone()),
            ..Self::with_suffix(parameter(text), suffix)
        }
    }

    pub(crate) fn with_suffix(text: String, suffix: &str) -> Self {
        let sql = match suffix {
            IRI | BLANK | STRING => format!("'{suffix}'"),
            _ => parameter(suffix),
        };
        Self { text, suffix: sql, known: TermInfo::Suffix(suffix.to_owned()) }
    }
}

/// What the translator knows about a term besides its two expressions. It allows simpler comparisons.
#[derive(Debug, Clone)]
pub(crate) enum TermInfo {
    Constant(Constant),
    /// It is the dictionary's row with this alias.
    Row(String),
    /// It is the natural literal of a typed column.
    Column {
        value: String,
        sql_type: SqlType,
        suffix: String,
    },
    /// It has this suffix in every row.
    Suffix(String),
    Domain(Domain),
}

/// The set of terms that an expression may yield.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Domain {
    /// None with a datatype.
    Untyped,
    /// Only canonical integers, decimals, floats and doubles.
    Numbers,
    Any,
}

/// The types of column that the translator tells apart. Any other is read as its text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SqlType {
    /// A string that compares by its characters.
    Text,
    /// A string padded to this many characters.
    Char(u32),
    /// An integer of up to 64 bits.
    Integer,
    /// An exact number.
    Decimal,
    /// A double-precision floating-point number.
    Double,
    /// A date.
    Date,
    /// A date and time without a zone.
    Timestamp,
    /// A date and time in UTC, held as one without a zone.
    UtcTimestamp,
    /// Bytes.
    Binary,
    /// A UUID.
    Uuid,
}

impl SqlType {
    pub(super) fn standard_name(self) -> String {
        let name = match self {
            Self::Char(length) => return format!("CHAR({length})"),
            Self::Text => "VARCHAR",
            Self::Integer => "BIGINT",
            Self::Decimal => "NUMERIC",
            Self::Double => "DOUBLE PRECISION",
            Self::Date => "DATE",
            Self::Timestamp | Self::UtcTimestamp => "TIMESTAMP",
            Self::Binary => "BLOB",
            Self::Uuid => "UUID",
        };
        name.to_owned()
    }

    /// The suffix of the literals that R2RML makes of such a column.
    pub(crate) fn natural_suffix(self) -> String {
        use qel_model::oxrdf::vocab::xsd;
        term::typed_suffix(match self {
            Self::Text | Self::Char(_) | Self::Uuid => xsd::STRING,
            Self::Integer => xsd::INTEGER,
            Self::Decimal => xsd::DECIMAL,
            Self::Double => xsd::DOUBLE,
            Self::Date => xsd::DATE,
            Self::Timestamp | Self::UtcTimestamp => xsd::DATE_TIME,
            Self::Binary => xsd::HEX_BINARY,
        })
    }
}
