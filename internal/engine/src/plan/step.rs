//! The instructions of a plan.
//!
//! Each step runs those after it once for every row that it lets through. Nested bodies lie in
//! line, so a distance counts the steps to skip. `a(X), b*(X, Y), not c(Y)` becomes:
//!
//! ```text
//! Match a   Optional(2)   Match b   Matched   Clear(Y)   Exists(2, negated)   Match c   Found   Emit
//! ```

use std::sync::Arc;

use super::Access;
use crate::clause::{Constraint, Slot, Slots, Source, Test};
use crate::expression::Compiled;

#[expect(clippy::large_enum_variant, reason = "most steps are matches, read in the inner loop")]
pub(crate) enum Step<'a> {
    /// Goes on once for each matching row.
    Match(Access<'a>),
    /// Binds one variable that several patterns constrain. It walks whichever has the fewest
    /// candidates and probes the others, which keeps cyclic joins fast on skewed data.
    Intersect(Vec<Branch<'a>>),
    Range(Box<RangeScan<'a>>),
    /// Gives the variable of an equality the value of its operand, and goes on. If that value is no
    /// key, because other terms equal it too, it goes on `fallback` steps later instead.
    Key {
        constraint: Constraint,
        fallback: usize,
    },
    /// Goes on if the test holds. `binds` says that it fills its output and does not check it.
    Test {
        test: Test<'a>,
        binds: bool,
    },
    Assign {
        target: Slot,
        value: Arc<Compiled>,
    },
    Copy {
        from: Slot,
        to: Slot,
    },
    /// Goes on if both slots hold the same term.
    Same([Slot; 2]),
    /// Goes on twice: with the next step, and this many steps later.
    Fork(usize),
    Jump(usize),
    /// Goes on once if the next `len` steps find a match or, when negated, if they find none.
    Exists {
        len: usize,
        negated: bool,
    },
    /// Ends the steps of an `Exists`.
    Found,
    /// Runs the next `len` steps, and if they find no match goes on after them, at a `Clear`.
    Optional {
        flag: Slot,
        len: usize,
    },
    /// Ends the steps of an `Optional`, and skips its `Clear`.
    Matched {
        flag: Slot,
    },
    /// Sets slots to null.
    Clear(Slots),
    /// Stops if the slots that still matter have had these values before.
    Distinct {
        memo: usize,
        live: Vec<Slot>,
    },
    /// Never goes on.
    Fail,
    /// Charges the time from here on to a line of the plan's report.
    Enter(usize),
    /// Counts a row for a line of the plan's report.
    Leave(usize),
    /// Ends the plan with an output row.
    Emit,
}

pub(crate) struct Branch<'a> {
    pub(crate) walk: Access<'a>,
    pub(crate) probe: Access<'a>,
}

/// Goes on for each row whose value in `column` the constraints allow.
pub(crate) struct RangeScan<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) column: usize,
    pub(crate) constraints: Vec<Constraint>,
    /// What to take from each row.
    pub(crate) access: Access<'a>,
}

impl<'a> Step<'a> {
    /// The access of a step that may read a pending relation.
    pub(crate) fn access(&self) -> Option<&Access<'a>> {
        match self {
            Self::Match(access) => Some(access),
            Self::Range(scan) => Some(&scan.access),
            _ => None,
        }
    }
}
