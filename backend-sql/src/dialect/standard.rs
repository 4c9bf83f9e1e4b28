//! The default methods of a dialect that are too long to stand in the trait.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use qel_model::Builtin;
use qel_model::value::LikePattern;

use super::{Dialect, SqlType};
use crate::parameter;

/// The one letter whose lower case is two characters.
const DOTTED_I: char = 'İ';

pub(super) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// `v1, v2, ...`
pub(super) fn column_names(count: usize) -> String {
    (1..=count).map(|number| format!("v{number}")).collect::<Vec<_>>().join(", ")
}

pub(super) fn rows(columns: &[Vec<String>]) -> String {
    let row = |index: usize| {
        let cells: Vec<_> = columns.iter().map(|column| parameter(&column[index])).collect();
        format!("({})", cells.join(", "))
    };
    let rows: Vec<_> = (0..columns.first().map_or(0, Vec::len)).map(row).collect();
    format!("SELECT * FROM (VALUES {}) AS v ({})", rows.join(", "), column_names(columns.len()))
}

/// SQL allows one reference to a recursive table, so several steps read an inner table of the same name.
pub(super) fn recursive_steps(name: &str, steps: &[String]) -> String {
    match steps {
        [step] => step.clone(),
        _ => format!("(WITH {name} AS (SELECT * FROM {name})\n{})", steps.join("\nUNION ALL\n")),
    }
}

pub(super) fn lexical(value: &str, sql_type: SqlType) -> String {
    match sql_type {
        SqlType::Text => value.to_owned(),
        SqlType::Decimal => decimal_text(value),
        _ => format!("CAST({value} AS VARCHAR)"),
    }
}

/// An exact number without trailing zeros.
pub(super) fn decimal_text(value: &str) -> String {
    format!("TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM CAST({value} + 0.0 AS VARCHAR)))")
}

pub(super) fn matches<D: Dialect + ?Sized>(
    dialect: &D,
    text: &str,
    builtin: Builtin,
    pattern: &str,
) -> Option<String> {
    // These characters could match half of an escaped NUL.
    if pattern.contains(['\0', '\u{1}', '\u{2}']) {
        return None;
    }
    match builtin {
        Builtin::Like => Some(like(text, pattern)),
        Builtin::Ilike => {
            let pattern = pattern.to_lowercase();
            Some(like(&lower_case_of(dialect, text, &pattern)?, &pattern))
        }
        _ => None,
    }
}

fn like(text: &str, pattern: &str) -> String {
    let escape = |part: &str| part.replace('!', "!!").replace('%', "!%").replace('_', "!_");
    let parts: Vec<_> = LikePattern::new(pattern).parts().map(escape).collect();
    format!("{text} LIKE {} ESCAPE '!'", parameter(&parts.join("%")))
}

/// `text` with just those letters lowered that occur in `pattern`. `LOWER` would depend on the locale.
fn lower_case_of<D: Dialect + ?Sized>(dialect: &D, text: &str, pattern: &str) -> Option<String> {
    static CASED: LazyLock<Vec<(char, char)>> = LazyLock::new(|| {
        // Unicode has no cased letters beyond its first two planes.
        let letters = ('A'..='\u{1ffff}').filter(|letter| *letter != DOTTED_I);
        let pairs = letters.filter_map(|upper| Some((upper, upper.to_lowercase().next()?)));
        pairs.filter(|(upper, lower)| upper != lower).collect()
    });
    // The lower case of a sigma depends on its place in a word.
    if pattern.contains(['σ', 'ς']) {
        return None;
    }
    let wanted: BTreeSet<_> = pattern.chars().collect();
    let mut text = text.to_owned();
    if DOTTED_I.to_lowercase().any(|lower| wanted.contains(&lower)) {
        text = format!("REPLACE({text}, '{DOTTED_I}', '{}')", DOTTED_I.to_lowercase());
    }
    let (upper, lower): (String, String) =
        CASED.iter().filter(|(_, lower)| wanted.contains(lower)).copied().unzip();
    Some(dialect.replace_characters(&text, &upper, &lower))
}
