//! Whether two stores agree, where SPARQL leaves them a choice of rows.

use std::cmp::Ordering;

use crate::answer::{Answer, Row};
use crate::query::{Query, SORT_KEY, Window};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Agreement {
    Same,
    /// The answers differ, but both may be right.
    Undecided,
    /// How they differ.
    Different(String),
}

/// Compares `found` with a rival's `expected`. `ask_rival` is called if the ties must be known.
pub(crate) fn compare(
    query: &Query,
    found: &Answer,
    expected: &Answer,
    ask_rival: impl FnOnce(&str) -> Option<Answer>,
) -> Agreement {
    let (found, expected) = (&found.rows[..], &expected.rows[..]);
    let difference = match &query.window {
        _ if found.len() != expected.len() => {
            Some(format!("{} rows against {}", found.len(), expected.len()))
        }
        None => first_stray_row(found, expected),
        Some(_) if found.iter().zip(expected).all(|(a, b)| a.matches(b)) => None,
        Some(window) if !window.is_sorted && first_stray_row(found, expected).is_none() => None,
        Some(window) => match ask_rival(&window.unlimited) {
            Some(all) => first_misplaced_row(found, window, &all.rows),
            None => return Agreement::Undecided,
        },
    };
    match difference {
        None => Agreement::Same,
        Some(_) if query.is_nondeterministic => Agreement::Undecided,
        Some(difference) => Agreement::Different(difference),
    }
}

/// Describes a row that is in `rows` more often than in `pool`.
fn first_stray_row(rows: &[Row], pool: &[Row]) -> Option<String> {
    // With both sorted, a row's partner is mostly the last that is left.
    let mut pool = sorted(pool);
    sorted(rows).into_iter().rev().find_map(|row| {
        let Some(partner) = pool.iter().rposition(|other| other.matches(row)) else {
            return Some(format!("{row} is not expected there"));
        };
        pool.remove(partner);
        None
    })
}

/// Describes a row of `found` that no way of breaking the ties in `all` puts at its place.
fn first_misplaced_row(found: &[Row], window: &Window, all: &[Row]) -> Option<String> {
    let key = |row: &Row| row.project(|name| name.starts_with(SORT_KEY));
    let (mut unchecked, mut offset) = (found, window.offset);
    for tie in all.chunk_by(|a, b| key(a).matches(&key(b))) {
        let within = tie.len().saturating_sub(offset).min(unchecked.len());
        offset = offset.saturating_sub(tie.len());
        if within > 0 {
            let without_keys = |row: &Row| row.project(|name| !name.starts_with(SORT_KEY));
            let pool: Vec<_> = tie.iter().map(without_keys).collect();
            if let Some(stray) = first_stray_row(&unchecked[..within], &pool) {
                return Some(stray);
            }
            unchecked = &unchecked[within..];
        }
    }
    unchecked.first().map(|row| format!("{row} is past the end"))
}

fn sorted(rows: &[Row]) -> Vec<&Row> {
    let mut rows: Vec<_> = rows.iter().collect();
    rows.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::answer::Cell;

    fn answer(xs: &[f64]) -> Answer {
        Answer { rows: xs.iter().map(|x| Row(vec![("x".into(), Cell::Number(*x))])).collect() }
    }

    /// Whether `found` passes, where the rows 1 to 4 have the keys 10, 20, 20 and 30.
    fn passes(modifiers: &str, found: &[f64], expected: &[f64]) -> bool {
        let query = Query::parse(format!("SELECT ?x {{ ?x ?p ?k }} {modifiers}")).unwrap();
        let all = |text: &str| {
            let mut all = answer(&[1.0, 2.0, 3.0, 4.0]);
            for (row, key) in all.rows.iter_mut().zip([10.0, 20.0, 20.0, 30.0]) {
                if text.contains(SORT_KEY) {
                    row.0.insert(0, (format!("{SORT_KEY}0"), Cell::Number(key)));
                }
            }
            Some(all)
        };
        compare(&query, &answer(found), &answer(expected), all) == Agreement::Same
    }

    #[test]
    fn rows_are_a_multiset_up_to_rounding() {
        assert!(passes("", &[2.0, 1.333_333], &[4.0 / 3.0, 2.0]));
        assert!(!passes("", &[1.0, 1.0, 2.0], &[1.0, 2.0, 2.0]));
        assert!(!passes("", &[1_000_000.0], &[1_000_001.0]));
    }

    #[test]
    fn a_limit_may_keep_any_rows_of_a_tie() {
        assert!(passes("LIMIT 2", &[4.0, 3.0], &[1.0, 2.0]));
        assert!(!passes("LIMIT 2", &[4.0, 4.0], &[1.0, 2.0]));
        assert!(passes("ORDER BY ?k LIMIT 2", &[1.0, 3.0], &[1.0, 2.0]));
        assert!(!passes("ORDER BY ?k LIMIT 2", &[1.0, 4.0], &[1.0, 2.0]));
        assert!(!passes("ORDER BY ?k LIMIT 2", &[2.0, 1.0], &[1.0, 2.0]));
        assert!(passes("ORDER BY ?k OFFSET 2", &[2.0, 4.0], &[3.0, 4.0]));
        assert!(!passes("ORDER BY ?k OFFSET 2", &[1.0, 4.0], &[3.0, 4.0]));
    }
}
