//! PostgreSQL's SQL.

use super::{Dialect, SqlType, standard};
use crate::parameter;

/// The characters that stand for themselves in an IRI: `iunreserved` of RFC 3987.
const UNRESERVED: &str =
    r"A-Za-z0-9._~\u00A0-\uD7FF\uF900-\uFDCF\uFDF0-\uFFEF\U00010000-\U000EFFFD-";

/// The dialect of PostgreSQL 14 and later.
#[derive(Debug, Clone, Copy, Default)]
pub struct Postgres;

impl Dialect for Postgres {
    fn name(&self) -> &'static str {
        "postgres"
    }

    fn placeholder(&self, number: usize) -> String {
        format!("${number}")
    }

    fn type_name(&self, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Text => "TEXT".to_owned(),
            SqlType::Binary => "BYTEA".to_owned(),
            _ => sql_type.standard_name(),
        }
    }

    /// One array a column: any number of rows fits, and the planner knows how many there are.
    fn rows(&self, columns: &[Vec<String>]) -> String {
        let array = |column: &Vec<String>| {
            let quote =
                |cell: &String| format!("\"{}\"", cell.replace('\\', r"\\").replace('"', "\\\""));
            let cells: Vec<_> = column.iter().map(quote).collect();
            format!("CAST({} AS TEXT[])", parameter(&format!("{{{}}}", cells.join(","))))
        };
        let arrays: Vec<_> = columns.iter().map(array).collect();
        let names = standard::column_names(columns.len());
        format!("SELECT * FROM unnest({}) AS v ({names})", arrays.join(", "))
    }

    fn has_materialized(&self) -> bool {
        true
    }

    fn recursive_column(&self, value: &str, sql_type: SqlType) -> String {
        let is_string = matches!(sql_type, SqlType::Text | SqlType::Char(_));
        let collation = if is_string { r#" COLLATE "default""# } else { "" };
        format!("CAST({value} AS {}){collation}", self.type_name(sql_type))
    }

    fn lexical(&self, value: &str, sql_type: SqlType) -> String {
        // JSON spells times as XSD does, whatever the session's `DateStyle`.
        let time = format!("(to_json({value}) #>> '{{}}')");
        match sql_type {
            // A cast would drop the padding.
            SqlType::Char(_) => format!("textin(bpcharout({value}))"),
            SqlType::Decimal => format!("CAST(trim_scale({value}) AS TEXT)"),
            SqlType::Double => scientific(value),
            SqlType::Date | SqlType::Timestamp => time,
            SqlType::UtcTimestamp => format!("({time} || 'Z')"),
            SqlType::Binary => format!("upper(encode({value}, 'hex'))"),
            SqlType::Text | SqlType::Integer | SqlType::Uuid => standard::lexical(value, sql_type),
        }
    }

    fn parse(&self, text: &str, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Binary => format!("decode({text}, 'hex')"),
            _ => format!("CAST({text} AS {})", self.type_name(sql_type)),
        }
    }

    fn iri_safe(&self, text: &str) -> String {
        let escaped = format!(r"regexp_replace({}, '..', '%\&', 'g')", self.hexadecimal("c"));
        format!(
            "CASE WHEN {text} !~ '[^{UNRESERVED}]' THEN {text} ELSE \
             (SELECT string_agg(CASE WHEN c ~ '[{UNRESERVED}]' THEN c ELSE {escaped} END, '' ORDER BY n) \
             FROM unnest(string_to_array({text}, NULL)) WITH ORDINALITY AS u (c, n)) END"
        )
    }

    fn hexadecimal(&self, text: &str) -> String {
        self.lexical(&format!("convert_to({text}, 'UTF8')"), SqlType::Binary)
    }
}

/// A double as `8.025E1`, with the shortest digits that read back as it.
fn scientific(value: &str) -> String {
    let padded = format!(
        "ltrim(to_char(CAST(CAST({value} AS TEXT) AS NUMERIC), '9.99999999999999999EEEE'))"
    );
    let trimmed = format!(r"regexp_replace({padded}, '(\.\d(\d*[1-9])?)0*e\+?', '\1E')");
    format!(
        r"CASE {value} WHEN 'NaN' THEN 'NaN' WHEN 'Infinity' THEN 'INF' WHEN '-Infinity' THEN '-INF' ELSE regexp_replace({trimmed}, '(E-?)0', '\1') END"
    )
}
