//! A few rows of a partial join, from which the planner reads what the next item will do to it.
//!
//! Looking the sample up in the real indexes sees what counts of single columns cannot: that no
//! book has a pages *and* a duration, or that the one value asked for is half of the table. This is
//! index-based join sampling, after Leis and others (CIDR 2017).

use std::ops::Range;

use smallvec::SmallVec;

use crate::clause::{Pattern, Slot};
use crate::rows::{Id, NULL, hash};

#[derive(Clone)]
pub(super) struct Sample {
    /// The rows, each with a cell for every slot. There is always one.
    cells: Vec<Id>,
    /// The slots whose cells mean something.
    known: Vec<bool>,
    /// Whether these are all rows of the partial join.
    is_exhaustive: bool,
    pub(super) capacity: usize,
}

/// The rows of a table that each row of a sample matches.
pub(super) struct Matches<'m> {
    pub(super) rows: &'m crate::rows::Rows,
    /// The pattern's column at each position of `rows`, unless they are in order.
    pub(super) columns: Option<&'m [usize]>,
    /// Each with the number of the sample's row.
    pub(super) ranges: SmallVec<[(usize, Range<usize>); 16]>,
}

impl Matches<'_> {
    pub(super) fn total(&self) -> usize {
        self.ranges.iter().map(|(_, rows)| rows.len()).sum()
    }
}

impl Sample {
    /// The one row before any join.
    pub(super) fn new(constants: &[Option<Id>], capacity: usize) -> Self {
        // One more cell, so that a clause without slots has rows too.
        let slots = || constants.iter().chain([&None]);
        Self {
            cells: slots().map(|constant| constant.unwrap_or(NULL)).collect(),
            known: slots().map(Option::is_some).collect(),
            is_exhaustive: true,
            capacity,
        }
    }

    pub(super) fn rows(&self) -> std::slice::ChunksExact<'_, Id> {
        self.cells.chunks_exact(self.known.len())
    }

    pub(super) fn knows(&self, slots: impl IntoIterator<Item = Slot>) -> bool {
        slots.into_iter().all(|slot| self.known[slot])
    }

    /// The mean over the rows of what sums to `total`, drawn towards `prior` unless it is exact.
    pub(super) fn mean(&self, total: usize, prior: impl FnOnce() -> f64) -> f64 {
        const WEIGHT_OF_PRIOR: f64 = 0.5;
        let (total, rows) = (total as f64, self.rows().len() as f64);
        if self.is_exhaustive {
            total / rows
        } else {
            (total + prior() * WEIGHT_OF_PRIOR) / (rows + WEIGHT_OF_PRIOR)
        }
    }

    /// Notes an item that the rows were not put through.
    pub(super) fn skip(&mut self) {
        self.is_exhaustive = false;
    }

    /// Keeps the rows that `keep` accepts. It may fill `filled` in each.
    pub(super) fn retain(
        &mut self,
        filled: &[Slot],
        constants: &[Option<Id>],
        mut keep: impl FnMut(&mut [Id]) -> bool,
    ) {
        let (width, mut kept) = (self.known.len(), 0);
        for start in (0..self.cells.len()).step_by(width) {
            if keep(&mut self.cells[start..start + width]) {
                self.cells.copy_within(start..start + width, kept);
                kept += width;
            }
        }
        self.cells.truncate(kept);
        self.settle(filled.iter().copied(), constants);
    }

    /// Joins with `matches` of `pattern`, and keeps an even spread of the results.
    pub(super) fn join(
        &mut self,
        pattern: &Pattern<'_>,
        matches: &Matches<'_>,
        constants: &[Option<Id>],
    ) {
        let (width, total) = (self.known.len(), matches.total());
        let taken = total.min(self.capacity);
        self.is_exhaustive &= taken == total;
        let mut cells = Vec::with_capacity(taken * width);
        let (mut ranges, mut passed) = (matches.ranges.iter().peekable(), 0);
        for stratum in 0..taken {
            // One from each stratum, but not its first, which would fall in step with regular data.
            let (start, end) = (stratum * total / taken, (stratum + 1) * total / taken);
            let pick = start + hash([stratum as Id]) as usize % (end - start);
            while let Some((_, rows)) = ranges.next_if(|(_, rows)| passed + rows.len() <= pick) {
                passed += rows.len();
            }
            let Some((from, rows)) = ranges.peek() else { break };
            let first = cells.len();
            cells.extend_from_slice(&self.cells[from * width..][..width]);
            if !self.fill(&mut cells[first..], pattern, matches, rows.start + pick - passed) {
                cells.truncate(first);
            }
        }
        self.cells = cells;
        self.settle(pattern.slots(), constants);
    }

    /// Copies a row of `matches` into `slots`, and says whether it agrees with what they hold.
    fn fill(
        &self,
        slots: &mut [Id],
        pattern: &Pattern<'_>,
        matches: &Matches<'_>,
        row: usize,
    ) -> bool {
        let cells = matches.rows.get(row).iter().enumerate().filter_map(|(position, &id)| {
            Some((pattern.cells[matches.columns.map_or(position, |it| it[position])]?, id))
        });
        cells
            .clone()
            .filter(|(slot, _)| !self.known[*slot])
            .for_each(|(slot, id)| slots[slot] = id);
        cells.into_iter().all(|(slot, id)| slots[slot] == id)
    }

    /// Notes that `filled` are known, or starts again from the constants if no row is left.
    fn settle(&mut self, filled: impl Iterator<Item = Slot>, constants: &[Option<Id>]) {
        filled.for_each(|slot| self.known[slot] = true);
        if self.cells.is_empty() {
            *self = Self { is_exhaustive: false, ..Self::new(constants, self.capacity) };
        }
    }
}
