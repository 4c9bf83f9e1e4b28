//! The way into the data for one pattern.

use crate::clause::{Pattern, Slot, Source};
use crate::run::{RelationId, Runtime};
use crate::store::Sorted;

/// Finds the rows that match a pattern, and says what to take from each.
pub(crate) struct Access<'a> {
    pub(crate) path: Path<'a>,
    /// The slots whose values are looked up, and the pattern's columns that they are for.
    pub(crate) key: Vec<Slot>,
    pub(crate) key_columns: Vec<usize>,
    /// Positions in a found row, each with the slot that it fills.
    pub(crate) binds: Vec<(usize, Slot)>,
    /// Positions in a found row, each with the slot that it must equal.
    pub(crate) checks: Vec<(usize, Slot)>,
    /// The pattern's number, if it is one that may have a window.
    pub(crate) window: Option<usize>,
    /// One match is enough, because nothing that it binds is used again.
    pub(crate) once: bool,
    /// Two matches can bind the same values.
    pub(crate) repeats: bool,
    /// The relation, if its rows may not have been fetched yet.
    pub(crate) remote: Option<RelationId>,
}

#[derive(Clone, Copy)]
pub(crate) enum Path<'a> {
    Sorted(&'a Sorted),
    /// Every row of a derived relation.
    Scan(RelationId),
    /// The one row that is the whole key.
    Row(RelationId),
    Hashed(RelationId, usize),
}

/// Chooses paths, and notes what a run has to prepare for them.
pub(super) struct Paths<'r, 'a> {
    pub(super) runtime: &'r mut Runtime<'a>,
    pub(super) indexes: Vec<(RelationId, usize)>,
    pub(super) reads_remote: bool,
}

impl<'a> Paths<'_, 'a> {
    /// The access to `pattern` when the slots in `bound` have values, and those that `is_live` accepts are used later.
    pub(super) fn access(
        &mut self,
        pattern: &Pattern<'a>,
        bound: &[bool],
        is_live: impl Fn(Slot) -> bool,
    ) -> Access<'a> {
        let arity = pattern.cells.len();
        let mut key_columns: Vec<_> = (0..arity)
            .filter(|&column| pattern.cells[column].is_some_and(|slot| bound[slot]))
            .collect();
        let mut columns: Vec<_> = (0..arity).collect();
        let mut remote = None;
        let path = match pattern.source {
            Source::Stored(table) => {
                let sorted = table.led_by(&key_columns);
                columns.clone_from(&sorted.columns);
                key_columns = columns[..key_columns.len()].to_vec();
                Path::Sorted(sorted)
            }
            Source::Derived(relation) => {
                remote = self.runtime.remote(relation).map(|_| relation);
                self.reads_remote |= remote.is_some();
                self.derived(relation, &key_columns, arity)
            }
        };
        let (mut binds, mut checks) = (Vec::<(usize, Slot)>::new(), Vec::new());
        let mut drops_a_column = false;
        for (position, column) in
            columns.into_iter().enumerate().filter(|(_, column)| !key_columns.contains(column))
        {
            let cell = pattern.cells[column];
            drops_a_column |= !cell.is_some_and(&is_live);
            match cell {
                Some(slot) if binds.iter().any(|&(_, earlier)| earlier == slot) => {
                    checks.push((position, slot))
                }
                Some(slot) => binds.push((position, slot)),
                None => {}
            }
        }
        let once = !binds.iter().any(|&(_, slot)| is_live(slot));
        let key = key_columns.iter().filter_map(|&column| pattern.cells[column]).collect();
        Access {
            path,
            key,
            key_columns,
            binds,
            checks,
            window: None,
            once,
            repeats: drops_a_column && !once,
            remote,
        }
    }

    /// The access to a pattern whose window is its relation's newest rows. Reading them all is cheaper than an index.
    pub(super) fn scan(
        &mut self,
        pattern: &Pattern<'a>,
        bound: &[bool],
        is_live: impl Fn(Slot) -> bool,
    ) -> Access<'a> {
        let mut access =
            self.access(pattern, &vec![false; bound.len()], |slot| bound[slot] || is_live(slot));
        access.checks.extend(access.binds.extract_if(.., |&mut (_, slot)| bound[slot]));
        access
    }

    fn derived(&mut self, relation: RelationId, key_columns: &[usize], arity: usize) -> Path<'a> {
        if key_columns.is_empty() {
            Path::Scan(relation)
        } else if key_columns.len() == arity {
            Path::Row(relation)
        } else {
            let index = self.runtime.relations[relation].index_on(key_columns);
            self.indexes.push((relation, index));
            Path::Hashed(relation, index)
        }
    }
}
