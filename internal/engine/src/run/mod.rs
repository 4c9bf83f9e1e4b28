//! Running plans over the relations of one evaluation.

mod demand;
mod memo;
mod parallel;
mod pending;
mod repeats;
mod stopwatch;
mod worker;

use std::ops::Range;

pub(crate) use demand::Definition;
pub(crate) use parallel::cores;
use pending::Pending;
use qel_model::{Atom, Literal, Output, Signature};

use crate::Error;
use crate::budget::Budget;
use crate::plan::{Plan, Windows};
use crate::profile::{Profile, Title};
use crate::relation::Relation;
use crate::rows::Rows;
use crate::store::Store;
use crate::value::Terms;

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
#[derive(Clone)]
pub(crate) struct Task<'t, 'a> {
    pub(crate) plan: &'t Plan<'a>,
    pub(crate) windows: &'t Windows,
    /// The rows of the plan's driver to start from, if not all.
    pub(crate) portion: Option<Range<usize>>,
    /// Rows in this relation need not be reported.
    pub(crate) known: Option<RelationId>,
    /// The number of rows after which the sink is likely to have enough.
    pub(crate) wanted: Option<usize>,
}

impl<'t, 'a> Task<'t, 'a> {
    /// A run that finds every row of `plan`.
    pub(crate) fn whole(plan: &'t Plan<'a>) -> Self {
        Self { plan, windows: &[], portion: None, known: None, wanted: None }
    }
}

/// The state of one evaluation.
pub(crate) struct Runtime<'a> {
    pub(crate) store: &'a Store,
    pub(crate) terms: &'a Terms<'a>,
    pub(crate) budget: &'a Budget<'a>,
    pub(crate) relations: Vec<Relation>,
    pub(crate) profile: Option<Profile>,
    /// The predicates of the first relations, whose rows are got as plans turn out to need them.
    on_demand: std::sync::Arc<foldhash::HashMap<Signature, RelationId>>,
    /// The state of each of those, until it is complete.
    pending: Vec<Option<Pending<'a>>>,
}

impl<'a> Runtime<'a> {
    pub(crate) fn new(store: &'a Store, terms: &'a Terms<'a>, profile: Option<Profile>) -> Self {
        let (relations, on_demand, pending) = Default::default();
        Self { store, terms, budget: terms.budget, relations, profile, on_demand, pending }
    }

    pub(crate) fn add_relation(&mut self, arity: usize) -> RelationId {
        self.relations.push(Relation::new(arity, self.budget));
        self.relations.len() - 1
    }

    /// Takes a relation out, which must not be read until it is put back.
    pub(crate) fn take(&mut self, relation: RelationId) -> Relation {
        std::mem::replace(&mut self.relations[relation], Relation::new(0, self.budget))
    }

    /// False when plans are only made, to be shown. Nothing is then derived or fetched.
    pub(crate) fn runs_plans(&self) -> bool {
        self.profile.as_ref().is_none_or(|profile| profile.measures)
    }

    /// `literal` in QEL, if plans will be shown.
    pub(crate) fn spell(&self, literal: &Literal) -> String {
        let spell =
            |profile: &Profile| qel_languages::qel::write_literal(literal, &profile.prefixes);
        self.profile.as_ref().map(spell).unwrap_or_default()
    }

    pub(crate) fn spell_atom(&self, atom: &Atom) -> String {
        self.profile.as_ref().map(|_| self.spell(&atom.clone().into())).unwrap_or_default()
    }

    pub(crate) fn spell_output(&self, output: &Output) -> String {
        let spell = |profile: &Profile| qel_languages::qel::write_output(output, &profile.prefixes);
        self.profile.as_ref().map(spell).unwrap_or_default()
    }

    pub(crate) fn spell_head(&self, predicate: &str, head: &[Output]) -> String {
        let outputs: Vec<_> = head.iter().map(|output| self.spell_output(output)).collect();
        format!("{predicate}({})", outputs.join(", "))
    }

    /// Does `work`, and files the plans that it makes under the `title` of their clause.
    pub(crate) fn titled<T>(
        &mut self,
        title: impl FnOnce(&Self) -> Title,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let title = self.profile.is_some().then(|| title(self));
        let outer = self
            .profile
            .as_mut()
            .zip(title)
            .map(|(it, title)| std::mem::replace(&mut it.title, title));
        let result = work(self);
        if let Some((profile, outer)) = self.profile.as_mut().zip(outer) {
            profile.title = outer;
        }
        result
    }

    /// Passes the rows of `task` to `sink`.
    pub(crate) fn run(&mut self, task: &Task<'_, 'a>, sink: Sink<'_>) -> Result<(), Error> {
        let outcome = match (task.wanted, task.plan.driver()) {
            _ if !self.runs_plans() => Ok(()),
            (Some(wanted), Some(driver)) if task.plan.reads_pending => {
                self.run_in_portions(task, driver, wanted, sink)
            }
            _ => self.run_portion(task, sink),
        };
        match outcome {
            Ok(()) | Err(Halt::Enough) => Ok(()),
            Err(Halt::Failed(error)) => Err(error),
        }
    }

    fn run_portion(&mut self, task: &Task<'_, 'a>, sink: Sink<'_>) -> Result<(), Halt> {
        loop {
            self.budget.check()?;
            for &(relation, index) in &task.plan.indexes {
                self.relations[relation].refresh(index);
            }
            if !task.plan.reads_pending || !self.fetch_missing(task)? {
                return parallel::run(self, task, sink);
            }
        }
    }
}
