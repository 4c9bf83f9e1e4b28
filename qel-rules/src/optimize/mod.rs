//! The rewrites that make bottom-up evaluation fast, in the order that they apply.

mod closure;
mod equalities;
mod magic;

use qel_model::{Atom, Query};

use crate::{Dependencies, inline};

/// Rewrites a checked query in normal form into one with the same answer that derives fewer rows.
///
/// `estimate` gives the number of rows that match an atom without rules, where the caller knows it.
/// The constants of the query, and the atoms with few rows, then decide which rows the rules derive.
pub fn optimize(mut query: Query, estimate: &dyn Fn(&Atom) -> Option<f64>) -> Query {
    // Only the goal's own joins can stop at a limit. Inlining into a recursion would repeat work.
    let stops_early = query.goal.limit.is_some() && query.goal.order.is_empty();
    if stops_early
        && !Dependencies::of(&query.rules)
            .components()
            .iter()
            .any(|component| component.is_recursive())
    {
        query = inline(&query);
    }
    equalities::pin(&mut query);
    closure::linearize(&mut query);
    magic::rewrite(&query, estimate).unwrap_or(query)
}
