//! Comparing and sorting terms.

use std::cmp::Ordering;

use bigdecimal::BigDecimal;
use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, TermRef};
use oxsdatatypes::{Date, DateTime, Decimal, Integer, TimezoneOffset};

use super::Number;
use crate::{Builtin, EncodedTerm};

/// A term as comparisons see it.
#[derive(Debug, Clone)]
pub struct Value<'a> {
    /// Absent from the result of arithmetic.
    term: Option<EncodedTerm<'a>>,
    kind: Kind<'a>,
}

#[derive(Debug, Clone)]
enum Kind<'a> {
    Number(Number),
    /// Seconds from a fixed instant.
    DateTime(Decimal),
    Date(Decimal),
    Boolean(bool),
    Untagged(&'a str),
    Tagged(&'a str),
    Other,
}

impl<'a> Value<'a> {
    /// Reads the value of `term`.
    pub fn new(term: EncodedTerm<'a>) -> Self {
        let kind = match term.decode() {
            TermRef::Literal(literal) => literal_kind(literal).unwrap_or(Kind::Other),
            _ => Kind::Other,
        };
        Self { term: Some(term), kind }
    }

    /// The number, if this is a well-formed literal of a numeric type.
    pub fn into_number(self) -> Option<Number> {
        match self.kind {
            Kind::Number(number) => Some(number),
            _ => None,
        }
    }

    /// Seconds since the Unix epoch, if this is a well-formed date or dateTime.
    #[doc(hidden)]
    pub fn seconds(&self) -> Option<Decimal> {
        match self.kind {
            Kind::Date(seconds) | Kind::DateTime(seconds) => Some(seconds),
            _ => None,
        }
    }

    /// Whether `self builtin other` holds. Only the comparisons ever do.
    pub fn satisfies(&self, builtin: Builtin, other: &Self) -> bool {
        self.try_satisfies(builtin, other) == Some(true)
    }

    /// Like [`satisfies`](Self::satisfies), but `None` if `builtin` asks for an order that the two do not have.
    #[doc(hidden)]
    pub fn try_satisfies(&self, builtin: Builtin, other: &Self) -> Option<bool> {
        let (wanted, or_equal) = match builtin {
            Builtin::Equals => return Some(self.equals(other)),
            Builtin::LessThan => (Ordering::Less, false),
            Builtin::GreaterThan => (Ordering::Greater, false),
            Builtin::LessOrEqual => (Ordering::Less, true),
            Builtin::GreaterOrEqual => (Ordering::Greater, true),
            _ => return Some(false),
        };
        match self.compare(other) {
            Some(order) if order == wanted => Some(true),
            _ if or_equal && self.equals(other) => Some(true),
            order => order.map(|_| false),
        }
    }

    /// The term, unless this is the result of arithmetic.
    #[doc(hidden)]
    pub fn term(&self) -> Option<EncodedTerm<'a>> {
        self.term
    }

    fn equals(&self, other: &Self) -> bool {
        (self.term.is_some() && self.term == other.term)
            || self.compare_typed(other) == Some(Ordering::Equal)
    }

    fn compare(&self, other: &Self) -> Option<Ordering> {
        match (&self.kind, &other.kind) {
            (Kind::Untagged(a), Kind::Untagged(b)) => {
                match Number::from_plain_text(a).zip(Number::from_plain_text(b)) {
                    Some((a, b)) => a.compare(&b),
                    None => Some(a.cmp(b)),
                }
            }
            (Kind::Untagged(a) | Kind::Tagged(a), Kind::Untagged(b) | Kind::Tagged(b)) => {
                Some(a.cmp(b))
            }
            _ => self.compare_typed(other),
        }
    }

    fn compare_typed(&self, other: &Self) -> Option<Ordering> {
        match (&self.kind, &other.kind) {
            (Kind::Number(a), Kind::Number(b)) => a.compare(b),
            (Kind::Number(a), Kind::Untagged(b)) => a.compare(&Number::from_plain_text(b)?),
            (Kind::Untagged(a), Kind::Number(b)) => Number::from_plain_text(a)?.compare(b),
            (Kind::Date(a), Kind::Date(b)) | (Kind::DateTime(a), Kind::DateTime(b)) => {
                Some(a.cmp(b))
            }
            _ => None,
        }
    }
}

impl From<Number> for Value<'_> {
    fn from(number: Number) -> Self {
        Self { term: None, kind: Kind::Number(number) }
    }
}

/// A cell's place in the total order of `order by`, `min` and `max`.
///
/// Null comes first, then blank nodes, IRIs, numbers, dateTimes, dates, booleans, strings and
/// other literals. Terms of equal value are ordered by their spelling.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortKey<'a> {
    rank: Rank,
    text: &'a str,
    term: Option<EncodedTerm<'a>>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Null,
    Blank,
    Iri,
    /// The nearest double first, so that exact and floating numbers share one order.
    Number(i64, Option<BigDecimal>),
    DateTime(Decimal),
    Date(Decimal),
    Boolean(bool),
    String,
    OtherLiteral,
}

impl<'a> SortKey<'a> {
    /// The key of a cell, where `None` is null.
    pub fn new(cell: Option<EncodedTerm<'a>>) -> Self {
        let rank = match cell {
            None => Rank::Null,
            Some(term) if term.is_blank() => Rank::Blank,
            Some(term) if term.is_iri() => Rank::Iri,
            Some(term) => match Value::new(term).kind {
                Kind::Number(number) => Rank::Number(ordered_bits(number.to_f64()), number.exact()),
                Kind::DateTime(seconds) => Rank::DateTime(seconds),
                Kind::Date(seconds) => Rank::Date(seconds),
                Kind::Boolean(value) => Rank::Boolean(value),
                Kind::Untagged(_) | Kind::Tagged(_) => Rank::String,
                Kind::Other => Rank::OtherLiteral,
            },
        };
        Self { rank, text: cell.and_then(EncodedTerm::text).unwrap_or_default(), term: cell }
    }

    /// A short form of the key. Where those of two keys differ, the keys are in the same order.
    ///
    /// The number is the nearest double, or whole seconds. It is 0 in the classes that sort by text.
    #[doc(hidden)]
    pub fn abbreviation(&self) -> (SortClass, f64) {
        let whole = |seconds: &Decimal| {
            let whole = seconds.checked_floor().and_then(|it| Integer::try_from(it).ok());
            whole.map_or(f64::INFINITY * if seconds.is_negative() { -1.0 } else { 1.0 }, |it| {
                i64::from(it) as f64
            })
        };
        match &self.rank {
            Rank::Null => (SortClass::Null, 0.0),
            Rank::Blank => (SortClass::Blank, 0.0),
            Rank::Iri => (SortClass::Iri, 0.0),
            Rank::Number(bits, _) => {
                let magnitude = f64::from_bits(bits.unsigned_abs());
                (SortClass::Number, if *bits < 0 { -magnitude } else { magnitude })
            }
            Rank::DateTime(seconds) => (SortClass::DateTime, whole(seconds)),
            Rank::Date(seconds) => (SortClass::Date, whole(seconds)),
            Rank::Boolean(value) => (SortClass::Boolean, f64::from(u8::from(*value))),
            Rank::String => (SortClass::String, 0.0),
            Rank::OtherLiteral => (SortClass::OtherLiteral, 0.0),
        }
    }
}

/// The kinds of cell, in the order of [`SortKey`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub enum SortClass {
    Null,
    Blank,
    Iri,
    Number,
    DateTime,
    Date,
    Boolean,
    String,
    OtherLiteral,
}

/// An integer that sorts as `value` does, with both zeros together and NaN last.
fn ordered_bits(value: f64) -> i64 {
    let magnitude = value.abs().to_bits().cast_signed();
    if value < 0.0 { -magnitude } else { magnitude }
}

fn literal_kind(literal: LiteralRef<'_>) -> Option<Kind<'_>> {
    let text = literal.value();
    Some(match literal.datatype() {
        _ if literal.language().is_some() => Kind::Tagged(text),
        xsd::STRING => Kind::Untagged(text),
        xsd::DATE_TIME => Kind::DateTime(seconds(text.parse().ok()?)?),
        xsd::DATE => Kind::Date(seconds(text.parse::<Date>().ok()?.try_into().ok()?)?),
        xsd::BOOLEAN => Kind::Boolean(text.parse::<oxsdatatypes::Boolean>().ok()?.into()),
        _ => Kind::Number(Number::from_literal(literal)?),
    })
}

/// Seconds since the Unix epoch. No zone means UTC.
fn seconds(time: DateTime) -> Option<Decimal> {
    static EPOCH: std::sync::LazyLock<Option<DateTime>> =
        std::sync::LazyLock::new(|| "1970-01-01T00:00:00Z".parse().ok());
    Some(time.adjust(Some(TimezoneOffset::UTC))?.checked_sub((*EPOCH)?)?.as_seconds())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Encodes `text^type` as a literal of that XSD type, and leaves an encoding as it is.
    fn encoded(short: &str) -> String {
        match short.split_once('^') {
            Some((text, name)) => format!("\"{text}\"^^<{}{name}>", crate::vocab::XSD),
            None => short.to_owned(),
        }
    }

    #[test]
    fn comparisons_follow_the_language() {
        use Builtin::{Equals, GreaterThan, LessOrEqual, LessThan};
        for (a, builtin, b, expected) in [
            ("01^integer", Equals, "1.0^decimal", true),
            ("1e0^double", Equals, "\"1\"", true),
            ("\"1.0\"", LessOrEqual, "\"1\"", false),
            ("\"900\"", LessThan, "\"1000\"", true),
            ("\"900\"@en", LessThan, "\"1000\"", false),
            ("\"a\"@en", Equals, "\"a\"", false),
            ("300^byte", GreaterThan, "1^integer", false),
            ("inf^double", GreaterThan, "1^integer", false),
            ("INF^double", GreaterThan, "1^integer", true),
            ("NaN^double", Equals, "NaN^double", true),
            ("+.5^decimal", LessThan, "5.^decimal", true),
            (
                "123456789012345678901234567890123456789012^integer",
                LessThan,
                "123456789012345678901234567890123456789013^integer",
                true,
            ),
            ("2003-01-01T01:00:00+01:00^dateTime", Equals, "2003-01-01T00:00:00^dateTime", true),
            ("2003-01-01+01:00^date", LessThan, "2003-01-01^date", true),
            ("2003-01-01^date", Equals, "2003-01-01T00:00:00^dateTime", false),
            ("<x:a>", LessThan, "<x:b>", false),
        ] {
            let (a, b) = (encoded(a), encoded(b));
            let value = |text| Value::new(EncodedTerm::new_unchecked(text));
            assert_eq!(value(&a).satisfies(builtin, &value(&b)), expected, "{a} {builtin} {b}");
        }
    }

    #[test]
    fn sorting_puts_each_kind_in_its_place() {
        let ascending = [
            "",
            "_:b",
            "<x:a>",
            "<x:a/b>",
            "-INF^double",
            "-2^integer",
            "1.5^decimal",
            "10^int",
            "NaN^double",
            "2003-01-01^date",
            "false^boolean",
            "\"10\"",
            "\"9\"",
            "\"a\"",
            "\"a\"@en",
            "\"a b\"",
            "x^integer",
        ]
        .map(encoded);
        let keys: Vec<_> =
            ascending.iter().map(|text| SortKey::new(EncodedTerm::new(text))).collect();
        assert!(keys.is_sorted_by(|a, b| a < b), "{keys:#?}");
    }
}
