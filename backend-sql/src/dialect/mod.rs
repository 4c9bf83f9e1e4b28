//! What differs from one SQL to another.

mod by_value;
mod kind;
mod postgres;
mod sqlite;
mod standard;
mod terms;

use qel_model::{Arithmetic, Builtin, Expression};

pub(crate) use self::kind::{Kind, TypedValue};
pub use self::postgres::Postgres;
pub use self::sqlite::Sqlite;
pub(crate) use self::terms::{Domain, TermInfo};
pub use self::terms::{SqlTerm, SqlType};
use crate::parameter;

/// One database's SQL.
///
/// The defaults write standard SQL, so a dialect overrides only what it spells otherwise. Arguments
/// and results are pieces of SQL; a value goes into one through [`parameter`]. A method that returns
/// an `Option` must give exactly QEL's meaning or else `None`, which leaves that part of the query
/// to the engine. A condition may be null where it is false.
pub trait Dialect: Send + Sync {
    /// The name in plans, such as `postgres`.
    fn name(&self) -> &'static str;

    /// The placeholder of a bound parameter, counting from 1.
    fn placeholder(&self, number: usize) -> String {
        format!(":p{number}")
    }

    /// Whether a placeholder can occur more than once. If not, as with `?`, each gets its own copy of the value.
    fn has_numbered_placeholders(&self) -> bool {
        true
    }

    /// `text` as a string literal, for showing a statement.
    fn quote(&self, text: &str) -> String {
        standard::quote(text)
    }

    /// The name of a table or column, delimited.
    fn identifier(&self, name: &str) -> String {
        format!("\"{}\"", name.replace('"', "\"\""))
    }

    /// The table that `name` means when it is not delimited.
    fn fold_name(&self, name: &str) -> String {
        name.to_ascii_lowercase()
    }

    /// The name of a type in a `CAST`.
    fn type_name(&self, sql_type: SqlType) -> String {
        sql_type.standard_name()
    }

    /// Whether a string can hold U+0000.
    fn stores_nul(&self) -> bool {
        false
    }

    /// Whether a column of `sql_type` can hold the value with this canonical spelling, so that it is
    /// safe to [`parse`](Self::parse). An integer has 64 bits, with or without a sign.
    fn can_hold(&self, lexical_form: &str, sql_type: SqlType) -> bool {
        sql_type != SqlType::Integer || lexical_form.parse::<i64>().is_ok()
    }

    /// A query whose text columns `v1`, `v2`, ... hold `columns`. They are equally long and not empty.
    fn rows(&self, columns: &[Vec<String>]) -> String {
        standard::rows(columns)
    }

    /// The clause that ends a query with a limit, an offset or both.
    fn limit(&self, limit: Option<i64>, offset: i64) -> String {
        let offset = (offset > 0).then(|| format!("OFFSET {offset} ROWS"));
        let limit = limit.map(|limit| format!("FETCH FIRST {limit} ROWS ONLY"));
        offset.into_iter().chain(limit).collect::<Vec<_>>().join(" ")
    }

    /// An item of `ORDER BY`. Null is less than every value.
    fn order_item(&self, key: &str, descending: bool) -> String {
        format!("{key} {}", if descending { "DESC NULLS LAST" } else { "NULLS FIRST" })
    }

    /// The items of `GROUP BY` that tell apart all different values of `key`.
    fn group_items(&self, key: &str, _sql_type: SqlType) -> String {
        key.to_owned()
    }

    /// The most common table expressions in one statement.
    fn max_common_tables(&self) -> usize {
        200
    }

    /// The most tables that a statement may read when each reference to a common table expression is
    /// written out, as SQLite does. The first may be larger, so that one pattern is never declined.
    fn max_expanded_tables(&self) -> usize {
        8000
    }

    /// Whether `AS MATERIALIZED` makes the database compute a common table expression just once.
    fn has_materialized(&self) -> bool {
        false
    }

    /// Whether the planner makes a join of `NOT EXISTS`. If not, a derived table is searched with `IN`.
    fn has_anti_joins(&self) -> bool {
        true
    }

    /// Whether `IN` is faster than a join for keeping the rows of a recursion that are in a set.
    fn prefers_semi_joins(&self) -> bool {
        true
    }

    /// A condition that lets the database index a column of a recursive table, if `=` does not.
    /// It is written as for [`Column::with_lookup`](crate::driver::Column::with_lookup).
    fn recursive_lookup(&self, _sql_type: SqlType) -> Option<&'static str> {
        None
    }

    /// What follows `UNION` in the recursive table `name`, given `steps` that each read it once.
    fn recursive_steps(&self, name: &str, steps: &[String]) -> Option<String> {
        Some(standard::recursive_steps(name, steps))
    }

    /// `value` as a column of a recursive table, whose branches must agree on each type.
    fn recursive_column(&self, value: &str, sql_type: SqlType) -> String {
        format!("CAST({value} AS {})", self.type_name(sql_type))
    }

    /// Two or more strings, one after another. It is null if any is.
    fn concat(&self, texts: &[String]) -> String {
        format!("({})", texts.join(" || "))
    }

    /// `text` with each character of the constant `from` replaced by the one at its position in `to`.
    fn replace_characters(&self, text: &str, from: &str, to: &str) -> String {
        format!("TRANSLATE({text}, {}, {})", parameter(from), parameter(to))
    }

    /// The condition that `text` has nothing but the digits 0 to 9.
    fn has_only_digits(&self, text: &str) -> String {
        format!("LTRIM({text}, '0123456789') = ''")
    }

    /// `text`, made to compare and sort by code point.
    fn by_code_point(&self, text: &str) -> String {
        format!("{text} COLLATE ucs_basic")
    }

    /// The condition of a comparison: a built-in for which [`Builtin::is_comparison`] holds.
    fn compare(&self, left: &SqlTerm, builtin: Builtin, right: &SqlTerm) -> Option<String> {
        by_value::compare(self, left, builtin, right)
    }

    /// The result of arithmetic. Its text is null where there is none, and for NaN.
    fn calculate(
        &self,
        _left: &SqlTerm,
        _operator: Arithmetic,
        _right: &SqlTerm,
    ) -> Option<SqlTerm> {
        None
    }

    /// The condition that `text` matches the literal `pattern` under `like`, `ilike` or `regex`.
    fn matches(&self, text: &str, builtin: Builtin, pattern: &SqlTerm) -> Option<String> {
        standard::matches(self, text, builtin, pattern.constant()?.text()?)
    }

    /// The value of a SPARQL expression, if the database can call qel's own evaluator. `inputs` are its
    /// variables in order of name. Both parts of the result are null on an error.
    fn evaluate(&self, _expression: &Expression, _inputs: &[SqlTerm]) -> Option<SqlTerm> {
        None
    }

    /// The expressions that sort `term` as `order by` does, with nulls first in each.
    fn sort_keys(&self, term: &SqlTerm) -> Option<Vec<String>> {
        by_value::sort_keys(self, term)
    }

    /// The aggregate that gives the first `value` that is not null, in the order of the list `order`.
    fn first(&self, value: &str, order: &str) -> Option<String> {
        Some(format!("(ARRAY_AGG({value} ORDER BY {order}) FILTER (WHERE {value} IS NOT NULL))[1]"))
    }

    /// The aggregate `sum(term)`.
    fn sum(&self, term: &SqlTerm) -> Option<SqlTerm> {
        by_value::sum(term)
    }

    /// The aggregate `avg(term)`.
    fn average(&self, term: &SqlTerm) -> Option<SqlTerm> {
        by_value::average(term)
    }

    /// The condition that the whole of `text` matches the constant `pattern`. That uses only what
    /// POSIX and `SIMILAR TO` share (brackets, groups, `|`, `?`, `*` and `+`), and `%` for any text.
    fn has_shape(&self, text: &str, pattern: &str) -> String {
        format!("{text} SIMILAR TO {}", parameter(pattern))
    }

    /// The canonical XSD spelling of `value`.
    fn lexical(&self, value: &str, sql_type: SqlType) -> String {
        standard::lexical(value, sql_type)
    }

    /// The value that the canonical spelling `text` stands for.
    fn parse(&self, text: &str, sql_type: SqlType) -> String {
        format!("CAST({text} AS {})", self.type_name(sql_type))
    }

    /// `text`, percent-encoded as R2RML does inside an IRI.
    fn iri_safe(&self, text: &str) -> String {
        format!("qel_iri_safe({text})")
    }

    /// The UTF-8 bytes of `text` in upper-case hexadecimal.
    fn hexadecimal(&self, text: &str) -> String {
        format!("HEX({text})")
    }
}

/// Standard SQL: every default of [`Dialect`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Standard;

impl Dialect for Standard {
    fn name(&self) -> &'static str {
        "sql"
    }
}

/// Whether the database can evaluate any SPARQL expression.
pub(crate) fn has_evaluator(dialect: &dyn Dialect) -> bool {
    dialect.evaluate(&Expression::keyword("COALESCE", []), &[]).is_some()
}
