//! Restricts a rule to the rows whose head has given values.
//!
//! ```text
//! offers(P, count(O)) :- product(O, P) .   =>   offers(P, count(O)) :- keys(P), product(O, P) .
//! ```
//!
//! This is wrong for an argument that a starred literal binds, whose other matches would turn into
//! null, and under a slice, which would keep other rows.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Output, Predicate, Rule};

use crate::required_variables;

/// The arguments by which all `rules` of one predicate can be restricted, to any gain.
pub fn restrictable_columns(rules: &[&Rule]) -> Vec<usize> {
    // Facts are there already. A volatile rule would give each restriction rows of its own.
    if rules.iter().all(|rule| rule.body.is_empty()) || rules.iter().any(|rule| rule.is_volatile())
    {
        return Vec::new();
    }
    let mut columns: Vec<_> = (0..rules[0].head.len()).collect();
    for rule in rules {
        let required = required_variables(&rule.body, &BTreeSet::new());
        columns.retain(|column| {
            rule.slice.as_ref().is_none_or(|slice| slice.partition.contains(column))
                && match &rule.head[*column] {
                    Output::Arg(Arg::Variable(variable)) => required.contains(variable),
                    Output::Arg(_) => !rule.aggregates(),
                    _ => false,
                }
        });
    }
    columns
}

/// `rule`, for the heads that have a row of `keys` in some of its [`restrictable_columns`].
pub fn restrict(rule: &Rule, columns: &[usize], keys: &Predicate) -> Rule {
    let mut restricted = rule.clone();
    restricted.body.insert(0, Atom::new(keys.clone(), head_args(rule, columns)).into());
    restricted
}

/// The arguments of `rule`'s head in restrictable `columns`.
pub(super) fn head_args(rule: &Rule, columns: &[usize]) -> Vec<Arg> {
    let arg = |&column: &usize| match &rule.head[column] {
        Output::Arg(arg) => arg.clone(),
        _ => Arg::Any,
    };
    columns.iter().map(arg).collect()
}
