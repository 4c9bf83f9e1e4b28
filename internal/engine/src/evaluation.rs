//! Answering one query.

use std::collections::HashSet;
use std::ops::ControlFlow;

use qel_backend::Context;
use qel_model::{Arg, Atom, Predicate, Query, RowBatch, Signature, encode_term};
use qel_rules::Dependencies;

use crate::answer::answer;
use crate::budget::Budget;
use crate::model::Model;
use crate::run::Runtime;
use crate::terms::Terms;
use crate::{Error, External, Store};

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
    /// This blocks, and uses all cores while the work is large.
    ///
    /// # Errors
    /// Rows that were passed before an error are right, but are not all.
    pub fn run(
        &self,
        query: &Query,
        emit: &mut (impl FnMut(RowBatch) -> ControlFlow<()> + Send),
    ) -> Result<(), Error> {
        let mut query =
            qel_rules::optimize(qel_rules::normalize(query), &|atom| self.estimate(atom));
        // A repeated key decides nothing, and would be ranked again.
        let mut ordered = HashSet::new();
        query.goal.order.retain(|key| ordered.insert(key.column));
        let budget = Budget::new(&self.context, self.interrupt, query.goal.columns.len());
        let terms = Terms::new(self.store.dictionary(), &budget);
        let externals =
            self.externals.iter().map(|(signature, external)| (signature.arity, *external));
        let mut runtime = Runtime::new(self.store, &terms, &budget, externals);
        let mut model = Model::new(
            self.externals.iter().map(|(signature, _)| signature.clone()),
            &query.prefixes,
        );
        for component in Dependencies::of(&query.rules).components() {
            model.add(&mut runtime, component)?;
        }
        let mut emit_if_right =
            |rows| if budget.verdict().is_ok() { emit(rows) } else { ControlFlow::Break(()) };
        let outcome = answer(&mut runtime, &model, &query.goal, &mut emit_if_right);
        budget.verdict().and(outcome)
    }

    /// The rows that match `atom`, where that is cheap to tell.
    fn estimate(&self, atom: &Atom) -> Option<f64> {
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
            self.store.pairs(property).led_by(&[column]).find(&[constant]).len()
        });
        Some(matches.unwrap_or(0) as f64)
    }
}
