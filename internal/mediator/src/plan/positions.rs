//! What follows for a predicate from where a query calls it.
//!
//! In `?(X) :- part1(X), not part2(X) .` all rows of `part1` are needed. `part2` is read
//! non-monotonically: if some of its rows are missing, the answer gains wrong ones.

use std::collections::BTreeSet;

use qel_model::{Goal, Literal, Query, Signature};
use qel_rules::{Dependencies, Use, uses};

use crate::pattern::{Pattern, atoms};

/// Whether missing triples can make rows of `query` wrong, and not only missing.
pub(crate) fn reads_data_non_monotonically(query: &Query) -> bool {
    let non_monotonic = non_monotonic(query);
    atoms(query)
        .any(|atom| Pattern::of(atom).is_some() && non_monotonic.contains(&atom.signature()))
}

/// The predicates that are under a negation, an outer join, an aggregate or an ordered limit.
pub(super) fn non_monotonic(query: &Query) -> BTreeSet<Signature> {
    let (dependencies, goal) = (Dependencies::of(&query.rules), &query.goal);
    let ranks = !goal.order.is_empty() && (goal.limit.is_some() || goal.offset > 0);
    let mut seen = BTreeSet::new();
    let mut pending = vec![(&goal.body, goal.aggregates() || ranks)];
    while let Some((body, non_monotonic)) = pending.pop() {
        for (atom, used) in uses(body) {
            let non_monotonic = non_monotonic || used != Use::Positive;
            if seen.insert((non_monotonic, atom.signature())) {
                let rules = dependencies.rules(&atom.signature()).iter();
                pending
                    .extend(rules.map(|rule| (&rule.body, non_monotonic || rule.needs_all_rows())));
            }
        }
    }
    seen.into_iter()
        .filter_map(|(non_monotonic, signature)| non_monotonic.then_some(signature))
        .collect()
}

/// The predicates that the goal reaches with nothing to join them with, and needs every row of.
pub(super) fn needs_all_rows(query: &Query) -> BTreeSet<Signature> {
    let (dependencies, goal) = (Dependencies::of(&query.rules), &query.goal);
    let mut whole = BTreeSet::new();
    let mut pending = if may_stop_early(goal) { Vec::new() } else { vec![&goal.body] };
    while let Some(body) = pending.pop() {
        let mut required =
            body.iter().filter(|l| matches!(l, Literal::Atom(_) | Literal::Table(_)));
        if let (Some(Literal::Atom(atom)), None) = (required.next(), required.next())
            && atom.args.iter().all(|arg| arg.term().is_none())
            && whole.insert(atom.signature())
        {
            let rules = dependencies.rules(&atom.signature()).iter();
            pending.extend(rules.filter(|rule| !rule.is_volatile()).map(|rule| &rule.body));
        }
    }
    whole
}

/// Whether `goal` can be answered from some of its body's rows.
pub(super) fn may_stop_early(goal: &Goal) -> bool {
    goal.columns.is_empty() || (goal.limit.is_some() && goal.order.is_empty() && !goal.aggregates())
}
