//! How a clause is run: its literals in a cheap order, each with its way into the data.

mod access;
mod order;
mod steps;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use access::{Access, Path};

use crate::clause::{Clause, Slot, Test};
use crate::expression::Compiled;
use crate::rows::{Id, NULL};
use crate::run::{RelationId, Runtime};

/// For each pattern of a clause, the rows of its relation that take part. Patterns past its end see all.
pub(crate) type Windows = [Option<Range<usize>>];

/// Nested loops that find the rows of a clause.
pub(crate) struct Plan<'a> {
    pub(crate) steps: Vec<Step<'a>>,
    /// The slots before the first step: constants, and null elsewhere.
    pub(crate) initial: Vec<Id>,
    pub(crate) outputs: Vec<Slot>,
    /// Whether the same output row can be found twice.
    pub(crate) may_repeat: bool,
    /// The hash indexes to refresh before a run.
    pub(crate) indexes: Vec<(RelationId, usize)>,
    /// Whether some rows may have to be fetched first.
    pub(crate) reads_remote: bool,
}

pub(crate) enum Step<'a> {
    /// Goes on once for each matching row.
    Match(Access<'a>),
    /// Binds one variable that several patterns constrain. It walks whichever has the fewest
    /// candidates and probes the others, which keeps cyclic joins fast on skewed data.
    Intersect(Vec<Branch<'a>>),
    /// Goes on if the test holds. `binds` says that it fills its output and does not check it.
    Test {
        test: Test<'a>,
        binds: bool,
    },
    /// Goes on once if `steps` find a match or, when negated, if they find none.
    Exists {
        steps: Vec<Step<'a>>,
        negated: bool,
    },
    Optional {
        matches: Access<'a>,
        rules_out_null: Option<Access<'a>>,
    },
    Assign {
        target: Slot,
        inputs: Vec<Slot>,
        value: Arc<Compiled<'a>>,
    },
    /// Stops if the slots that still matter have had these values before.
    Distinct {
        memo: usize,
        live: Vec<Slot>,
    },
    /// Ends the steps of an `Exists`.
    Found,
    /// Ends the plan with an output row.
    Emit,
}

impl Step<'_> {
    /// Whether it has an access that `is_meant` accepts.
    pub(crate) fn reads(&self, is_meant: &impl Fn(&Access<'_>) -> bool) -> bool {
        match self {
            Self::Match(access) => is_meant(access),
            Self::Intersect(branches) => branches.iter().any(|branch| is_meant(&branch.walk)),
            Self::Exists { steps, .. } => steps.iter().any(|step| step.reads(is_meant)),
            Self::Optional { matches, rules_out_null } => {
                is_meant(matches) || rules_out_null.as_ref().is_some_and(is_meant)
            }
            Self::Test { .. } | Self::Assign { .. } | Self::Distinct { .. } => false,
            Self::Found | Self::Emit => false,
        }
    }
}

pub(crate) struct Branch<'a> {
    pub(crate) walk: Access<'a>,
    pub(crate) probe: Access<'a>,
}

impl<'a> Plan<'a> {
    /// Plans `clause` for the present sizes of its relations, starting at pattern `first` if given.
    pub(crate) fn new(
        clause: &Clause<'a>,
        runtime: &mut Runtime<'a>,
        windows: &Windows,
        first: Option<usize>,
    ) -> Self {
        let mut compiler = steps::Compiler::new(clause, runtime);
        let (steps, may_repeat) = compiler.clause(windows, first);
        Self {
            steps,
            may_repeat,
            initial: clause.constants.iter().map(|constant| constant.unwrap_or(NULL)).collect(),
            outputs: clause.outputs.clone(),
            indexes: compiler.paths.indexes,
            reads_remote: compiler.paths.reads_remote,
        }
    }

    /// The outermost loop, if its rows are adjacent and so can be shared out or taken in portions.
    pub(crate) fn driver(&self) -> Option<&Access<'a>> {
        match self.steps.first() {
            Some(Step::Match(access))
                if !access.once && matches!(access.path, Path::Sorted(_) | Path::Scan(_)) =>
            {
                Some(access)
            }
            _ => None,
        }
    }
}
