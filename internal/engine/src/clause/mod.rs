//! A rule or goal with its names resolved: variables and constants are slots, predicates are tables.
//!
//! The literals become items that may run in any order in which each has its inputs.

mod builder;
mod calls;
mod constraint;
mod test;

use std::sync::Arc;

pub(crate) use constraint::{Comparison, Constraint};
use qel_model::Signature;
use smallvec::SmallVec;
pub(crate) use test::Test;

use crate::expression::Compiled;
use crate::rows::Id;
use crate::run::RelationId;
use crate::store::Table;

/// A place in the row of values that a join fills in. Constants have one too, so keys are all alike.
pub(crate) type Slot = usize;

pub(crate) type Slots = SmallVec<[Slot; 4]>;

/// Finds the relation that a call reads, given the number of `not`s around it.
pub(crate) type Resolve<'r> = &'r dyn Fn(&Signature, usize) -> Option<RelationId>;

pub(crate) struct Clause<'a> {
    /// Each slot's constant, or `None` for a variable.
    pub(crate) constants: Vec<Option<Id>>,
    pub(crate) body: Body<'a>,
    pub(crate) outputs: Vec<Slot>,
    /// The number of items, nested ones included.
    pub(crate) item_count: usize,
}

/// A conjunction.
#[derive(Default)]
pub(crate) struct Body<'a> {
    pub(crate) items: Vec<Item<'a>>,
    /// What its tests imply for single variables, in a form that an index can serve.
    pub(crate) constraints: Vec<Constraint>,
}

pub(crate) struct Item<'a> {
    pub(crate) kind: Kind<'a>,
    /// The variables that must have a value, or null, before it runs.
    pub(crate) inputs: Slots,
    /// The variables that it fills, or checks if they are filled already.
    pub(crate) binds: Slots,
    /// Different for each item of a clause.
    pub(crate) number: usize,
    /// The literal in QEL, if a plan will be shown.
    pub(crate) text: String,
}

pub(crate) enum Kind<'a> {
    Pattern(Pattern<'a>),
    Test(Test<'a>),
    Assign(Slot, Arc<Compiled>),
    /// Unifies an argument of a call with the head of an expanded rule. If `is_symmetric`, the
    /// argument may also give the head its value.
    Unify {
        head: Slot,
        argument: Slot,
        is_symmetric: bool,
    },
    Not(Body<'a>),
    Optional(Box<Optional<'a>>),
}

pub(crate) struct Optional<'a> {
    pub(crate) matches: Body<'a>,
    /// For a relation with undefined rows, the matches that forbid a row of nulls.
    pub(crate) rules_out_null: Option<Body<'a>>,
    /// Where a run notes that there was a match.
    pub(crate) flag: Slot,
}

pub(crate) struct Pattern<'a> {
    pub(crate) source: Source<'a>,
    /// `None` is `_`.
    pub(crate) cells: SmallVec<[Option<Slot>; 4]>,
    /// The rules of a predicate that has not been derived.
    pub(crate) expansion: Option<Box<Expansion<'a>>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Stored(&'a Table),
    Derived(RelationId),
}

/// The bodies of a predicate's rules, with the arguments of one call for their heads.
pub(crate) struct Expansion<'a> {
    pub(crate) branches: Vec<Body<'a>>,
    pub(crate) shape: Shape,
}

/// How the matches of an expansion relate to the rows of the call.
pub(crate) enum Shape {
    /// They are the rows, so the branches can run in the call's place. `tag` is an argument for
    /// which each has another constant. The other shapes only serve estimates.
    Union { tag: Option<Slot> },
    /// The rows are their groups by `keys`, if any, and at most `limit` of those.
    Reduced { keys: Option<Slots>, limit: Option<u64> },
    /// They are the first round of a recursion.
    Recursive,
}

impl Item<'_> {
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> + Clone {
        self.inputs.iter().chain(&self.binds).copied()
    }

    pub(crate) fn is_ready(&self, is_bound: impl Fn(Slot) -> bool) -> bool {
        match self.kind {
            Kind::Unify { head, argument, is_symmetric: true } => {
                is_bound(head) || is_bound(argument)
            }
            _ => self.inputs.iter().all(|&slot| is_bound(slot)),
        }
    }

    pub(crate) fn is_volatile(&self) -> bool {
        matches!(&self.kind, Kind::Assign(_, value) | Kind::Test(Test::Condition(value)) if value.is_volatile)
    }
}

impl<'a> Kind<'a> {
    /// The bodies inside it.
    pub(crate) fn bodies(&self) -> impl Iterator<Item = &Body<'a>> {
        let (first, others) = match self {
            Self::Pattern(Pattern { expansion: Some(expansion), .. }) => {
                (None, &expansion.branches[..])
            }
            Self::Not(body) => (Some(body), &[][..]),
            Self::Optional(optional) => {
                (Some(&optional.matches), optional.rules_out_null.as_slice())
            }
            _ => (None, &[][..]),
        };
        first.into_iter().chain(others)
    }
}

impl Pattern<'_> {
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> + Clone {
        self.cells.iter().flatten().copied()
    }

    /// The columns whose slots `is_meant` accepts.
    pub(crate) fn columns(&self, is_meant: impl Fn(Slot) -> bool) -> Slots {
        (0..self.cells.len()).filter(|&column| self.cells[column].is_some_and(&is_meant)).collect()
    }
}
