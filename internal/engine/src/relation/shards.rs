//! A hash table that keeps keys with neighbouring ids together.
//!
//! Plans walk their input in order of id, and related terms tend to have close ids. One large table
//! would scatter those lookups over all its memory, and slow down as it outgrew the processor's caches.

use std::cmp::Reverse;

use hashbrown::HashTable;
use smallvec::{SmallVec, smallvec};

use crate::rows::{Id, Rows};

/// Up to this many rows, one table stays in the cache anyway.
const FEWEST_ROWS_FOR_SHARDS: usize = 1 << 15;

const ROWS_PER_SHARD: usize = 1 << 10;

/// The different ids in a column's sample that make it fit to pick the tables.
const ENOUGH_DISTINCT_IDS: usize = 64;

/// Small tables, each for the keys that have one of their ids in some range.
pub(super) struct Shards<T> {
    /// Their number is a power of two. Ranges past the last one wrap around.
    tables: SmallVec<[HashTable<T>; 1]>,
    /// The place in a key of the id that picks its table.
    place: usize,
    /// A range has 2 to the power of this many ids.
    shift: u32,
    /// The number of rows at which the ranges should be chosen anew.
    outgrown_at: usize,
}

impl<T> Default for Shards<T> {
    fn default() -> Self {
        Self {
            tables: smallvec![HashTable::new()],
            place: 0,
            shift: 0,
            outgrown_at: FEWEST_ROWS_FOR_SHARDS,
        }
    }
}

impl<T> Shards<T> {
    /// Empty tables that share out the keys in `columns` of `rows` about evenly.
    pub(super) fn fitting(rows: &Rows, columns: impl IntoIterator<Item = usize>) -> Self {
        let samples = columns.into_iter().map(|column| rows.sorted_sample(0..rows.len(), column));
        // Rules tend to keep the leading column and vary the others, so the first that is varied enough wins.
        let (place, span) = samples
            .enumerate()
            .min_by_key(|(_, sample)| {
                Reverse(sample.chunk_by(Id::eq).count().min(ENOUGH_DISTINCT_IDS))
            })
            .map_or((0, 1), |(place, sample)| (place, span(&sample)));
        let count = (rows.len() / ROWS_PER_SHARD).min(span).next_power_of_two();
        Self {
            tables: (0..count).map(|_| HashTable::new()).collect(),
            place,
            shift: span.div_ceil(count).next_power_of_two().ilog2().min(Id::BITS - 1),
            outgrown_at: rows.len().saturating_mul(4),
        }
    }

    /// Makes room in each table for its even share of `keys`.
    pub(super) fn with_capacity(mut self, keys: usize) -> Self {
        let share = keys / self.tables.len();
        self.tables.fill_with(|| HashTable::with_capacity(share));
        self
    }

    pub(super) fn is_outgrown_by(&self, rows: usize) -> bool {
        rows >= self.outgrown_at
    }

    /// The table for the key that has `id_at(place)` at each place.
    #[inline]
    pub(super) fn of(&self, id_at: impl FnOnce(usize) -> Id) -> &HashTable<T> {
        &self.tables[self.number(id_at)]
    }

    #[inline]
    pub(super) fn of_mut(&mut self, id_at: impl FnOnce(usize) -> Id) -> &mut HashTable<T> {
        let number = self.number(id_at);
        &mut self.tables[number]
    }

    #[inline]
    fn number(&self, id_at: impl FnOnce(usize) -> Id) -> usize {
        match self.tables.len() {
            1 => 0,
            count => (id_at(self.place) >> self.shift) as usize & (count - 1),
        }
    }
}

/// About how far apart the ids of a sorted `sample` lie, outliers such as null aside.
fn span(sample: &[Id]) -> usize {
    let outliers = sample.len() / 16;
    let extremes = sample.get(outliers).zip(sample.iter().nth_back(outliers));
    extremes.map_or(0, |(least, greatest)| (greatest - least) as usize * 8 / 7) + 1
}
