//! Running plans over the relations of one evaluation.

mod parallel;
mod remote;
mod repeats;
mod worker;

use std::ops::Range;

pub(crate) use parallel::cores;
use remote::Remote;

use crate::budget::Budget;
use crate::plan::{Plan, Windows};
use crate::relation::Relation;
use crate::rows::Rows;
use crate::store::Store;
use crate::terms::Terms;
use crate::{Error, External};

/// An index into [`Runtime::relations`].
pub(crate) type RelationId = usize;

/// Takes the rows that a plan finds, some at a time and from one thread at a time.
pub(crate) type Sink<'s> = &'s mut (dyn FnMut(&Rows) -> Result<(), Halt> + Send);

/// Why a run ends early.
pub(crate) enum Halt {
    /// The sink wants no more rows.
    Enough,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// One run of a plan.
#[derive(Clone, Copy)]
pub(crate) struct Task<'t, 'a> {
    pub(crate) plan: &'t Plan<'a>,
    pub(crate) windows: &'t Windows,
    /// Rows in this relation need not be reported.
    pub(crate) known: Option<RelationId>,
    /// The number of rows after which the sink is likely to have enough.
    pub(crate) wanted: Option<usize>,
}

impl<'t, 'a> Task<'t, 'a> {
    /// A run that finds every row of `plan`.
    pub(crate) fn whole(plan: &'t Plan<'a>) -> Self {
        Self { plan, windows: &[], known: None, wanted: None }
    }
}

/// The state of one evaluation.
pub(crate) struct Runtime<'a> {
    pub(crate) store: &'a Store,
    pub(crate) terms: &'a Terms<'a>,
    pub(crate) budget: &'a Budget<'a>,
    pub(crate) relations: Vec<Relation<'a>>,
    /// The state of the first relations, which are the external ones, until each is complete.
    remotes: Vec<Option<Remote<'a>>>,
}

impl<'a> Runtime<'a> {
    /// A runtime whose relation `n` is the `n`th of `externals`, each given with its arity.
    pub(crate) fn new(
        store: &'a Store,
        terms: &'a Terms<'a>,
        budget: &'a Budget<'a>,
        externals: impl Iterator<Item = (usize, &'a dyn External)>,
    ) -> Self {
        let (relations, remotes) = externals
            .map(|(arity, external)| (Relation::new(arity, budget), Some(Remote::new(external))))
            .unzip();
        Self { store, terms, budget, relations, remotes }
    }

    pub(crate) fn add_relation(&mut self, arity: usize) -> RelationId {
        self.relations.push(Relation::new(arity, self.budget));
        self.relations.len() - 1
    }

    /// Takes a relation out, which must not be read until it is put back.
    pub(crate) fn take(&mut self, relation: RelationId) -> Relation<'a> {
        std::mem::replace(&mut self.relations[relation], Relation::new(0, self.budget))
    }

    /// The state of `relation`, if some of its rows may still be outside.
    pub(crate) fn remote(&self, relation: RelationId) -> Option<&Remote<'a>> {
        self.remotes.get(relation)?.as_ref()
    }

    /// Passes the rows of `task` to `sink`.
    pub(crate) fn run(&mut self, task: Task<'_, 'a>, sink: Sink<'_>) -> Result<(), Error> {
        let outcome = match (task.wanted, task.plan.driver()) {
            (Some(wanted), Some(driver)) if task.plan.reads_remote => {
                self.run_in_portions(task, driver, wanted, sink)
            }
            _ => self.run_portion(task, None, sink),
        };
        match outcome {
            Ok(()) | Err(Halt::Enough) => Ok(()),
            Err(Halt::Failed(error)) => Err(error),
        }
    }

    /// Runs `task` on some rows of its driver, or on all.
    fn run_portion(
        &mut self,
        task: Task<'_, 'a>,
        portion: Option<Range<usize>>,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        loop {
            self.budget.check()?;
            for &(relation, index) in &task.plan.indexes {
                self.relations[relation].refresh(index);
            }
            if !task.plan.reads_remote || !self.fetch_missing(task, portion.clone())? {
                return parallel::run(self, task, portion, sink);
            }
        }
    }
}
