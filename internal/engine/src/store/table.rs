//! A fixed set of rows, sorted in whichever orders queries turn out to need.

use std::ops::Range;
use std::sync::OnceLock;

use super::sort::sort_distinct;
use crate::Error;
use crate::budget::Budget;
use crate::rows::{Id, Rows, same};
use crate::value::{Terms, ValueIndex};

/// Rows of two to four ids.
#[derive(Debug)]
pub(crate) struct Table {
    natural: Sorted,
    /// The other orders, by the set of columns that leads them.
    others: Box<[OnceLock<Sorted>]>,
    /// For each column, the number of different ids in it.
    distinct: [OnceLock<usize>; 4],
    by_value: [OnceLock<ValueIndex>; 4],
}

impl Table {
    /// Sorts `cells` as rows of `arity`, and drops repeats.
    pub(crate) fn new(arity: usize, cells: Vec<Id>) -> Self {
        let others = (0..1 << arity).map(|_| OnceLock::new()).collect();
        Self {
            natural: Sorted::new((0..arity).collect(), cells),
            others,
            distinct: Default::default(),
            by_value: Default::default(),
        }
    }

    pub(crate) fn rows(&self) -> &Rows {
        &self.natural.rows
    }

    /// The rows in an order that starts with `columns`, in some arrangement.
    pub(crate) fn led_by(&self, columns: &[usize]) -> &Sorted {
        match self.place_of(columns) {
            0 => &self.natural,
            place => self.others[place].get_or_init(|| self.reorder(self.order_at(place))),
        }
    }

    /// Like [`led_by`](Self::led_by), unless the budget has no time to build that order.
    pub(crate) fn led_by_within(
        &self,
        columns: &[usize],
        budget: &Budget<'_>,
    ) -> Result<&Sorted, Error> {
        if !self.has_order(columns) {
            budget.expect_index(self.rows().len())?;
        }
        Ok(self.led_by(columns))
    }

    /// Whether [`led_by`](Self::led_by) has nothing to build.
    pub(crate) fn has_order(&self, columns: &[usize]) -> bool {
        let place = self.place_of(columns);
        place == 0 || self.others[place].get().is_some()
    }

    /// The rows in the order of the values in `column`.
    pub(crate) fn by_value(&self, column: usize, terms: &Terms<'_>) -> Result<&ValueIndex, Error> {
        ValueIndex::kept_in(&self.by_value[column], self.rows(), column, terms)
    }

    /// The number of different ids in `column`.
    pub(crate) fn distinct(&self, column: usize) -> usize {
        let count = || {
            let ids = || self.rows().iter().map(|row| row[column] as usize);
            let (least, greatest) = (ids().min().unwrap_or(0), ids().max().unwrap_or(0));
            let mut seen = vec![0_u64; (greatest - least) / 64 + 1];
            ids().for_each(|id| seen[(id - least) / 64] |= 1 << ((id - least) % 64));
            seen.iter().map(|bits| bits.count_ones() as usize).sum()
        };
        if column == 0 {
            self.natural.leading_values
        } else {
            *self.distinct[column].get_or_init(count)
        }
    }

    /// The bits of the columns that lead the order for `columns`, or 0 for the natural order.
    ///
    /// Rotations serve most sets of columns, so few copies are ever made.
    fn place_of(&self, columns: &[usize]) -> usize {
        let arity = self.rows().arity();
        let wanted = columns.iter().map(|column| 1 << column).sum::<usize>();
        let leading = |first: usize| {
            (first..first + columns.len()).map(|it| 1 << (it % arity)).sum::<usize>()
        };
        match (0..arity).find(|&first| leading(first) == wanted) {
            Some(0) => 0,
            Some(first) => 1 << first,
            None => wanted,
        }
    }

    fn order_at(&self, place: usize) -> Vec<usize> {
        let arity = self.rows().arity();
        if place.is_power_of_two() {
            let first = place.ilog2() as usize;
            return (first..arity).chain(0..first).collect();
        }
        let mut columns: Vec<_> = (0..arity).collect();
        columns.sort_by_key(|column| place & 1 << column == 0);
        columns
    }

    fn reorder(&self, columns: Vec<usize>) -> Sorted {
        let mut cells = Vec::with_capacity(self.rows().cells().len());
        for row in self.rows().iter() {
            cells.extend(columns.iter().map(|&column| row[column]));
        }
        Sorted::new(columns, cells)
    }
}

/// A table's rows, with their columns rearranged and sorted.
#[derive(Debug)]
pub(crate) struct Sorted {
    /// The table's column at each position of a row.
    pub(crate) columns: Vec<usize>,
    pub(crate) rows: Rows,
    leading_values: usize,
    directory: Directory,
}

impl Sorted {
    fn new(columns: Vec<usize>, cells: Vec<Id>) -> Self {
        let rows = Rows::from_cells(columns.len(), sort_distinct(columns.len(), cells));
        let leading_values = (0..rows.len())
            .filter(|&row| row == 0 || rows.get(row)[0] != rows.get(row - 1)[0])
            .count();
        Self { columns, directory: Directory::new(&rows, leading_values), rows, leading_values }
    }

    /// The end of the rows from `rows.start` on that agree with that one in their first `width` cells.
    #[inline]
    pub(crate) fn end_of_run(&self, rows: Range<usize>, width: usize) -> usize {
        let first = &self.rows.get(rows.start)[..width];
        let agrees = |row: usize| same(first, self.rows.get(row));
        let mut stride = 1;
        while rows.start + stride < rows.end && agrees(rows.start + stride) {
            stride *= 2;
        }
        partition_point(rows.start + stride / 2 + 1..rows.end.min(rows.start + stride), agrees)
    }

    /// The rows that start with `key`.
    #[inline]
    pub(crate) fn find(&self, key: &[Id]) -> Range<usize> {
        let Some(&first) = key.first() else { return 0..self.rows.len() };
        let (cells, arity) = (self.rows.cells(), self.rows.arity());
        let mut range = self.directory.bucket(first);
        for (position, &value) in key.iter().enumerate() {
            let cell = |row: usize| cells[row * arity + position];
            range.start = boundary(range.clone(), |row| cell(row) < value);
            range.end = boundary(range.clone(), |row| cell(row) == value);
        }
        range
    }

    /// Each different id in the leading column, with its number of rows.
    pub(crate) fn leading(&self) -> impl Iterator<Item = (Id, usize)> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let id = (next < self.rows.len()).then(|| self.rows.get(next)[0])?;
            let run = self.find(&[id]);
            next = run.end;
            Some((id, run.len()))
        })
    }
}

/// Where the rows of each stretch of leading ids begin, so that a search starts among a few rows.
#[derive(Debug)]
struct Directory {
    least: Id,
    shift: u32,
    starts: Vec<u32>,
}

impl Directory {
    fn new(rows: &Rows, leading_values: usize) -> Self {
        let leading = |row: usize| rows.get(row)[0];
        let (least, greatest) =
            if rows.len() == 0 { (0, 0) } else { (leading(0), leading(rows.len() - 1)) };
        let shift = ((greatest - least) as usize / (leading_values.max(1) * 2))
            .checked_ilog2()
            .map_or(0, |log| log + 1);
        let mut starts = Vec::with_capacity(((greatest - least) >> shift) as usize + 2);
        for row in 0..rows.len() {
            starts.resize(((leading(row) - least) >> shift) as usize + 1, row as u32);
        }
        starts.push(rows.len() as u32);
        Self { least, shift, starts }
    }

    #[inline]
    fn bucket(&self, id: Id) -> Range<usize> {
        let bucket = (id.wrapping_sub(self.least) >> self.shift) as usize;
        match self.starts.get(bucket..bucket + 2) {
            Some(&[start, end]) => start as usize..end as usize,
            _ => 0..0,
        }
    }
}

/// [`partition_point`], without a search when the point is at either end, as it is for a frequent value.
#[inline]
fn boundary(range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    if range.len() <= 4 {
        partition_point(range, is_before)
    } else if !is_before(range.start + 1) {
        range.start + usize::from(is_before(range.start))
    } else if is_before(range.end - 1) {
        range.end
    } else {
        partition_point(range, is_before)
    }
}

#[inline]
pub(crate) fn partition_point(mut range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while range.len() > 4 {
        let middle = range.start + range.len() / 2;
        if is_before(middle) { range.start = middle + 1 } else { range.end = middle }
    }
    range.start + range.filter(|&row| is_before(row)).count()
}
