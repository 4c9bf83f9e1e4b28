//! Answering one query.

use std::ops::ControlFlow;

use qel_backend::Context;
use qel_model::{Arg, Atom, Operator, Predicate, Query, RowBatch, Signature, encode_term};
use qel_rules::Dependencies;

use crate::answer::{Emit, answer};
use crate::budget::Budget;
use crate::model::Model;
use crate::profile::Profile;
use crate::run::Runtime;
use crate::strategy::suits_on_demand;
use crate::value::Terms;
use crate::{Error, External, Store};

/// Planning a longer query is no brief work.
const MOST_BRIEF_LITERALS: usize = 96;

/// The circumstances in which queries are answered over a store.
pub struct Evaluation<'a> {
    store: &'a Store,
    externals: Vec<(Signature, &'a dyn External)>,
    interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
    context: Context,
}

impl<'a> Evaluation<'a> {
    /// An evaluation over `store` alone, within the default limits.
    pub fn new(store: &'a Store) -> Self {
        Self { store, externals: Vec::new(), interrupt: None, context: Context::default() }
    }

    /// Takes the rows of a named predicate, which must have no rules, from `external`.
    #[must_use]
    pub fn with_external(mut self, signature: Signature, external: &'a dyn External) -> Self {
        self.externals.push((signature, external));
        self
    }

    /// Stops soon after `interrupt` returns true. It is called often, and from several threads.
    #[must_use]
    pub fn with_interrupt(mut self, interrupt: &'a (dyn Fn() -> bool + Sync)) -> Self {
        self.interrupt = Some(interrupt);
        self
    }

    /// Keeps to the deadline, the cancellation and the limits of `context`. The store does not count as memory.
    #[must_use]
    pub fn with_context(mut self, context: &Context) -> Self {
        self.context = context.clone();
        self
    }

    /// Passes the rows of `query`, which has passed [`qel_rules::check`], to `emit` until it breaks.
    ///
    /// This blocks, and uses all cores while the work is large. If the context has a profiler, that
    /// gets the plans with the rows and time of each operator.
    ///
    /// # Errors
    /// Rows that were passed before an error are right, but are not all.
    pub fn run(
        &self,
        query: &Query,
        emit: &mut (impl FnMut(RowBatch) -> ControlFlow<()> + Send),
    ) -> Result<(), Error> {
        let budget = Budget::new(&self.context, self.interrupt, query.goal.columns.len());
        let Some(profiler) = self.context.profiler() else {
            return self.evaluate(query, &budget, None, emit).map(drop);
        };
        let profile = Profile::new(query.prefixes.clone(), true);
        profiler.record(self.evaluate(query, &budget, Some(profile), emit)?);
        Ok(())
    }

    /// The whole answer to `query`, if it takes no more than a moment and so may run on any thread.
    ///
    /// `None` also on any error, for [`run`](Self::run) to report.
    pub fn run_if_brief(&self, query: &Query) -> Option<RowBatch> {
        let literals: usize = query.bodies().map(Vec::len).sum();
        if literals + query.rules.len() > MOST_BRIEF_LITERALS || self.context.profiler().is_some() {
            return None;
        }
        let budget = Budget::new(&self.context, self.interrupt, query.goal.columns.len()).brief();
        let mut answer = RowBatch::new(query.goal.columns.len());
        let mut keep = |rows: RowBatch| {
            if rows.is_full() {
                budget.give_up();
                return ControlFlow::Break(());
            }
            answer = rows;
            ControlFlow::Continue(())
        };
        self.evaluate(query, &budget, None, &mut keep).ok().map(|_| answer)
    }

    /// The plans for `query`: one for each predicate that it would derive, and then the goal's.
    ///
    /// Nothing is derived or fetched, so the sizes of derived predicates are estimates. A run plans
    /// with their real sizes.
    ///
    /// # Errors
    /// When the query calls an unknown function, or is past a limit.
    pub fn explain(&self, query: &Query) -> Result<Vec<Operator>, Error> {
        let budget = Budget::new(&self.context, self.interrupt, query.goal.columns.len());
        let profile = Profile::new(query.prefixes.clone(), false);
        self.evaluate(query, &budget, Some(profile), &mut |_| ControlFlow::Continue(()))
    }

    /// Returns the operators of `profile`.
    fn evaluate(
        &self,
        query: &Query,
        budget: &Budget<'_>,
        profile: Option<Profile>,
        emit: Emit<'_>,
    ) -> Result<Vec<Operator>, Error> {
        let mut query = qel_rules::normalize(query);
        qel_rules::simplify(&mut query);
        let is_on_demand =
            query.rules.is_empty() || suits_on_demand(&Dependencies::of(&query.rules));
        if !is_on_demand {
            query = qel_rules::optimize(query, &|atom| self.estimate(atom, budget));
        }
        let (dependencies, terms) =
            (Dependencies::of(&query.rules), Terms::new(self.store, budget));
        let mut runtime = Runtime::new(self.store, &terms, profile);
        for (signature, external) in &self.externals {
            runtime.add_external(signature.clone(), *external);
        }
        if is_on_demand || !runtime.runs_plans() {
            runtime.add_definitions(&dependencies, is_on_demand);
        }
        let mut model = Model::new(&runtime, &query.prefixes);
        if !is_on_demand && runtime.runs_plans() {
            dependencies.components().iter().try_for_each(|it| model.add(&mut runtime, it))?;
        }
        let mut emit_if_right =
            |rows| if budget.verdict().is_ok() { emit(rows) } else { ControlFlow::Break(()) };
        let outcome = answer(&mut runtime, &model, &query.goal, &mut emit_if_right);
        budget.verdict().and(outcome)?;
        if !runtime.runs_plans() {
            runtime.plan_derivations(&dependencies, !is_on_demand)?;
        }
        Ok(runtime.profile.map(Profile::into_operators).unwrap_or_default())
    }

    /// The rows that match `atom`, where that is cheap to tell.
    fn estimate(&self, atom: &Atom, budget: &Budget<'_>) -> Option<f64> {
        if let Some((_, external)) =
            self.externals.iter().find(|(signature, _)| *signature == atom.signature())
        {
            return Some(external.estimate().rows);
        }
        let (Predicate::Triple, [subject, Arg::Term(property), object]) =
            (&atom.predicate, &atom.args[..])
        else {
            return None;
        };
        let id = |term| self.store.dictionary().find(encode_term(term, &mut String::new()));
        let (column, constant) =
            subject.term().map(|term| (0, term)).or_else(|| Some((1, object.term()?)))?;
        let matches = id(property).zip(id(constant)).map(|(property, constant)| {
            let sorted = self.store.pairs(property).led_by_within(&[column], budget);
            sorted.map(|sorted| sorted.find(&[constant]).len())
        });
        Some(matches.unwrap_or(Ok(0)).ok()? as f64)
    }
}
