//! Numbers of the XSD types, with SPARQL's promotion. Integers and decimals have no size limit.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, LiteralRef};

use crate::{Arithmetic, vocab};

/// Digits after the point that a division of exact numbers keeps.
const QUOTIENT_DIGITS: i64 = 18;

/// The value of a well-formed literal of a numeric XSD type.
#[derive(Debug, Clone)]
pub struct Number(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Small(i64),
    Integer(BigDecimal),
    Decimal(BigDecimal),
    Float(f32),
    Double(f64),
}

impl Number {
    /// The number that `literal` stands for.
    pub fn from_literal(literal: LiteralRef<'_>) -> Option<Self> {
        let text = literal.value();
        let kind = match literal.datatype().as_str().strip_prefix(vocab::XSD)? {
            "decimal" => Kind::Decimal(parse_decimal(text)?),
            "double" => Kind::Double(floating_spelling(text)?.parse().ok()?),
            "float" => Kind::Float(floating_spelling(text)?.parse().ok()?),
            name => parse_integer(text, name)?,
        };
        Some(Self(kind))
    }

    /// The number that an untyped string of the form `[+-]?digits[.digits]` stands for.
    pub fn from_plain_text(text: &str) -> Option<Self> {
        match unsigned(text).split_once('.') {
            None => parse_integer(text, "integer").map(Self),
            Some((whole, fraction)) if is_digits(whole) && is_digits(fraction) => {
                Some(Self(Kind::Decimal(parse_decimal(text)?)))
            }
            Some(_) => None,
        }
    }

    /// Compares by value, after promotion. NaN compares with nothing.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (&self.0, &other.0) {
            (Kind::Small(a), Kind::Small(b)) => Some(a.cmp(b)),
            (Kind::Double(_), _) | (_, Kind::Double(_)) => {
                self.to_f64().partial_cmp(&other.to_f64())
            }
            (Kind::Float(_), _) | (_, Kind::Float(_)) => self.to_f32().partial_cmp(&other.to_f32()),
            _ => Some(self.exact()?.cmp(&other.exact()?)),
        }
    }

    /// `self operator other`, or `None` when an exact number is divided by zero.
    pub fn apply(&self, operator: Arithmetic, other: &Self) -> Option<Self> {
        let kind = match (&self.0, &other.0) {
            (Kind::Double(_), _) | (_, Kind::Double(_)) => {
                Kind::Double(calculate(operator, self.to_f64(), other.to_f64()))
            }
            (Kind::Float(_), _) | (_, Kind::Float(_)) => {
                Kind::Float(calculate(operator, self.to_f32(), other.to_f32()))
            }
            (Kind::Small(a), Kind::Small(b)) if operator != Arithmetic::Divide => {
                let wide = calculate(operator, i128::from(*a), i128::from(*b));
                i64::try_from(wide).map_or_else(|_| Kind::Integer(wide.into()), Kind::Small)
            }
            _ => self.apply_exactly(operator, other)?,
        };
        Some(Self(kind))
    }

    /// The canonical literal of this number's type.
    pub fn to_literal(&self) -> Literal {
        match &self.0 {
            Kind::Small(value) => Literal::from(*value),
            Kind::Integer(value) => {
                Literal::new_typed_literal(value.normalized().to_plain_string(), xsd::INTEGER)
            }
            Kind::Decimal(value) => {
                Literal::new_typed_literal(value.normalized().to_plain_string(), xsd::DECIMAL)
            }
            Kind::Float(value) => Literal::from(*value),
            Kind::Double(value) => Literal::from(*value),
        }
    }

    /// The nearest double.
    pub fn to_f64(&self) -> f64 {
        match &self.0 {
            Kind::Small(value) => *value as f64,
            // Through text, because that rounds correctly.
            Kind::Integer(value) | Kind::Decimal(value) => {
                value.to_scientific_notation().parse().unwrap_or(f64::NAN)
            }
            Kind::Float(value) => f64::from(*value),
            Kind::Double(value) => *value,
        }
    }

    /// The value of an integer or a decimal.
    pub(super) fn exact(&self) -> Option<BigDecimal> {
        match &self.0 {
            Kind::Small(value) => Some((*value).into()),
            Kind::Integer(value) | Kind::Decimal(value) => Some(value.clone()),
            Kind::Float(_) | Kind::Double(_) => None,
        }
    }

    fn to_f32(&self) -> f32 {
        self.to_f64() as f32
    }

    fn apply_exactly(&self, operator: Arithmetic, other: &Self) -> Option<Kind> {
        let (a, b) = (self.exact()?, other.exact()?);
        Some(match (operator, &self.0, &other.0) {
            (Arithmetic::Divide, ..) if b.is_zero() => return None,
            (Arithmetic::Divide, ..) => {
                Kind::Decimal((a / b).with_scale_round(QUOTIENT_DIGITS, RoundingMode::Down))
            }
            (_, Kind::Decimal(_), _) | (_, _, Kind::Decimal(_)) => {
                Kind::Decimal(calculate(operator, a, b))
            }
            _ => Kind::Integer(calculate(operator, a, b)),
        })
    }
}

impl From<i64> for Number {
    fn from(value: i64) -> Self {
        Self(Kind::Small(value))
    }
}

impl From<f32> for Number {
    fn from(value: f32) -> Self {
        Self(Kind::Float(value))
    }
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self(Kind::Double(value))
    }
}

fn calculate<T>(operator: Arithmetic, a: T, b: T) -> T
where
    T: std::ops::Add<Output = T>
        + std::ops::Sub<Output = T>
        + std::ops::Mul<Output = T>
        + std::ops::Div<Output = T>,
{
    match operator {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        Arithmetic::Multiply => a * b,
        Arithmetic::Divide => a / b,
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_decimal(text: &str) -> bool {
    match unsigned(text).split_once('.') {
        None => is_digits(unsigned(text)),
        Some(("", digits) | (digits, "")) => is_digits(digits),
        Some((whole, fraction)) => is_digits(whole) && is_digits(fraction),
    }
}

fn parse_decimal(text: &str) -> Option<BigDecimal> {
    is_decimal(text).then(|| text.parse().ok())?
}

/// `text` if XSD allows it for a float or a double. Rust would also take `inf` and `nan`.
fn floating_spelling(text: &str) -> Option<&str> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    (text == "NaN"
        || unsigned(text) == "INF"
        || (is_decimal(mantissa) && is_digits(unsigned(exponent))))
    .then_some(text)
}

fn parse_integer(text: &str, type_name: &str) -> Option<Kind> {
    let (least, most): (i128, i128) = match type_name {
        "integer" => (i128::MIN, i128::MAX),
        "long" => (i64::MIN.into(), i64::MAX.into()),
        "int" => (i32::MIN.into(), i32::MAX.into()),
        "short" => (i16::MIN.into(), i16::MAX.into()),
        "byte" => (i8::MIN.into(), i8::MAX.into()),
        "unsignedLong" => (0, u64::MAX.into()),
        "unsignedInt" => (0, u32::MAX.into()),
        "unsignedShort" => (0, u16::MAX.into()),
        "unsignedByte" => (0, u8::MAX.into()),
        "nonNegativeInteger" => (0, i128::MAX),
        "positiveInteger" => (1, i128::MAX),
        "nonPositiveInteger" => (i128::MIN, 0),
        "negativeInteger" => (i128::MIN, -1),
        _ => return None,
    };
    if !is_digits(unsigned(text)) {
        return None;
    }
    let saturated =
        text.parse().unwrap_or(if text.starts_with('-') { i128::MIN } else { i128::MAX });
    if !(least..=most).contains(&saturated) {
        return None;
    }
    i64::try_from(saturated).map(Kind::Small).ok().or_else(|| text.parse().ok().map(Kind::Integer))
}
