//! SPARQL's `=`, `<` and their like, built on QEL's comparisons, which the dialect has.
//!
//! The two differ. SPARQL compares no string with a number, has integers of 64 bits and decimals of
//! 18 places, and cannot order two times within 14 hours if only one has a zone. A typed column is
//! guarded against each of these. The dictionary, though, has no value for a literal that QEL calls
//! ill-formed and SPARQL takes, such as `"300"^^xsd:byte`. There, an order lets all such literals through.

use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::value::{Number, Value as Parsed};
use qel_model::{Builtin, Expression};

use super::{Expressions, FALSE, all, any, is_boolean, is_present, not, same_suffix};
use crate::dialect::{Kind, SqlTerm, SqlType, TermInfo};
use crate::parameter;
use crate::term::{self, BLANK, Constant, IRI, STRING};

/// The most digits with which a decimal is the same double in SPARQL as in QEL.
const MAX_CONSTANT_DIGITS: usize = 15;
/// The least and the greatest of SPARQL's decimals.
const DECIMAL_RANGE: [&str; 2] =
    ["-170141183460469231731.687303715884105727", "170141183460469231731.687303715884105727"];
const DECIMAL_PLACES: usize = 18;

const INTEGER_TYPES: [&str; 13] = [
    "integer",
    "long",
    "int",
    "short",
    "byte",
    "nonNegativeInteger",
    "positiveInteger",
    "nonPositiveInteger",
    "negativeInteger",
    "unsignedLong",
    "unsignedInt",
    "unsignedShort",
    "unsignedByte",
];

/// The terms that compare with each other, by their suffix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Family {
    Node,
    String,
    Number,
    Boolean,
    Date,
    DateTime,
    Other,
}

impl Family {
    fn of(term: &SqlTerm) -> Option<Self> {
        let suffix = term.fixed_suffix()?;
        let name = suffix
            .strip_prefix("^^<")
            .and_then(|it| it.strip_prefix(qel_model::vocab::XSD)?.strip_suffix('>'));
        Some(match name {
            _ if matches!(suffix, IRI | BLANK) => Self::Node,
            _ if term::is_untyped(suffix) => Self::String,
            Some("decimal" | "float" | "double") => Self::Number,
            Some(name) if INTEGER_TYPES.contains(&name) => Self::Number,
            Some("boolean") => Self::Boolean,
            Some("date") => Self::Date,
            Some("dateTime" | "dateTimeStamp") => Self::DateTime,
            _ => Self::Other,
        })
    }
}

impl Expressions<'_> {
    pub(super) fn comparison(
        &mut self,
        a: &Expression,
        operator: &str,
        b: &Expression,
        wanted: bool,
    ) -> Option<String> {
        // A constant goes to the right.
        if matches!(a, Expression::Term(_)) && !matches!(b, Expression::Term(_)) {
            let mirrored: String = operator
                .chars()
                .map(|it| match it {
                    '<' => '>',
                    '>' => '<',
                    _ => it,
                })
                .collect();
            return self.comparison(b, &mirrored, a, wanted);
        }
        let is_node = [a, b]
            .iter()
            .any(|it| matches!(it, Expression::Variable(it) if self.nodes.contains(&it)));
        let (a, b) = (self.value(a)?, self.value(b)?);
        let known = [&a, &b].map(|value| value.as_term_without_lookup(self.target.dialect));
        let equals_only_itself = |term: &SqlTerm| match term.fixed_suffix() {
            // A string and a literal of an unknown type are neither equal nor unequal.
            Some(STRING) => wanted,
            _ => matches!(Family::of(term), Some(Family::Node | Family::String)),
        };
        let are_untyped = known.iter().all(|term| term.as_ref().is_some_and(SqlTerm::is_untyped));
        if operator == "="
            && (is_node || are_untyped || known.iter().flatten().any(equals_only_itself))
        {
            return Some(self.same_term(&a, &b, wanted));
        }
        if self.target.has_evaluator {
            return None;
        }
        let [x, y] = [&a, &b].map(|value| self.block.as_term(self.target, value));
        let by_value = match (operator, wanted) {
            ("=", true) => self.equal(&x, &y)?,
            ("=", false) => self.unequal(&x, &y)?,
            ("<", true) | (">=", false) => self.ordered(&x, Builtin::LessThan, &y)?,
            ("<=", true) | (">", false) => self.ordered(&x, Builtin::LessOrEqual, &y)?,
            (">", true) | ("<=", false) => self.ordered(&x, Builtin::GreaterThan, &y)?,
            _ => self.ordered(&x, Builtin::GreaterOrEqual, &y)?,
        };
        Some(all([is_present(&a), is_present(&b), by_value]))
    }

    fn equal(&self, x: &SqlTerm, y: &SqlTerm) -> Option<String> {
        match (Family::of(x), Family::of(y)?) {
            (Some(family), other) if family != other => Some(FALSE.to_owned()),
            (_, Family::Boolean) => Some(is_boolean(x, boolean_constant(y)?)),
            (_, Family::Number) if x.typed_value().is_none() => self.equals_spelled_number(x, y),
            _ => self.typed(x, Builtin::Equals, y),
        }
    }

    fn unequal(&self, x: &SqlTerm, y: &SqlTerm) -> Option<String> {
        match (Family::of(x)?, Family::of(y)?) {
            (Family::Boolean, Family::Boolean) => Some(is_boolean(x, !boolean_constant(y)?)),
            (Family::String, Family::Number) => self.is_in_range(y),
            (Family::Number, Family::String) => self.is_in_range(x),
            // NaN is unequal to everything.
            (Family::Number, Family::Number) => Some(all([
                self.is_in_range(x)?,
                self.is_in_range(y)?,
                not(&self.typed(x, Builtin::Equals, y)?),
            ])),
            _ => None,
        }
    }

    fn ordered(&self, x: &SqlTerm, builtin: Builtin, y: &SqlTerm) -> Option<String> {
        match [x, y].map(Family::of) {
            [Some(family), Some(other)] if family != other => Some(FALSE.to_owned()),
            [Some(Family::String), _] | [_, Some(Family::String)] => {
                let [a, b] = [x, y].map(|term| self.target.dialect.by_code_point(&term.text));
                Some(all([same_suffix(x, y), format!("{a} {} {b}", symbol(builtin))]))
            }
            [None, Some(Family::Number | Family::Date | Family::DateTime)] if x.is_untyped() => {
                Some(FALSE.to_owned())
            }
            [None, Some(Family::Number | Family::Date | Family::DateTime)] => {
                let TermInfo::Row(row) = &x.known else { return None };
                (self.may_be_inexact && is_plain_constant(y)).then_some(())?;
                let by_qel = self.target.dialect.compare(x, builtin, y)?;
                Some(any([by_qel, format!("{row}.kind = {}", Kind::Other as u8)]))
            }
            _ => self.typed(x, builtin, y),
        }
    }

    /// Compares a typed column with a constant of its family, or two columns of exact numbers.
    fn typed(&self, x: &SqlTerm, builtin: Builtin, y: &SqlTerm) -> Option<String> {
        let (dialect, (_, sql_type)) = (self.target.dialect, x.typed_value()?);
        let is_exact = |sql_type| matches!(sql_type, SqlType::Integer | SqlType::Decimal);
        if y.typed_value().is_some_and(|(_, other)| is_exact(sql_type) && is_exact(other))
            || Family::of(x) == Some(Family::Number)
        {
            // SPARQL rounds a long decimal to a double in its own way.
            let is_double = y.fixed_suffix() == Some(&term::typed_suffix(xsd::DOUBLE));
            let is_comparable = match y.typed_value() {
                Some((_, other)) => is_exact(sql_type) && is_exact(other),
                None => !(is_double && sql_type == SqlType::Decimal),
            };
            is_comparable.then_some(())?;
            return Some(all([
                dialect.compare(x, builtin, y)?,
                self.is_in_range(x)?,
                self.is_in_range(y)?,
            ]));
        }
        let (text, suffix) = term::split(y.constant().filter(|_| is_plain_constant(y))?);
        let local = text.trim_end_matches('Z');
        let has_zone =
            local != text || local.get(10..).is_some_and(|time| time.contains(['+', '-']));
        if has_zone == (sql_type == SqlType::UtcTimestamp) {
            return dialect.compare(x, builtin, y);
        }
        // The time without a zone could be in any from -14:00 to +14:00.
        let (strict, zone) = match builtin {
            Builtin::Equals => return Some(FALSE.to_owned()),
            Builtin::LessThan | Builtin::LessOrEqual => (Builtin::LessThan, "+14:00"),
            _ => (Builtin::GreaterThan, "-14:00"),
        };
        let extreme =
            SqlTerm::of_constant(&Constant::from_parts(&format!("{local}{zone}"), suffix));
        is_plain_constant(&extreme).then(|| dialect.compare(x, strict, &extreme))?
    }

    /// Whether `x`, a row of the dictionary or a column of text, equals the constant number `y`.
    fn equals_spelled_number(&self, x: &SqlTerm, y: &SqlTerm) -> Option<String> {
        if x.is_untyped() {
            return Some(FALSE.to_owned());
        }
        let TermInfo::Row(row) = &x.known else { return None };
        let canonical = exact_constant(y).filter(|_| is_plain_constant(y))?;
        let is_number = format!("{row}.kind / 10 = {}", Kind::Integer as u8 / 10);
        let well_formed = all([is_number, self.target.dialect.compare(x, Builtin::Equals, y)?]);
        // SPARQL does not check the range of a type such as `xsd:byte`.
        let shape = match canonical.strip_prefix('-') {
            _ if canonical.contains('.') => return Some(well_formed),
            _ if canonical == "0" => "[+-]?0+".to_owned(),
            Some(digits) => format!("-0*{digits}"),
            None => format!("[+]?0*{canonical}"),
        };
        let types =
            INTEGER_TYPES.map(|name| parameter(&format!("^^<{}{name}>", qel_model::vocab::XSD)));
        let is_integer = format!("{} IN ({})", x.suffix, types.join(", "));
        Some(any([well_formed, all([is_integer, self.target.dialect.has_shape(&x.text, &shape)])]))
    }

    /// The condition that SPARQL can hold the number `term`.
    fn is_in_range(&self, term: &SqlTerm) -> Option<String> {
        let dialect = self.target.dialect;
        let bound = |builtin, text: &str, datatype| {
            let limit = Constant::from_parts(text, &term::typed_suffix(datatype));
            dialect.compare(term, builtin, &SqlTerm::of_constant(&limit))
        };
        match term.typed_value() {
            None => is_plain_constant(term).then(|| all([])),
            Some((_, SqlType::Integer))
                if dialect.can_hold(&u64::MAX.to_string(), SqlType::Integer) =>
            {
                bound(Builtin::LessOrEqual, &i64::MAX.to_string(), xsd::INTEGER)
            }
            Some((_, SqlType::Decimal)) => Some(all([
                bound(Builtin::GreaterOrEqual, DECIMAL_RANGE[0], xsd::DECIMAL)?,
                bound(Builtin::LessOrEqual, DECIMAL_RANGE[1], xsd::DECIMAL)?,
                dialect.has_shape(
                    &term.text,
                    &format!("-?[0-9]+([.]{})?", "[0-9]?".repeat(DECIMAL_PLACES)),
                ),
            ])),
            Some(_) => Some(all([])),
        }
    }
}

fn symbol(builtin: Builtin) -> &'static str {
    match builtin {
        Builtin::LessThan => "<",
        Builtin::LessOrEqual => "<=",
        Builtin::GreaterThan => ">",
        _ => ">=",
    }
}

fn boolean_constant(term: &SqlTerm) -> Option<bool> {
    term.constant()?.text()?.parse().ok()
}

/// The canonical spelling of a constant integer or decimal.
fn exact_constant(term: &SqlTerm) -> Option<String> {
    let TermRef::Literal(literal) = term.constant()?.decode() else { return None };
    let canonical = Number::from_literal(literal)?.to_literal();
    matches!(canonical.datatype(), xsd::INTEGER | xsd::DECIMAL)
        .then(|| canonical.value().to_owned())
}

/// Whether `term` is a constant number or time that means the same in SPARQL as in QEL.
fn is_plain_constant(term: &SqlTerm) -> bool {
    let Some(constant) = term.constant() else { return false };
    let (text, suffix) = term::split(constant);
    match exact_constant(term) {
        Some(digits) if digits.contains('.') => digits.len() <= MAX_CONSTANT_DIGITS,
        Some(digits) => digits.parse::<i64>().is_ok(),
        None if suffix == term::typed_suffix(xsd::DOUBLE) => text.parse().is_ok_and(f64::is_finite),
        None => Parsed::new(constant).seconds().is_some() && text.as_bytes().get(4) == Some(&b'-'),
    }
}
