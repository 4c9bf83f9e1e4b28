//! The functions that give SQLite QEL's own built-ins. They take and give terms in their encoding,
//! and give null where an argument is null.

use qel_engine::Formula;
use qel_model::oxrdf::Literal;
use qel_model::value::{LikePattern, Number, SortKey, Value};
use qel_model::{Arithmetic, Builtin, EncodedTerm, encode_term};
use regex::Regex;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Stored, ValueRef};
use rusqlite::{Connection, Result, ToSql};

use crate::translate::iri_safe;
use crate::{SqlType, term};

const PURE: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_DETERMINISTIC);

pub(super) fn register(connection: &Connection, context: &qel_backend::Context) -> Result<()> {
    let context = context.clone();
    connection
        .create_scalar_function("qel_evaluate", -1, PURE, move |call| evaluate(call, &context))?;
    of_texts(connection, "qel_term", |[text, suffix]| {
        let mut encoding = String::with_capacity(text.len() + suffix.len() + 2);
        term::join(text, suffix, &mut encoding);
        Some(encoding)
    })?;
    of_texts(connection, "qel_text", |[term]| Some(term::split(encoded(term)).0.to_owned()))?;
    of_texts(connection, "qel_suffix", |[term]| Some(term::split(encoded(term)).1.to_owned()))?;
    of_texts(connection, "qel_compare", |[left, builtin, right]| {
        Some(
            Value::new(encoded(left))
                .satisfies(Builtin::from_name(builtin)?, &Value::new(encoded(right))),
        )
    })?;
    of_texts(connection, "qel_calculate", calculate)?;
    of_texts(connection, "qel_iri_safe", |[text]| Some(iri_safe(text)))?;
    of_texts(connection, "qel_bytes", |[text]| Some(text.as_bytes().to_vec()))?;
    matcher(connection, "qel_like", LikePattern::new, LikePattern::matches)?;
    matcher(
        connection,
        "qel_ilike",
        |pattern| LikePattern::new(&pattern.to_lowercase()),
        |pattern, text| pattern.matches(&text.to_lowercase()),
    )?;
    matcher(
        connection,
        "qel_regex",
        |pattern| Regex::new(pattern).ok(),
        |regex, text| regex.as_ref().is_some_and(|regex| regex.is_match(text)),
    )?;
    connection.create_scalar_function("qel_lexical", 2, PURE, |call| {
        Ok(lexical(call.get_raw(0), text(call, 1).unwrap_or_default()))
    })?;
    connection.create_scalar_function("qel_natural_suffix", 1, PURE, |call| {
        Ok(natural_suffix(call.get_raw(0)))
    })?;
    connection.create_aggregate_function("qel_sum", 1, PURE, Sum { is_average: false })?;
    connection.create_aggregate_function("qel_avg", 1, PURE, Sum { is_average: true })?;
    connection.create_aggregate_function("qel_first", 1, PURE, First)?;
    connection.create_collation("qel_order", |a, b| {
        SortKey::new(Some(encoded(a))).cmp(&SortKey::new(Some(encoded(b))))
    })
}

fn of_texts<const N: usize, T: ToSql + 'static>(
    connection: &Connection,
    name: &str,
    function: fn([&str; N]) -> Option<T>,
) -> Result<()> {
    connection.create_scalar_function(name, N as i32, PURE, move |call| {
        let texts: [_; N] = std::array::from_fn(|index| text(call, index));
        Ok(texts
            .iter()
            .all(Option::is_some)
            .then(|| function(texts.map(Option::unwrap_or_default)))
            .flatten())
    })
}

/// A test of a text against a pattern. SQLite keeps a constant pattern from one row to the next.
fn matcher<P: Send + Sync + 'static>(
    connection: &Connection,
    name: &str,
    parse: fn(&str) -> P,
    matches: fn(&P, &str) -> bool,
) -> Result<()> {
    connection.create_scalar_function(name, 2, PURE, move |call| {
        let Some((text, pattern)) = text(call, 0).zip(text(call, 1)) else { return Ok(None) };
        let pattern = call.get_or_create_aux(1, |_| Ok::<_, rusqlite::Error>(parse(pattern)))?;
        Ok(Some(matches(&pattern, text)))
    })
}

/// The first argument is a SPARQL expression in JSON, and the others are its variables' values.
fn evaluate(call: &Context<'_>, context: &qel_backend::Context) -> Result<Option<String>> {
    let formula = call.get_or_create_aux(0, |json| -> Result<_, qel_engine::BoxError> {
        Ok(Formula::new(&serde_json::from_str(json.as_str()?)?, context)?)
    })?;
    let inputs: Vec<_> = (1..call.len()).map(|index| text(call, index).map(encoded)).collect();
    let value = formula
        .evaluate(&inputs)
        .map_err(|cause| rusqlite::Error::UserFunctionError(cause.into()))?;
    Ok(value.map(|term| encode_term(&term, &mut String::new()).as_str().to_owned()))
}

fn text<'a>(call: &'a Context<'_>, index: usize) -> Option<&'a str> {
    call.get_raw(index).as_str().ok()
}

fn encoded(text: &str) -> EncodedTerm<'_> {
    EncodedTerm::new_unchecked(text)
}

fn number(term: &str) -> Option<Number> {
    Value::new(encoded(term)).into_number()
}

fn encoding_of(literal: &Literal) -> String {
    let mut encoding = String::new();
    encode_term(literal, &mut encoding);
    encoding
}

fn calculate([left, symbol, right]: [&str; 3]) -> Option<String> {
    let operators =
        [Arithmetic::Add, Arithmetic::Subtract, Arithmetic::Multiply, Arithmetic::Divide];
    let operator = operators.into_iter().find(|operator| symbol.starts_with(operator.symbol()))?;
    let result = number(left)?.apply(operator, &number(right)?)?;
    // As a term, NaN would equal itself.
    result.compare(&result).map(|_| encoding_of(&result.to_literal()))
}

/// The canonical spelling of a value in a column that is declared as `datatype`.
fn lexical(value: ValueRef<'_>, datatype: &str) -> Option<String> {
    Some(match (value, datatype) {
        (ValueRef::Null, _) => return None,
        (ValueRef::Integer(value), "boolean") => (value != 0).to_string(),
        (ValueRef::Integer(value), "double") => scientific(value as f64),
        (ValueRef::Integer(value), _) => value.to_string(),
        (ValueRef::Real(value), "decimal") => value.to_string(),
        (ValueRef::Real(value), _) => scientific(value),
        (ValueRef::Text(text), "dateTime") => String::from_utf8_lossy(text).replacen(' ', "T", 1),
        (ValueRef::Text(text), _) => String::from_utf8_lossy(text).into_owned(),
        (ValueRef::Blob(bytes), "uuid") if bytes.len() == 16 => {
            let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|it| term::hexadecimal(&bytes[it]));
            groups.join("-").to_ascii_lowercase()
        }
        (ValueRef::Blob(bytes), _) => term::hexadecimal(bytes),
    })
}

fn scientific(value: f64) -> String {
    let text = format!("{value:E}").replace("inf", "INF");
    if text.contains('.') { text } else { text.replace('E', ".0E") }
}

fn natural_suffix(value: ValueRef<'_>) -> Option<String> {
    let sql_type = match value {
        ValueRef::Null => return None,
        ValueRef::Integer(_) => SqlType::Integer,
        ValueRef::Real(_) => SqlType::Double,
        ValueRef::Text(_) => SqlType::Text,
        ValueRef::Blob(_) => SqlType::Binary,
    };
    Some(sql_type.natural_suffix())
}

struct Sum {
    is_average: bool,
}

impl Aggregate<(Number, i64), Option<String>> for Sum {
    fn init(&self, _: &mut Context<'_>) -> Result<(Number, i64)> {
        Ok((0.into(), 0))
    }

    fn step(&self, call: &mut Context<'_>, (sum, count): &mut (Number, i64)) -> Result<()> {
        if let Some(total) =
            text(call, 0).and_then(|term| sum.apply(Arithmetic::Add, &number(term)?))
        {
            (*sum, *count) = (total, *count + 1);
        }
        Ok(())
    }

    fn finalize(
        &self,
        _: &mut Context<'_>,
        state: Option<(Number, i64)>,
    ) -> Result<Option<String>> {
        let (sum, count) = state.unwrap_or((0.into(), 0));
        let result =
            if self.is_average { sum.apply(Arithmetic::Divide, &count.into()) } else { Some(sum) };
        Ok(result.map(|number| encoding_of(&number.to_literal())))
    }
}

/// The first value that is not null.
struct First;

impl Aggregate<Stored, Option<Stored>> for First {
    fn init(&self, _: &mut Context<'_>) -> Result<Stored> {
        Ok(Stored::Null)
    }

    fn step(&self, call: &mut Context<'_>, first: &mut Stored) -> Result<()> {
        if *first == Stored::Null {
            *first = call.get(0)?;
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, first: Option<Stored>) -> Result<Option<Stored>> {
        Ok(first)
    }
}
