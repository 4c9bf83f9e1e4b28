//! A term's kind and value, in a shape that SQL can compare.
//!
//! `"1.50"^^xsd:decimal` has the kind `Decimal`, the exact value `1.5` and the nearest double `1.5`.

use qel_model::EncodedTerm;
use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::value::{Number, Value};

/// The kinds of term. Their numbers are stored: the tens give the order of `order by`, and among
/// numbers the greater is the wider type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Blank = 10,
    Iri = 20,
    Integer = 30,
    Decimal = 31,
    Float = 32,
    Double = 33,
    DateTime = 40,
    Date = 50,
    Boolean = 60,
    String = 70,
    /// An untagged string that spells a number.
    Numeral = 71,
    Tagged = 72,
    Other = 80,
}

#[derive(Debug)]
pub(crate) struct TypedValue {
    pub(crate) kind: Kind,
    /// In decimal digits: an exact number, a time's seconds since 1970, or a Boolean's 0 or 1.
    pub(crate) exact: Option<String>,
    /// The double nearest to a number.
    pub(crate) approximate: Option<f64>,
}

impl TypedValue {
    /// The most characters of an exact number. PostgreSQL keeps 16,383 digits after the point.
    pub(crate) const MAX_DIGITS: usize = 16_000;

    /// The kind and value of `term`, unless it is a number of more than [`Self::MAX_DIGITS`].
    pub(crate) fn of(term: EncodedTerm<'_>) -> Option<Self> {
        let typed = Self::unbounded(term);
        typed.exact.as_ref().is_none_or(|digits| digits.len() <= Self::MAX_DIGITS).then_some(typed)
    }

    fn unbounded(term: EncodedTerm<'_>) -> Self {
        let literal = match term.decode() {
            TermRef::Literal(literal) => literal,
            TermRef::NamedNode(_) => return Self::exactly(Kind::Iri, None),
            TermRef::BlankNode(_) => return Self::exactly(Kind::Blank, None),
        };
        let time = |kind| Some(Self::exactly(kind, Some(Value::new(term).seconds()?.to_string())));
        let truth = |digit: &str| Some(Self::exactly(Kind::Boolean, Some(digit.to_owned())));
        let typed = match (literal.datatype(), literal.value()) {
            _ if literal.language().is_some() => Some(Self::exactly(Kind::Tagged, None)),
            (xsd::STRING, text) => Some(match Number::from_plain_text(text) {
                Some(number) => Self { kind: Kind::Numeral, ..Self::of_number(&number) },
                None => Self::exactly(Kind::String, None),
            }),
            (xsd::DATE_TIME, _) => time(Kind::DateTime),
            (xsd::DATE, _) => time(Kind::Date),
            (xsd::BOOLEAN, "true" | "1") => truth("1"),
            (xsd::BOOLEAN, "false" | "0") => truth("0"),
            _ => Number::from_literal(literal).as_ref().map(Self::of_number),
        };
        typed.unwrap_or(Self::exactly(Kind::Other, None))
    }

    fn of_number(number: &Number) -> Self {
        let canonical = number.to_literal();
        let kind = match canonical.datatype() {
            xsd::INTEGER => Kind::Integer,
            xsd::DECIMAL => Kind::Decimal,
            xsd::FLOAT => Kind::Float,
            _ => Kind::Double,
        };
        let is_exact = matches!(kind, Kind::Integer | Kind::Decimal);
        let exact = is_exact.then(|| canonical.value().to_owned());
        Self { kind, exact, approximate: Some(number.to_f64()) }
    }

    fn exactly(kind: Kind, exact: Option<String>) -> Self {
        Self { kind, exact, approximate: None }
    }
}
