//! The relations whose rows are fetched or derived only for the keys that a plan looks up.
//!
//! A plan that reads one first runs without output, to collect the keys whose rows are missing. It
//! goes no further with the rows that wait for them. Once they are there it runs again, until nothing
//! is missing. Local work is repeated so that requests can be few and large.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use qel_model::{RowBatch, Signature};
use smallvec::SmallVec;

use super::worker::{Shared, Worker};
use super::{Definition, Halt, RelationId, Runtime, Sink, Task};
use crate::clause::{Pattern, Slots, Source};
use crate::plan::{Access, Path};
use crate::relation::Relation;
use crate::rows::{Id, Rows};
use crate::{Error, Estimate, External, Keys};

/// The fewest driver rows in the first portion under a limit.
const FIRST_PORTION: usize = 32;

/// A relation that is not complete.
pub(super) struct Pending<'a> {
    pub(super) origin: Origin<'a>,
    /// The keys whose rows are here.
    asked: Vec<KeySet>,
    pub(super) times_asked: usize,
}

pub(super) enum Origin<'a> {
    External(&'a dyn External, Estimate),
    Rules(Definition<'a>),
}

/// Values of some columns of a relation. Without columns, they stand for all its rows.
pub(super) struct KeySet {
    pub(super) relation: RelationId,
    pub(super) columns: Slots,
    pub(super) keys: Relation,
}

impl Pending<'_> {
    /// Whether the rows with `key` in `columns` are here, because it or a part of it was asked for.
    pub(super) fn covers(&self, columns: &[usize], key: &[Id]) -> bool {
        self.asked.iter().any(|asked| {
            let part = asked
                .columns
                .iter()
                .map(|column| Some(key[columns.iter().position(|it| it == column)?]));
            part.collect::<Option<SmallVec<[Id; 4]>>>()
                .is_some_and(|part| asked.keys.find(&part).is_some())
        })
    }
}

impl<'a> Runtime<'a> {
    /// Gives `signature` a relation with the rows of `external`. This comes before all other relations.
    pub(crate) fn add_external(&mut self, signature: Signature, external: &'a dyn External) {
        self.add_pending(signature, Origin::External(external, external.estimate()));
    }

    pub(super) fn add_pending(&mut self, signature: Signature, origin: Origin<'a>) {
        let relation = self.add_relation(signature.arity);
        self.pending.resize_with(relation, || None);
        self.pending.push(Some(Pending { origin, asked: Vec::new(), times_asked: 0 }));
        Arc::make_mut(&mut self.on_demand).insert(signature, relation);
    }

    /// The predicates that were given such relations.
    pub(crate) fn on_demand(&self) -> impl Iterator<Item = (&Signature, RelationId)> {
        self.on_demand.iter().map(|(signature, relation)| (signature, *relation))
    }

    pub(super) fn pending(&self, relation: RelationId) -> Option<&Pending<'a>> {
        self.pending.get(relation)?.as_ref()
    }

    /// The size of `relation`, if some of its rows may still be outside.
    pub(crate) fn estimate(&self, relation: RelationId) -> Option<&Estimate> {
        let Origin::External(_, estimate) = &self.pending(relation)?.origin else { return None };
        Some(estimate)
    }

    /// Whether all rows are here that have the constants of `pattern`.
    pub(crate) fn is_derived_for(&self, pattern: &Pattern<'_>, constants: &[Option<Id>]) -> bool {
        let Source::Derived(relation) = pattern.source else { return true };
        self.pending(relation).is_none_or(|pending| {
            let (columns, key) = constant_key(pattern, constants);
            pending.covers(&columns, &key)
        })
    }

    /// Gets all rows that have the constants of `pattern`.
    pub(crate) fn derive_for(
        &mut self,
        pattern: &Pattern<'_>,
        constants: &[Option<Id>],
    ) -> Result<(), Error> {
        let Source::Derived(relation) = pattern.source else { return Ok(()) };
        let (columns, key) = constant_key(pattern, constants);
        let mut keys = Relation::new(key.len(), self.budget);
        keys.insert(&key)?;
        self.complete(KeySet { relation, columns, keys })
    }

    pub(crate) fn derive_whole(&mut self, relation: RelationId) -> Result<(), Error> {
        self.complete(KeySet {
            relation,
            columns: Slots::new(),
            keys: Relation::new(0, self.budget),
        })
    }

    /// Gets the rows that `task` would miss, and says whether there were any.
    pub(super) fn fetch_missing(&mut self, task: &Task<'_, 'a>) -> Result<bool, Halt> {
        let shared =
            Shared { runtime: self, task, halted: &AtomicBool::new(false), deliver: &|_| Ok(()) };
        let missing = Worker::new(&shared).collect_missing_keys()?;
        let missed = !missing.is_empty();
        missing.into_iter().try_for_each(|keys| self.complete(keys))?;
        Ok(missed)
    }

    /// Runs `task` on ever larger portions of its driver, so that a limit spares most requests.
    pub(super) fn run_in_portions(
        &mut self,
        task: &Task<'_, 'a>,
        driver: &Access<'a>,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        let mut incoming = match driver.pending.and_then(|it| Some((it, &self.pending(it)?.origin)))
        {
            Some((relation, &Origin::External(external, _))) => {
                Some((relation, external.fetch(None).map_err(Error::External)?.batches))
            }
            Some((_, Origin::Rules(_))) => return self.run_portion(task, sink),
            None => None,
        };
        let mut rows = match driver.path {
            Path::Sorted(sorted) => sorted
                .find(&driver.key.iter().map(|&slot| task.plan.initial[slot]).collect::<Vec<_>>()),
            _ => 0..0,
        };
        let mut size = wanted.saturating_mul(2).max(FIRST_PORTION);
        loop {
            if let Path::Scan(relation) = driver.path {
                rows.end = self.relations[relation].len();
            }
            if !rows.is_empty() {
                let portion = rows.start..rows.end.min(rows.start.saturating_add(size));
                (rows.start, size) = (portion.end, size.saturating_mul(4));
                self.run_portion(&Task { portion: Some(portion), ..task.clone() }, sink)?;
                continue;
            }
            let Some((relation, batches)) = &mut incoming else { return Ok(()) };
            let Some(batch) = batches.next() else { return Ok(()) };
            self.absorb(*relation, &batch.map_err(Error::External)?)?;
        }
    }

    /// Gets the rows for `missing`, and notes that they are here.
    fn complete(&mut self, missing: KeySet) -> Result<(), Error> {
        let relation = missing.relation;
        let done = match self.pending(relation).map(|pending| &pending.origin) {
            None => return Ok(()),
            Some(&Origin::External(external, _)) => self.fetch(external, missing)?,
            Some(Origin::Rules(definition)) => self.derive(&definition.clone(), missing)?,
        };
        let state = &mut self.pending[relation];
        let Some((pending, done)) = state.as_mut().zip(done) else {
            *state = None;
            return Ok(());
        };
        pending.times_asked += 1;
        match pending.asked.iter_mut().find(|asked| asked.columns == done.columns) {
            Some(asked) => asked.keys.extend(done.keys.rows())?,
            None => pending.asked.push(done),
        }
        Ok(())
    }

    /// Returns the keys whose rows it got, or `None` if it got all.
    fn fetch(&mut self, external: &dyn External, missing: KeySet) -> Result<Option<KeySet>, Error> {
        let KeySet { relation, columns, keys } = &missing;
        let mut rows = RowBatch::new(columns.len());
        keys.rows().iter().for_each(|key| rows.push(key.iter().map(|&id| self.terms.get(id))));
        let fetched = external
            .fetch((!columns.is_empty()).then_some(Keys { columns, rows: &rows }))
            .map_err(Error::External)?;
        for batch in fetched.batches {
            self.absorb(*relation, &batch.map_err(Error::External)?)?;
        }
        Ok((!fetched.whole && !columns.is_empty()).then_some(missing))
    }

    fn absorb(&mut self, relation: RelationId, batch: &RowBatch) -> Result<(), Error> {
        let mut rows = Rows::new(self.relations[relation].rows().arity());
        if batch.width() != rows.arity() && !batch.is_empty() {
            let (width, arity) = (batch.width(), rows.arity());
            return Err(Error::External(
                format!("rows of {width} cells arrived where {arity} were expected").into(),
            ));
        }
        batch
            .rows()
            .for_each(|row| rows.push(row.cells().map(|cell| self.terms.intern_cell(cell))));
        self.relations[relation].extend(&rows)?;
        self.budget.check()
    }
}

fn constant_key(pattern: &Pattern<'_>, constants: &[Option<Id>]) -> (Slots, SmallVec<[Id; 4]>) {
    (
        pattern.columns(|slot| constants[slot].is_some()),
        pattern.slots().filter_map(|it| constants[it]).collect(),
    )
}
