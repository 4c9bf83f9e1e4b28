//! Fetching the rows of external relations.
//!
//! A plan that reads them is first rehearsed without output. That notes the keys whose rows are
//! missing, and goes no further with the rows that wait for them. After a fetch it is rehearsed
//! again, until nothing is missing. Local work is repeated so that requests can be few and large.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use qel_model::RowBatch;
use smallvec::SmallVec;

use super::worker::{Shared, Worker};
use super::{Halt, RelationId, Runtime, Sink, Task};
use crate::plan::{Access, Path};
use crate::relation::Relation;
use crate::rows::{Id, Rows};
use crate::{Error, Estimate, External, Keys};

/// The fewest driver rows in the first portion under a limit.
const FIRST_PORTION: usize = 32;

/// An external relation that has not been fetched whole.
pub(crate) struct Remote<'a> {
    external: &'a dyn External,
    pub(crate) estimate: Estimate,
    asked: Vec<KeySet<'a>>,
}

/// Values of some columns of an external relation.
pub(super) struct KeySet<'a> {
    pub(super) relation: RelationId,
    pub(super) columns: Vec<usize>,
    pub(super) keys: Relation<'a>,
}

impl<'a> Remote<'a> {
    pub(super) fn new(external: &'a dyn External) -> Self {
        Self { external, estimate: external.estimate(), asked: Vec::new() }
    }

    /// Whether the rows with `key` in `columns` are here, because it or a part of it was asked for.
    pub(super) fn covers(&self, columns: &[usize], key: &[Id]) -> bool {
        self.asked.iter().any(|asked| {
            let part = asked
                .columns
                .iter()
                .map(|column| Some(key[columns.iter().position(|other| other == column)?]));
            part.collect::<Option<SmallVec<[Id; 4]>>>()
                .is_some_and(|part| asked.keys.find(&part).is_some())
        })
    }
}

impl<'a> Runtime<'a> {
    /// Rehearses `task`, fetches what it missed, and says whether it missed anything.
    pub(super) fn fetch_missing(
        &mut self,
        task: Task<'_, 'a>,
        portion: Option<Range<usize>>,
    ) -> Result<bool, Halt> {
        let shared =
            Shared { runtime: self, task, halted: &AtomicBool::new(false), deliver: &|_| Ok(()) };
        let missing = Worker::new(&shared).rehearse(portion)?;
        let missed = !missing.is_empty();
        missing.into_iter().try_for_each(|keys| self.fetch(keys))?;
        Ok(missed)
    }

    /// Runs `task` on ever larger portions of its driver, so that a limit spares most requests.
    pub(super) fn run_in_portions(
        &mut self,
        task: Task<'_, 'a>,
        driver: &Access<'a>,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        let mut incoming = match driver
            .remote
            .and_then(|relation| Some((relation, self.remote(relation)?.external)))
        {
            Some((relation, external)) => {
                Some((relation, external.fetch(None).map_err(Error::External)?.batches))
            }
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
                self.run_portion(task, Some(portion), sink)?;
                continue;
            }
            let Some((relation, batches)) = &mut incoming else { return Ok(()) };
            let Some(batch) = batches.next() else { return Ok(()) };
            self.absorb(*relation, &batch.map_err(Error::External)?)?;
        }
    }

    fn fetch(&mut self, missing: KeySet<'a>) -> Result<(), Error> {
        let KeySet { relation, columns, keys } = &missing;
        let Some(remote) = self.remote(*relation) else { return Ok(()) };
        let mut rows = RowBatch::new(columns.len());
        keys.rows().iter().for_each(|key| rows.push(key.iter().map(|&id| self.terms.get(id))));
        let external = remote.external;
        let fetched = external
            .fetch((!columns.is_empty()).then_some(Keys { columns, rows: &rows }))
            .map_err(Error::External)?;
        for batch in fetched.batches {
            self.absorb(*relation, &batch.map_err(Error::External)?)?;
        }
        let state = &mut self.remotes[*relation];
        match state.as_mut().filter(|_| !fetched.whole && !columns.is_empty()) {
            None => *state = None,
            Some(remote) => match remote.asked.iter_mut().find(|asked| asked.columns == *columns) {
                Some(asked) => asked.keys.extend(keys.rows())?,
                None => remote.asked.push(missing),
            },
        }
        Ok(())
    }

    fn absorb(&mut self, relation: RelationId, batch: &RowBatch) -> Result<(), Error> {
        let mut rows = Rows::new(self.relations[relation].rows().arity());
        if batch.width() != rows.arity() && !batch.is_empty() {
            return Err(Error::External(
                format!(
                    "rows of {} cells arrived where {} were expected",
                    batch.width(),
                    rows.arity()
                )
                .into(),
            ));
        }
        batch
            .rows()
            .for_each(|row| rows.push(row.cells().map(|cell| self.terms.intern_cell(cell))));
        self.relations[relation].extend(&rows)?;
        self.budget.check()
    }
}
