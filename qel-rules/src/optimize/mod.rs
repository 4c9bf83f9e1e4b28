//! The rewrites that make evaluation fast.
//!
//! [`simplify`] always pays. [`magic_sets`] and [`restrict`] make rules derive only what is asked for,
//! and the evaluator chooses between them.

mod closure;
mod computed_join;
mod equalities;
mod magic;
mod restrict;

pub use magic::magic_sets;
use qel_model::{Atom, Query};
pub use restrict::{restrict, restrictable_columns};

use crate::{Dependencies, inline};

/// All rewrites for an evaluator that derives every predicate whole, with `estimate` as in [`magic_sets`].
pub fn optimize(mut query: Query, estimate: &dyn Fn(&Atom) -> Option<f64>) -> Query {
    // Only the goal's own joins can stop at a limit. Inlining into a recursion would repeat work.
    let stops_early = query.goal.limit.is_some() && query.goal.order.is_empty();
    if stops_early
        && !Dependencies::of(&query.rules).components().iter().any(|it| it.is_recursive())
    {
        query = inline(&query);
    }
    simplify(&mut query);
    magic_sets(&query, estimate).unwrap_or(query)
}

/// Applies the rewrites that need no statistics, in their order, to a checked query in normal form.
pub fn simplify(query: &mut Query) {
    equalities::pin(query);
    computed_join::separate_sides(query);
    closure::linearize(query);
}
