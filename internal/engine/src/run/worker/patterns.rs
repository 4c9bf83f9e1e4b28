//! The loops over the rows of tables.

use std::ops::ControlFlow::Continue;
use std::ops::Range;

use super::{Flow, Shared, Worker};
use crate::Error;
use crate::clause::Source;
use crate::plan::{Access, Branch, Path, RangeScan, Step};
use crate::relation::Chain;
use crate::rows::{Id, NULL, Rows};

/// Candidates between two looks at the budget.
const CHECK_EVERY: usize = 1 << 12;

/// The rows that have a key.
struct Candidates<'w> {
    rows: &'w Rows,
    range: Range<usize>,
    /// If present, only these of `range`.
    chain: Option<Chain<'w>>,
}

impl<'w> Candidates<'w> {
    fn at_most(&self) -> usize {
        self.chain.as_ref().map_or(self.range.len(), ExactSizeIterator::len)
    }

    #[inline]
    fn next(&mut self) -> Option<&'w [Id]> {
        let row = match &mut self.chain {
            None => self.range.next(),
            Some(chain) => chain.find(|row| self.range.contains(row)),
        };
        row.map(|row| self.rows.get(row))
    }
}

impl<'w, 'a> Worker<'w, 'a> {
    /// The rows of the plan's driver, if it has one.
    pub(in crate::run) fn driver_rows(&mut self) -> Option<Range<usize>> {
        Some(self.candidates(self.shared.task.plan.driver()?).range)
    }

    #[inline]
    pub(super) fn join(&mut self, access: &Access<'a>, rest: &'w [Step<'a>]) -> Flow {
        let candidates = self.candidates(access);
        self.join_with(access, candidates, rest)
    }

    pub(super) fn join_range(
        &mut self,
        access: &Access<'a>,
        rows: &'w Rows,
        range: Range<usize>,
        rest: &'w [Step<'a>],
    ) -> Flow {
        self.join_with(access, Candidates { rows, range, chain: None }, rest)
    }

    #[inline(always)]
    fn join_with(
        &mut self,
        access: &Access<'a>,
        candidates: Candidates<'w>,
        rest: &'w [Step<'a>],
    ) -> Flow {
        if access.counts {
            return self.multiply(candidates.at_most(), rest);
        }
        if let (Some(width), Path::Sorted(sorted)) = (access.distinct_width, access.path) {
            let mut rows = candidates.range;
            while !rows.is_empty() {
                let first = Candidates {
                    rows: &sorted.rows,
                    range: rows.start..rows.start + 1,
                    chain: None,
                };
                self.each(access, first, |worker| worker.step(rest))?;
                rows.start = sorted.end_of_run(rows.clone(), width);
            }
            return Continue(());
        }
        self.each(access, candidates, |worker| worker.step(rest))
    }

    /// Goes on once, in the place of `times` rows that differ in nothing that is read.
    #[inline]
    fn multiply(&mut self, times: usize, rest: &'w [Step<'a>]) -> Flow {
        let weight = self.weight;
        let Some(product) = weight.checked_mul(times as u64) else {
            return self.or_halt(Err(Error::too_many_to_count()));
        };
        if product == 0 {
            return Continue(());
        }
        self.weight = product;
        let flow = self.step(rest);
        self.weight = weight;
        flow
    }

    pub(super) fn intersect(&mut self, branches: &'w [Branch<'a>], rest: &'w [Step<'a>]) -> Flow {
        let options =
            branches.iter().enumerate().map(|(index, it)| (index, self.candidates(&it.walk)));
        let Some((walked, candidates)) = options.min_by_key(|(_, candidates)| candidates.at_most())
        else {
            return Continue(());
        };
        self.each(&branches[walked].walk, candidates, |worker| {
            let mut others = branches.iter().enumerate().filter(|&(index, _)| index != walked);
            if others.all(|(_, branch)| worker.candidates(&branch.probe).next().is_some()) {
                worker.step(rest)
            } else {
                Continue(())
            }
        })
    }

    pub(super) fn scan_range(&mut self, scan: &'w RangeScan<'a>, rest: &'w [Step<'a>]) -> Flow {
        let runtime = self.shared.runtime;
        self.key.clear();
        let index = match scan.source {
            Source::Stored(table) => table.by_value(scan.column, runtime.terms),
            Source::Derived(_) if self.note_if_missing(&scan.access) => return Continue(()),
            Source::Derived(relation) => {
                runtime.relations[relation].by_value(scan.column, runtime.terms)
            }
        };
        let index = self.or_halt(index)?;
        let allowed = index.allowed(&scan.constraints, &self.slots, runtime.terms);
        allowed
            .into_iter()
            .try_for_each(|range| self.join_range(&scan.access, &index.rows, range, rest))
    }

    /// Calls `then` with the slots filled from each candidate that matches.
    #[inline]
    fn each(
        &mut self,
        access: &Access<'a>,
        mut candidates: Candidates<'w>,
        mut then: impl FnMut(&mut Self) -> Flow,
    ) -> Flow {
        let (binds, checks) = (&access.binds[..], &access.checks[..]);
        while let Some(row) = candidates.next() {
            self.visited += 1;
            if self.visited.is_multiple_of(CHECK_EVERY) {
                self.check_budget()?;
            }
            for &(position, slot) in binds {
                self.slots[slot] = row[position];
            }
            if checks.iter().all(|&(at, slot)| row[at] == self.slots[slot] && row[at] != NULL) {
                then(self)?;
                if access.once {
                    break;
                }
            }
        }
        Continue(())
    }

    #[inline(always)]
    fn candidates(&mut self, access: &Access<'a>) -> Candidates<'w> {
        match (access.path, &access.key[..]) {
            (Path::Sorted(sorted), &[slot]) => Candidates {
                rows: &sorted.rows,
                range: sorted.find(&[self.slots[slot]]),
                chain: None,
            },
            (Path::Sorted(sorted), &[a, b]) => Candidates {
                rows: &sorted.rows,
                range: sorted.find(&[self.slots[a], self.slots[b]]),
                chain: None,
            },
            _ => self.other_candidates(access),
        }
    }

    fn other_candidates(&mut self, access: &Access<'a>) -> Candidates<'w> {
        let Shared { runtime, task, .. } = *self.shared;
        let rows = self.rows_of(access);
        self.key.clear();
        self.key.extend(access.key.iter().map(|&slot| self.slots[slot]));
        let window =
            || access.window.and_then(|it| task.windows.get(it)?.clone()).unwrap_or(0..rows.len());
        let (range, chain) = match access.path {
            Path::Sorted(sorted) => (sorted.find(&self.key), None),
            _ if self.key.contains(&NULL)
                || (access.pending.is_some() && self.note_if_missing(access)) =>
            {
                (0..0, None)
            }
            Path::Scan(_) | Path::Ordered(_) => (window(), None),
            Path::Row(relation) => {
                let row = runtime.relations[relation]
                    .find(&self.key)
                    .filter(|row| window().contains(row));
                (row.map_or(0..0, |row| row..row + 1), None)
            }
            Path::Hashed(relation, index) => {
                (window(), Some(runtime.relations[relation].lookup(index, &self.key)))
            }
        };
        Candidates { rows, range, chain }
    }

    #[inline]
    pub(super) fn rows_of(&self, access: &Access<'a>) -> &'w Rows {
        match access.path {
            Path::Sorted(sorted) => &sorted.rows,
            Path::Ordered(index) => &index.rows,
            Path::Scan(relation) | Path::Row(relation) | Path::Hashed(relation, _) => {
                self.shared.runtime.relations[relation].rows()
            }
        }
    }
}
