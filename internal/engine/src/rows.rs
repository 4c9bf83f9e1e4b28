//! Rows of term ids in one flat buffer.

use std::ops::Range;

/// A term's number in the store, or in the evaluation that made it.
pub(crate) type Id = u32;

/// The id of no term. It is in no stored triple, so looking it up there finds nothing.
pub(crate) const NULL: Id = Id::MAX;

/// Ids and row numbers stay below this, which leaves room for markers such as [`NULL`].
pub(crate) const CAPACITY: usize = (u32::MAX - (1 << 24)) as usize;

#[derive(Debug, Clone, Default)]
pub(crate) struct Rows {
    arity: usize,
    /// Kept apart from `cells`, because rows may have none.
    len: usize,
    cells: Vec<Id>,
}

impl Rows {
    pub(crate) fn new(arity: usize) -> Self {
        Self { arity, ..Self::default() }
    }

    /// `arity` must not be 0.
    pub(crate) fn from_cells(arity: usize, cells: Vec<Id>) -> Self {
        Self { arity, len: cells.len() / arity, cells }
    }

    pub(crate) fn arity(&self) -> usize {
        self.arity
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn cells(&self) -> &[Id] {
        &self.cells
    }

    pub(crate) fn bytes(&self) -> usize {
        self.cells.capacity() * size_of::<Id>()
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> &[Id] {
        &self.cells[row * self.arity..][..self.arity]
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, row: usize) -> &mut [Id] {
        &mut self.cells[row * self.arity..][..self.arity]
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[Id]> {
        self.range(0..self.len)
    }

    pub(crate) fn range(&self, rows: Range<usize>) -> impl ExactSizeIterator<Item = &[Id]> {
        rows.map(|row| self.get(row))
    }

    #[inline]
    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Id>) {
        self.cells.extend(row);
        self.len += 1;
    }

    pub(crate) fn append(&mut self, other: &Self) {
        self.cells.extend_from_slice(&other.cells);
        self.len += other.len;
    }

    #[inline]
    pub(crate) fn truncate(&mut self, len: usize) {
        self.cells.truncate(len * self.arity);
        self.len = len;
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&[Id]) -> bool) {
        let mut kept = 0;
        for row in 0..self.len {
            if keep(self.get(row)) {
                for column in 0..self.arity {
                    self.cells[kept * self.arity + column] = self.cells[row * self.arity + column];
                }
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// The values in `column` of a few evenly spread `rows`, in order.
    pub(crate) fn sorted_sample(&self, rows: Range<usize>, column: usize) -> Vec<Id> {
        const SAMPLE: usize = 256;
        let step = rows.len() / SAMPLE + 1;
        let mut sample: Vec<_> = rows.step_by(step).map(|row| self.get(row)[column]).collect();
        sample.sort_unstable();
        sample
    }

    /// Estimates the different values in `column` of `rows`.
    pub(crate) fn estimate_distinct(&self, rows: Range<usize>, column: usize) -> f64 {
        let total = rows.len();
        if total <= 1 {
            return total as f64;
        }
        let sample = self.sorted_sample(rows, column);
        let runs = || sample.chunk_by(|a, b| a == b);
        let (seen, once) =
            (runs().count() as f64, runs().filter(|run| run.len() == 1).count() as f64);
        // Haas and Stokes's estimator: values seen only once hint at values not seen at all.
        let taken = sample.len().max(1) as f64;
        taken * seen / (taken - once + once * taken / total.max(1) as f64)
    }
}

#[inline]
pub(crate) fn hash(ids: impl IntoIterator<Item = Id>) -> u64 {
    ids.into_iter().fold(0x243f_6a88_85a3_08d3, |state, id| {
        let product = u128::from(state ^ u64::from(id)) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}

/// Slice equality without the call to `memcmp`, which costs more than comparing a few ids.
#[inline]
pub(crate) fn same(a: &[Id], b: &[Id]) -> bool {
    a.iter().zip(b).all(|(a, b)| a == b)
}

/// The last two cells of a row that stands for `weight` rows.
#[inline]
pub(crate) fn weight_cells(weight: u64) -> [Id; 2] {
    [weight as Id, (weight >> Id::BITS) as Id]
}

/// A row that ends in [`weight_cells`], as its other cells and its weight.
#[inline]
pub(crate) fn split_weight(row: &[Id]) -> (&[Id], u64) {
    let (cells, weight) = row.split_at(row.len() - 2);
    (cells, u64::from(weight[0]) | u64::from(weight[1]) << Id::BITS)
}
