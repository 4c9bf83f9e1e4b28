//! The comparisons and orders that MySQL can make exactly: those of a column of numbers, times or
//! strings with its like. The engine makes all others.

use qel_backend::model::oxrdf::TermRef;
use qel_backend::model::oxrdf::vocab::xsd;
use qel_backend::model::value::{Number, Value};
use qel_backend::model::{Builtin, EncodedTerm};
use qel_backend_sql::{Dialect, SqlTerm, SqlType, parameter};

use crate::dialect::{MySql, fits_decimal};

pub(crate) fn condition(left: &SqlTerm, builtin: Builtin, right: &SqlTerm) -> Option<String> {
    let operator = match builtin {
        Builtin::LessThan => "<",
        Builtin::LessOrEqual => "<=",
        Builtin::GreaterThan => ">",
        Builtin::GreaterOrEqual => ">=",
        _ => "=",
    };
    if let Some((a, b)) = left.constant().zip(right.constant()) {
        return Some(Value::new(a).satisfies(builtin, &Value::new(b)).to_string().to_uppercase());
    }
    let types = [left, right].map(|term| Some(term.typed_value()?.1));
    let both = |operand: &dyn Fn(&SqlTerm) -> Option<String>| {
        Some(format!("{} {operator} {}", operand(left)?, operand(right)?))
    };
    let is_text_column = |term: &SqlTerm| term.is_untyped() && term.constant().is_none();
    match types {
        _ if left.is_untyped() && right.is_untyped() => Some(strings(left, operator, right)),
        _ if is_text_column(left) || is_text_column(right) => {
            let (string, other) = if left.is_untyped() { (left, right) } else { (right, left) };
            as_exact_number(other)?;
            Some(format!(
                "({} AND {} {operator} 0)",
                is_numeral(string),
                numeric_order(left, right)
            ))
        }
        [None, None] => None,
        [Some(time @ (SqlType::Date | SqlType::Timestamp)), None]
        | [None, Some(time @ (SqlType::Date | SqlType::Timestamp))] => {
            let (column, _) = left.typed_value().or(right.typed_value())?;
            let operand = |term: &SqlTerm| match term.typed_value() {
                Some((value, _)) => Some(value.to_owned()),
                None => time_constant(term.constant()?, time),
            };
            Some(format!("({} AND {})", both(&operand)?, is_valid_time(column)))
        }
        _ if [left, right].into_iter().any(is_double) => both(&as_double),
        _ => both(&as_exact_number),
    }
}

pub(crate) fn sort_keys(term: &SqlTerm) -> Option<Vec<String>> {
    if term.is_untyped() {
        let kind =
            format!("CASE {} WHEN 'blank' THEN 1 WHEN 'iri' THEN 2 ELSE 3 END", term.suffix());
        return Some(vec![kind, term.text().to_owned(), term.suffix().to_owned()]);
    }
    Some(match term.typed_value()? {
        (value, SqlType::Integer | SqlType::Decimal | SqlType::Double) => vec![value.to_owned()],
        // An ill-formed literal comes after every time.
        (value, SqlType::Date | SqlType::Timestamp) => {
            vec![format!("({}) IS NOT TRUE", is_valid_time(value)), value.to_owned()]
        }
        (_, SqlType::Binary) => vec![term.text().to_owned()],
        _ => return None,
    })
}

/// Compares terms without a datatype. Two strings compare by code point, unless both spell numbers.
fn strings(left: &SqlTerm, operator: &str, right: &SqlTerm) -> String {
    let may_be_numeral = |term: &SqlTerm| {
        let text = term.constant().and_then(EncodedTerm::text);
        term.fixed_suffix().is_none_or(str::is_empty)
            && text.is_none_or(|it| Number::from_plain_text(it).is_some())
    };
    let strict = operator.trim_end_matches('=');
    let [(a, a_suffix), (b, b_suffix)] = [left, right].map(|term| (term.text(), term.suffix()));
    let same = format!("({a} = {b} AND {a_suffix} = {b_suffix})");
    let mut ordered = format!(
        "({a} {strict} {b} AND {a_suffix} NOT IN ('iri', 'blank') AND {b_suffix} NOT IN ('iri', 'blank'))"
    );
    if may_be_numeral(left) && may_be_numeral(right) {
        let [x, y] = [left, right].map(is_numeral);
        ordered = format!("IF({x} AND {y}, {} {strict} 0, {ordered})", numeric_order(left, right));
    }
    match operator {
        "=" => same,
        "<" | ">" => ordered,
        _ => format!("({ordered} OR {same})"),
    }
}

fn is_numeral(term: &SqlTerm) -> String {
    let shape = MySql::MARIADB.has_shape(term.text(), "[+-]?[0-9]+([.][0-9]+)?");
    format!("{} = '' AND {shape}", term.suffix())
}

/// Negative, zero or positive as the number that `left` spells is below, at or above that of `right`.
///
/// A cast would round a long number, so the digits are compared: `-012.50` has the sign -1 and the
/// magnitude `0000000002125`, which is the length of its whole part and then its digits.
fn numeric_order(left: &SqlTerm, right: &SqlTerm) -> String {
    let [(x_sign, x), (y_sign, y)] = [left, right].map(|term| {
        let text = term.text();
        let unsigned = format!("REPLACE(REPLACE({text}, '-', ''), '+', '')");
        let whole = format!("TRIM(LEADING '0' FROM SUBSTRING_INDEX({unsigned}, '.', 1))");
        let fraction = format!(
            "IF(LOCATE('.', {text}), TRIM(TRAILING '0' FROM SUBSTRING_INDEX({text}, '.', -1)), '')"
        );
        let sign =
            format!("IF(CONCAT({whole}, {fraction}) = '', 0, IF(LEFT({text}, 1) = '-', -1, 1))");
        (sign, format!("CONCAT(LPAD(LENGTH({whole}), 10, '0'), {whole}, {fraction})"))
    });
    format!("IF({x_sign} = {y_sign}, {x_sign} * STRCMP({x}, {y}), {x_sign} - {y_sign})")
}

fn number(constant: EncodedTerm<'_>) -> Option<Number> {
    match constant.decode() {
        TermRef::Literal(it) if it.datatype() == xsd::STRING => Number::from_plain_text(it.value()),
        TermRef::Literal(it) => Number::from_literal(it),
        _ => None,
    }
}

fn is_double(term: &SqlTerm) -> bool {
    term.fixed_suffix() == Some(&format!("^^{}", xsd::DOUBLE))
}

fn as_double(term: &SqlTerm) -> Option<String> {
    let value = match term.typed_value() {
        Some((value, SqlType::Double)) => return Some(value.to_owned()),
        Some((value, SqlType::Integer | SqlType::Decimal)) => value.to_owned(),
        Some(_) => return None,
        None => {
            let double = Some(number(term.constant()?)?.to_f64()).filter(|it| it.is_finite())?;
            parameter(&format!("{double:e}"))
        }
    };
    Some(format!("CAST({value} AS DOUBLE)"))
}

fn as_exact_number(term: &SqlTerm) -> Option<String> {
    if let Some((value, sql_type)) = term.typed_value() {
        return matches!(sql_type, SqlType::Integer | SqlType::Decimal).then(|| value.to_owned());
    }
    let canonical = number(term.constant()?)?.to_literal();
    (matches!(canonical.datatype(), xsd::INTEGER | xsd::DECIMAL) && fits_decimal(canonical.value()))
        .then(|| format!("CAST({} AS DECIMAL(65, 30))", parameter(canonical.value())))
}

/// A constant like the values of a column of `sql_type`, if it is in UTC and in the server's range.
fn time_constant(constant: EncodedTerm<'_>, sql_type: SqlType) -> Option<String> {
    let TermRef::Literal(literal) = constant.decode() else { return None };
    let (datatype, longest) = match sql_type {
        SqlType::Date => (xsd::DATE, "9999-99-99"),
        _ => (xsd::DATE_TIME, "9999-99-99T99:99:99.999999"),
    };
    let text = literal.value().trim_end_matches('Z');
    let has_shape = text.len() <= longest.len()
        && text
            .bytes()
            .zip(longest.bytes())
            .all(|(it, wanted)| it == wanted || (wanted == b'9' && it.is_ascii_digit()));
    let is_in_range = !text.starts_with('0') && !text.contains("T24");
    (literal.datatype() == datatype
        && has_shape
        && is_in_range
        && Value::new(constant).seconds().is_some())
    .then(|| format!("CAST({} AS DATETIME(6))", parameter(text)))
}

/// MySQL can hold `0000-00-00` and `2003-02-30`, which make ill-formed literals.
fn is_valid_time(value: &str) -> String {
    format!("MONTH({value}) > 0 AND DAY({value}) BETWEEN 1 AND DAY(LAST_DAY({value}))")
}
