//! SQLite's SQL. What it cannot say exactly goes to the functions that each connection is given.

use qel_model::value::LikePattern;
use qel_model::{Arithmetic, Builtin, EncodedTerm, Expression};

use super::{Dialect, SqlTerm, SqlType, standard};
use crate::parameter;

/// Below the most that a function takes in any build of SQLite.
const MAX_ARGUMENTS: usize = 100;

/// The dialect of the embedded SQLite. Its statements may call functions named `qel_...`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sqlite;

impl Dialect for Sqlite {
    fn name(&self) -> &'static str {
        "sqlite"
    }

    fn placeholder(&self, number: usize) -> String {
        format!("?{number}")
    }

    fn quote(&self, text: &str) -> String {
        let quoted = standard::quote(text);
        if text.contains('\0') {
            format!("({})", quoted.replace('\0', "' || char(0) || '"))
        } else {
            quoted
        }
    }

    fn stores_nul(&self) -> bool {
        true
    }

    fn rows(&self, columns: &[Vec<String>]) -> String {
        let row = |index: usize| columns.iter().map(|column| column[index].as_str()).collect();
        let rows: Vec<Vec<_>> = (0..columns.first().map_or(0, Vec::len)).map(row).collect();
        let cells = (0..columns.len()).map(|index| format!("value ->> {index} AS v{}", index + 1));
        let json = parameter(&serde_json::Value::from(rows).to_string());
        // The limit keeps SQLite from parsing the JSON again for each row that it is joined with.
        format!("SELECT {} FROM json_each({json}) LIMIT -1", cells.collect::<Vec<_>>().join(", "))
    }

    fn limit(&self, limit: Option<i64>, offset: i64) -> String {
        let offset = if offset > 0 { format!(" OFFSET {offset}") } else { String::new() };
        format!("LIMIT {}{offset}", limit.unwrap_or(-1))
    }

    fn has_materialized(&self) -> bool {
        true
    }

    fn has_anti_joins(&self) -> bool {
        false
    }

    /// Such a column has no numeric affinity, and an automatic index on it serves no comparison with
    /// a column that has. The `+` takes that column's affinity away.
    fn recursive_lookup(&self, sql_type: SqlType) -> Option<&'static str> {
        (sql_type == SqlType::Integer).then_some("{} = +{value}")
    }

    fn recursive_steps(&self, _name: &str, steps: &[String]) -> Option<String> {
        Some(steps.join("\nUNION\n"))
    }

    fn recursive_column(&self, value: &str, _sql_type: SqlType) -> String {
        value.to_owned()
    }

    /// SQLite compares the bytes of the file's own encoding, which may be UTF-16.
    fn by_code_point(&self, text: &str) -> String {
        format!("qel_bytes({text})")
    }

    fn compare(&self, left: &SqlTerm, builtin: Builtin, right: &SqlTerm) -> Option<String> {
        Some(format!("qel_compare({}, '{}', {})", encoded(left), builtin.name(), encoded(right)))
    }

    fn calculate(&self, left: &SqlTerm, operator: Arithmetic, right: &SqlTerm) -> Option<SqlTerm> {
        let symbol = operator.symbol();
        Some(decoded(&format!("qel_calculate({}, '{symbol}', {})", encoded(left), encoded(right))))
    }

    /// `LIKE` ignores the case of ASCII letters, and `GLOB` stops at a NUL. `instr` does neither.
    fn matches(&self, text: &str, builtin: Builtin, pattern: &SqlTerm) -> Option<String> {
        let constant = pattern.constant().and_then(EncodedTerm::text);
        let like = constant.filter(|_| builtin == Builtin::Like).map(LikePattern::new);
        Some(match like.iter().flat_map(LikePattern::parts).collect::<Vec<_>>()[..] {
            ["", part, ""] => format!("instr({text}, {}) > 0", parameter(part)),
            [start, ""] => format!("instr({text}, {}) = 1", parameter(start)),
            _ => format!("qel_{}({text}, {})", builtin.name(), pattern.text),
        })
    }

    fn evaluate(&self, expression: &Expression, inputs: &[SqlTerm]) -> Option<SqlTerm> {
        let program = parameter(&serde_json::to_string(expression).ok()?);
        let arguments: Vec<_> =
            std::iter::once(program).chain(inputs.iter().map(encoded)).collect();
        (arguments.len() <= MAX_ARGUMENTS)
            .then(|| decoded(&format!("qel_evaluate({})", arguments.join(", "))))
    }

    fn sort_keys(&self, term: &SqlTerm) -> Option<Vec<String>> {
        Some(vec![format!("{} COLLATE qel_order", encoded(term))])
    }

    fn first(&self, value: &str, order: &str) -> Option<String> {
        Some(format!("qel_first({value} ORDER BY {order})"))
    }

    fn sum(&self, term: &SqlTerm) -> Option<SqlTerm> {
        Some(decoded(&format!("qel_sum({})", encoded(term))))
    }

    fn average(&self, term: &SqlTerm) -> Option<SqlTerm> {
        Some(decoded(&format!("qel_avg({})", encoded(term))))
    }

    fn has_shape(&self, text: &str, pattern: &str) -> String {
        format!(
            "qel_regex({text}, {})",
            parameter(&format!("(?s)^({})$", pattern.replace('%', ".*")))
        )
    }

    fn lexical(&self, value: &str, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Binary => format!("CASE WHEN {value} IS NOT NULL THEN hex({value}) END"),
            _ => standard::lexical(value, sql_type),
        }
    }

    fn parse(&self, text: &str, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Binary => format!("unhex({text})"),
            _ => format!("CAST({text} AS {})", self.type_name(sql_type)),
        }
    }

    fn hexadecimal(&self, text: &str) -> String {
        self.lexical(&format!("qel_bytes({text})"), SqlType::Binary)
    }
}

/// The term as one string, which is how the functions take and give it.
fn encoded(term: &SqlTerm) -> String {
    if let Some(constant) = term.constant() {
        return parameter(constant.as_str());
    }
    // Joining what `decoded` has just split would double the size of nested arithmetic at each level.
    match term
        .text
        .strip_prefix("qel_text")
        .filter(|whole| term.suffix.strip_prefix("qel_suffix") == Some(whole))
    {
        Some(whole) => whole.to_owned(),
        None => format!("qel_term({}, {})", term.text, term.suffix),
    }
}

fn decoded(encoded: &str) -> SqlTerm {
    SqlTerm::new(format!("qel_text({encoded})"), format!("qel_suffix({encoded})"))
}
