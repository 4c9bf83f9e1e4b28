//! A fixed set of rows, sorted in whichever orders queries turn out to need.

use std::ops::Range;
use std::sync::OnceLock;

use super::sort::sort_distinct;
use crate::rows::{Id, Rows};

/// Rows of two to four ids.
#[derive(Debug)]
pub(crate) struct Table {
    natural: Sorted,
    /// The other orders, by the set of columns that leads them.
    others: Box<[OnceLock<Sorted>]>,
}

impl Table {
    /// Sorts `cells` as rows of `arity`, and drops repeats.
    pub(crate) fn new(arity: usize, cells: Vec<Id>) -> Self {
        let others = (0..1 << arity).map(|_| OnceLock::new()).collect();
        Self { natural: Sorted::new((0..arity).collect(), cells), others }
    }

    pub(crate) fn rows(&self) -> &Rows {
        &self.natural.rows
    }

    /// The rows in an order that starts with `columns`, in some arrangement.
    pub(crate) fn led_by(&self, columns: &[usize]) -> &Sorted {
        let arity = self.rows().arity();
        let rotation = |first: usize| (first..arity).chain(0..first);
        // Rotations serve most sets of columns, so few copies are ever made.
        let fitting = (0..arity).find(|&first| {
            rotation(first).take(columns.len()).all(|column| columns.contains(&column))
        });
        match fitting {
            Some(0) => &self.natural,
            Some(first) => {
                self.others[1 << first].get_or_init(|| self.reorder(rotation(first).collect()))
            }
            None => self.others[columns.iter().map(|column| 1 << column).sum::<usize>()]
                .get_or_init(|| {
                    let rest = (0..arity).filter(|column| !columns.contains(column));
                    self.reorder(columns.iter().copied().chain(rest).collect())
                }),
        }
    }

    /// The different values in `column`: exact for pairs, whose two orders are cheap.
    pub(crate) fn distinct(&self, column: usize) -> f64 {
        match self.rows().arity() {
            2 => self.led_by(&[column]).leading_values as f64,
            _ => self.rows().estimate_distinct(0..self.rows().len(), column),
        }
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

/// [`partition_point`], without a search when the point is at either end, as it is for most rows of a hub.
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
fn partition_point(mut range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while range.len() > 4 {
        let middle = range.start + range.len() / 2;
        if is_before(middle) { range.start = middle + 1 } else { range.end = middle }
    }
    range.start + range.filter(|&row| is_before(row)).count()
}
