#![doc = include_str!("../README.md")]

mod answer_graph;
mod check;
mod dependencies;
mod inference;
mod names;
mod needs;
mod normalize;
mod now;
mod nulls;
mod optimize;
mod pending;
mod scope;
mod unfold;
mod unify;

pub use answer_graph::answer_graph;
pub use check::{check, check_within, warnings};
pub use dependencies::{Component, Dependencies, Use, prune, uses};
pub use inference::{Inference, Regime};
pub use names::Names;
pub use needs::needs;
pub use normalize::normalize;
pub use now::with_now;
pub use nulls::Nulls;
pub use optimize::{magic_sets, optimize, restrict, restrictable_columns, simplify};
pub use pending::PendingChanges;
pub use scope::{bound_variables, required_variables, visible_variables};
pub use unfold::{Branches, Clause, TooManyBranches, Unfolder, inline};
pub use unify::Substitution;
