//! Arithmetic, the parts of dates, and casts.

use oxsdatatypes::{Decimal, Double, Float, Integer};
use qel_model::oxrdf::{LiteralRef, NamedNode, Term};
use qel_model::value::Number;
use qel_model::{Arithmetic, vocab};

use super::Outcome;
use super::value::Value;
use crate::value::{Terms, Typed};

#[derive(Clone, Copy)]
pub(super) enum Function {
    Arithmetic(Arithmetic),
    Negate,
    Abs,
    Ceil,
    Floor,
    Round,
    IsNumeric,
    Year,
    /// `qel:year`, which also finds the year in a text.
    AnyYear,
    Month,
    Day,
    ToInteger,
    ToDecimal,
    ToFloat,
    ToDouble,
    ToDate,
    ToDateTime,
}

impl Function {
    /// The function with this keyword or XSD type, and this number of arguments.
    pub(super) fn of(call: (&str, usize)) -> Option<Self> {
        Some(match call {
            ("+", 2) => Self::Arithmetic(Arithmetic::Add),
            ("-", 2) => Self::Arithmetic(Arithmetic::Subtract),
            ("*", 2) => Self::Arithmetic(Arithmetic::Multiply),
            ("/", 2) => Self::Arithmetic(Arithmetic::Divide),
            ("-", 1) => Self::Negate,
            ("ABS", 1) => Self::Abs,
            ("CEIL", 1) => Self::Ceil,
            ("FLOOR", 1) => Self::Floor,
            ("ROUND", 1) => Self::Round,
            ("ISNUMERIC", 1) => Self::IsNumeric,
            ("YEAR", 1) => Self::Year,
            ("qel:year", 1) => Self::AnyYear,
            ("MONTH", 1) => Self::Month,
            ("DAY", 1) => Self::Day,
            ("integer", 1) => Self::ToInteger,
            ("decimal", 1) => Self::ToDecimal,
            ("float", 1) => Self::ToFloat,
            ("double", 1) => Self::ToDouble,
            ("date", 1) => Self::ToDate,
            ("dateTime", 1) => Self::ToDateTime,
            _ => return None,
        })
    }
}

pub(super) fn call<'v>(
    function: Function,
    args: &[Value<'v>],
    terms: &'v Terms<'v>,
) -> Outcome<'v> {
    use Function::*;
    let integer = |value: i64| Some(Typed::Integer(value));
    let value = match (function, *args[0].typed(terms)) {
        (AnyYear, typed) => any_year(&args[0], typed, terms).map(Typed::Integer),
        (_, Typed::Other) => return Outcome::Declined,
        (Arithmetic(operator), left) => match left.promote(args[1].typed(terms)) {
            Some(operands) => calculate(operator, operands),
            None => return Outcome::Declined,
        },
        (IsNumeric, any) => Some(Typed::Boolean(any.is_number())),
        (_, Typed::String) => args[0].text(terms).and_then(|text| parse(function, text)),
        (Negate, Typed::Integer(value)) => value.checked_neg().map(Typed::Integer),
        (Abs, Typed::Integer(value)) => value.checked_abs().map(Typed::Integer),
        (Ceil | Floor | Round | ToInteger, Typed::Integer(value)) => integer(value),
        (Negate, Typed::Decimal(value)) => value.checked_neg().map(Typed::Decimal),
        (Abs, Typed::Decimal(value)) => value.checked_abs().map(Typed::Decimal),
        (Ceil, Typed::Decimal(value)) => value.checked_ceil().map(Typed::Decimal),
        (Floor, Typed::Decimal(value)) => value.checked_floor().map(Typed::Decimal),
        (Round, Typed::Decimal(value)) => value.checked_round().map(Typed::Decimal),
        (Negate, Typed::Double(value)) => Some(Typed::Double(-value)),
        (Abs, Typed::Double(value)) => Some(Typed::Double(value.abs())),
        (Ceil, Typed::Double(value)) => Some(Typed::Double(value.ceil())),
        (Floor, Typed::Double(value)) => Some(Typed::Double(value.floor())),
        (Round, Typed::Double(value)) => Some(Typed::Double(Double::from(value).round().into())),
        (Year, Typed::DateTime(time)) => integer(time.year()),
        (Year, Typed::Date(date)) => integer(date.year()),
        (Month, Typed::DateTime(time)) => integer(time.month().into()),
        (Month, Typed::Date(date)) => integer(date.month().into()),
        (Day, Typed::DateTime(time)) => integer(time.day().into()),
        (Day, Typed::Date(date)) => integer(date.day().into()),
        (ToInteger, Typed::Boolean(value)) => integer(value.into()),
        (ToDecimal, Typed::Integer(value)) => Some(Typed::Decimal(value.into())),
        (ToDecimal, same @ Typed::Decimal(_)) => Some(same),
        (ToFloat, number) if number.is_number() => number.to_f32().map(Typed::Float),
        (ToDouble, number) if number.is_number() => number.to_f64().map(Typed::Double),
        (_, Typed::Iri | Typed::Blank | Typed::Tagged | Typed::Opaque) => None,
        _ => return Outcome::Declined,
    };
    Outcome::Done(value.map(Value::Scalar))
}

fn any_year(value: &Value<'_>, typed: Typed, terms: &Terms<'_>) -> Option<i64> {
    match typed {
        Typed::Integer(year) => Some(year),
        Typed::Date(date) => Some(date.year()),
        Typed::DateTime(time) => Some(time.year()),
        Typed::Iri | Typed::Blank => None,
        _ => qel_model::value::year_in(value.text(terms)?),
    }
}

/// `value` as a literal of the derived XSD type `name`, if it lies within that type.
pub(super) fn restrict<'v>(
    value: Value<'v>,
    name: &str,
    terms: &'v Terms<'v>,
) -> Option<Value<'v>> {
    let Term::Literal(basic) = value.to_term(terms)? else { return None };
    let datatype = NamedNode::new_unchecked([vocab::XSD, name].concat());
    let words = || basic.value().split([' ', '\t', '\n', '\r']);
    let text = match name {
        "normalizedString" => words().collect::<Vec<_>>().join(" "),
        _ => words().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "),
    };
    let literal = LiteralRef::new_typed_literal(&text, &datatype);
    let fits = match value.typed(terms) {
        Typed::Integer(_) => Number::from_literal(literal).is_some(),
        Typed::DateTime(time) => time.timezone().is_some(),
        _ => {
            name != "language"
                || qel_model::oxrdf::Literal::new_language_tagged_literal("", &text).is_ok()
        }
    };
    fits.then(|| Value::Cell(terms.intern_term(literal)))
}

/// The value of a cast of a string. Any other function of one is an error.
fn parse(function: Function, text: &str) -> Option<Typed> {
    Some(match function {
        Function::ToInteger => Typed::Integer(text.parse::<Integer>().ok()?.into()),
        Function::ToDecimal => Typed::Decimal(text.parse().ok()?),
        Function::ToFloat => Typed::Float(text.parse::<Float>().ok()?.into()),
        Function::ToDouble => Typed::Double(text.parse::<Double>().ok()?.into()),
        Function::ToDate => Typed::Date(text.parse().ok()?),
        Function::ToDateTime => Typed::DateTime(text.parse().ok()?),
        _ => return None,
    })
}

/// `operands` are numbers of one type. An overflow, or an exact division by zero, is an error.
fn calculate(operator: Arithmetic, operands: (Typed, Typed)) -> Option<Typed> {
    use Arithmetic::*;
    let floating = |a: f64, b: f64| match operator {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => a / b,
    };
    match operands {
        (Typed::Integer(a), Typed::Integer(b)) => match operator {
            Add => a.checked_add(b).map(Typed::Integer),
            Subtract => a.checked_sub(b).map(Typed::Integer),
            Multiply => a.checked_mul(b).map(Typed::Integer),
            Divide => Decimal::from(a).checked_div(b).map(Typed::Decimal),
        },
        (Typed::Decimal(a), Typed::Decimal(b)) => match operator {
            Add => a.checked_add(b),
            Subtract => a.checked_sub(b),
            Multiply => a.checked_mul(b),
            Divide => a.checked_div(b),
        }
        .map(Typed::Decimal),
        // A double has over twice a float's digits, so rounding twice gives the float's own result.
        (Typed::Float(a), Typed::Float(b)) => {
            Some(Typed::Float(floating(a.into(), b.into()) as f32))
        }
        (Typed::Double(a), Typed::Double(b)) => Some(Typed::Double(floating(a, b))),
        _ => None,
    }
}
