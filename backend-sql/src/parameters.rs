//! Bound parameters inside SQL text.
//!
//! While a statement is assembled, each value stands in it as a marker: its JSON between two NULs.
//! Neither SQL nor JSON holds a NUL, so pieces combine with `format!` and no value can turn into
//! code. At the end, the markers become placeholders for the database or literals for a reader.
//!
//! ```text
//! assembled   t.title = ␀{"Value":{"Text":"It's"}}␀
//! bind        t.title = $1         with the parameters ["It's"]
//! inline      t.title = 'It''s'
//! ```

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::Dialect;

/// What stands for the value `text` in a piece of SQL. It is sent as a bound parameter.
pub fn parameter(text: &str) -> String {
    Marker::Value(Parameter::Text(text.to_owned())).to_sql()
}

/// A bound value.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Parameter {
    /// A string.
    Text(String),
    /// A 64-bit integer.
    Integer(i64),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Marker {
    Value(Parameter),
    /// The dictionary's id for this encoded term.
    IdOf(String),
    /// SQL from a mapping, or a name with a line break. It is sent as it is, never indented.
    Verbatim(String),
}

impl Marker {
    pub(crate) fn to_sql(&self) -> String {
        format!("\0{}\0", serde_json::to_string(self).expect("strings and integers serialise"))
    }
}

pub(crate) fn integer(value: i64) -> String {
    Marker::Value(Parameter::Integer(value)).to_sql()
}

/// The markers in `sql`, in order.
pub(crate) fn markers(sql: &str) -> impl Iterator<Item = Marker> {
    sql.split('\0').skip(1).step_by(2).map(parse)
}

/// `sql` with each marker replaced.
pub(crate) fn replace_markers(sql: &str, mut replace: impl FnMut(Marker) -> String) -> String {
    let mut filled = String::with_capacity(sql.len());
    for (index, piece) in sql.split('\0').enumerate() {
        if index % 2 == 0 {
            filled.push_str(piece);
        } else {
            filled.push_str(&replace(parse(piece)));
        }
    }
    filled
}

/// `sql` with a placeholder for each [`parameter`], and their values in order.
pub fn bind(sql: &str, dialect: &dyn Dialect) -> (String, Vec<Parameter>) {
    let mut numbers = HashMap::new();
    let mut values = Vec::new();
    let sql = replace_values(sql, dialect, &mut |value| {
        if !dialect.has_numbered_placeholders() {
            values.push(value);
            return dialect.placeholder(values.len());
        }
        let number = numbers.entry(value).or_insert_with_key(|value| {
            values.push(value.clone());
            values.len()
        });
        dialect.placeholder(*number)
    });
    (sql, values)
}

/// `sql` with its values written out as literals.
pub(crate) fn inline(sql: &str, dialect: &dyn Dialect) -> String {
    replace_values(sql, dialect, &mut |value| match value {
        Parameter::Text(text) => dialect.quote(&text),
        Parameter::Integer(number) => number.to_string(),
    })
}

fn replace_values(
    sql: &str,
    dialect: &dyn Dialect,
    replace: &mut dyn FnMut(Parameter) -> String,
) -> String {
    replace_markers(sql, |marker| match marker {
        Marker::Value(value) => replace(value),
        Marker::Verbatim(sql) => sql,
        Marker::IdOf(term) => {
            replace_values(&crate::store::id_query(&term, dialect), dialect, replace)
        }
    })
}

fn parse(json: &str) -> Marker {
    serde_json::from_str(json).expect("NUL stands only around a marker")
}
