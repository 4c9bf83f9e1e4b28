//! What follows for a predicate from where a query calls it.

use std::collections::BTreeSet;

use qel_model::{Goal, Literal, Query, Signature};
use qel_rules::{Dependencies, Use, uses};

use crate::pattern::{Pattern, atoms};

/// Whether missing triples can make rows of `query` wrong, and not only missing.
pub(crate) fn reads_fragilely(query: &Query) -> bool {
    let fragile = fragile(query);
    atoms(query).any(|atom| Pattern::of(atom).is_some() && fragile.contains(&atom.signature()))
}

/// The predicates that are under a negation, an outer join, an aggregate or an ordered limit.
pub(super) fn fragile(query: &Query) -> BTreeSet<Signature> {
    let (dependencies, goal) = (Dependencies::of(&query.rules), &query.goal);
    let ranks = !goal.order.is_empty() && (goal.limit.is_some() || goal.offset > 0);
    let mut seen = BTreeSet::new();
    let mut pending = vec![(&goal.body, goal.aggregates() || ranks)];
    while let Some((body, fragile)) = pending.pop() {
        for (atom, used) in uses(body) {
            let fragile = fragile || used != Use::Positive;
            if seen.insert((fragile, atom.signature())) {
                let rules = dependencies.rules(&atom.signature()).iter();
                pending.extend(rules.map(|rule| (&rule.body, fragile || rule.aggregates())));
            }
        }
    }
    seen.into_iter().filter_map(|(fragile, signature)| fragile.then_some(signature)).collect()
}

/// The predicates that the goal reaches with nothing to join them with, and needs every row of.
pub(super) fn wanted_whole(query: &Query) -> BTreeSet<Signature> {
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
            pending.extend(dependencies.rules(&atom.signature()).iter().map(|rule| &rule.body));
        }
    }
    whole
}

/// Whether `goal` can be answered from some of its body's rows.
pub(super) fn may_stop_early(goal: &Goal) -> bool {
    goal.columns.is_empty() || (goal.limit.is_some() && goal.order.is_empty() && !goal.aggregates())
}
