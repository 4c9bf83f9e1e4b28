//! The way into the data for one pattern.

use smallvec::SmallVec;

use crate::Error;
use crate::clause::{Pattern, Slot, Slots, Source};
use crate::rows::Id;
use crate::run::{RelationId, Runtime};
use crate::store::Sorted;
use crate::value::ValueIndex;

/// Positions in a found row, each with a slot.
type Positions = SmallVec<[(usize, Slot); 2]>;

/// Finds the rows that match a pattern, and says what to take from each.
pub(crate) struct Access<'a> {
    pub(crate) path: Path<'a>,
    /// The slots whose values are looked up, and the pattern's columns that they are for.
    pub(crate) key: Slots,
    pub(crate) key_columns: Slots,
    /// The slots that a found row fills.
    pub(crate) binds: Positions,
    /// The slots that a found row must equal.
    pub(crate) checks: Positions,
    /// The pattern's place in the clause, if it is one that may have a window.
    pub(crate) window: Option<usize>,
    /// One match is enough, because nothing that it binds is used again.
    pub(crate) once: bool,
    /// The number of matches is enough.
    pub(crate) counts: bool,
    /// Of the sorted rows that agree in so many first cells, one is enough.
    pub(crate) distinct_width: Option<usize>,
    /// Two matches can bind the same values.
    pub(crate) repeats: bool,
    /// The relation, if its rows may not have been fetched or derived yet.
    pub(crate) pending: Option<RelationId>,
}

#[derive(Clone, Copy)]
pub(crate) enum Path<'a> {
    Sorted(&'a Sorted),
    /// Every row of a stored table, in the order of one column's values.
    Ordered(&'a ValueIndex),
    /// Every row of a derived relation.
    Scan(RelationId),
    /// The one row that is the whole key.
    Row(RelationId),
    Hashed(RelationId, usize),
}

/// Chooses paths, and notes what a run has to prepare for them.
pub(super) struct Paths<'r, 'a> {
    pub(super) runtime: &'r mut Runtime<'a>,
    pub(super) constants: &'r [Option<Id>],
    pub(super) indexes: Vec<(RelationId, usize)>,
    pub(super) reads_pending: bool,
}

/// Whether a slot is used after the step that is being made.
pub(super) type IsLive<'l> = &'l dyn Fn(Slot) -> bool;

impl<'a> Paths<'_, 'a> {
    /// The lookup of `pattern` by the slots in `bound`.
    pub(super) fn lookup(
        &mut self,
        pattern: &Pattern<'a>,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Access<'a>, Error> {
        let key_columns = pattern.columns(|slot| bound[slot]);
        let relation = match pattern.source {
            Source::Derived(relation) => relation,
            Source::Stored(table) => {
                let live = pattern.columns(|slot| !bound[slot] && is_live(slot));
                // A scan for one column takes the order in which its repeats lie together.
                let leading =
                    if key_columns.is_empty() && live.len() == 1 { &live } else { &key_columns };
                let sorted = table.led_by_within(leading, self.runtime.budget)?;
                let (key, rest) = sorted.columns.split_at(key_columns.len());
                let mut access = self.read(
                    pattern,
                    Path::Sorted(sorted),
                    key.into(),
                    &sorted.columns,
                    bound,
                    is_live,
                );
                let live_columns_lead =
                    rest[..live.len()].iter().all(|column| live.contains(column));
                access.distinct_width =
                    (access.repeats && access.checks.is_empty() && live_columns_lead)
                        .then_some(key.len() + live.len());
                return Ok(access);
            }
        };
        let path = if key_columns.is_empty() {
            Path::Scan(relation)
        } else if key_columns.len() == pattern.cells.len() {
            Path::Row(relation)
        } else {
            let index = self.runtime.relations[relation].index_on(&key_columns);
            self.indexes.push((relation, index));
            Path::Hashed(relation, index)
        };
        Ok(self.read(
            pattern,
            path,
            key_columns,
            &(0..pattern.cells.len()).collect::<Slots>(),
            bound,
            is_live,
        ))
    }

    /// The access that checks every row of `path`, whose columns are in the pattern's order.
    pub(super) fn scan(
        &mut self,
        pattern: &Pattern<'a>,
        path: Path<'a>,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Access<'a> {
        self.read(
            pattern,
            path,
            Slots::new(),
            &(0..pattern.cells.len()).collect::<Slots>(),
            bound,
            is_live,
        )
    }

    /// `columns` are the pattern's at each position of a row of `path`.
    fn read(
        &mut self,
        pattern: &Pattern<'a>,
        path: Path<'a>,
        key_columns: Slots,
        columns: &[usize],
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Access<'a> {
        let (mut binds, mut checks, mut drops_a_column) =
            (Positions::new(), Positions::new(), false);
        for (position, column) in
            columns.iter().enumerate().filter(|(_, it)| !key_columns.contains(it))
        {
            let cell = pattern.cells[*column];
            drops_a_column |= !cell.is_some_and(|slot| bound[slot] || is_live(slot));
            match cell {
                Some(slot) if bound[slot] || binds.iter().any(|&(_, earlier)| earlier == slot) => {
                    checks.push((position, slot));
                }
                Some(slot) => binds.push((position, slot)),
                None => {}
            }
        }
        let pending = match pattern.source {
            Source::Derived(relation) if !self.runtime.is_derived_for(pattern, self.constants) => {
                Some(relation)
            }
            _ => None,
        };
        self.reads_pending |= pending.is_some();
        self.runtime.profile.iter_mut().for_each(|profile| profile.read.extend(pending));
        let once = !binds.iter().any(|&(_, slot)| is_live(slot));
        Access {
            path,
            key: key_columns.iter().filter_map(|&column| pattern.cells[column]).collect(),
            key_columns,
            binds,
            checks,
            window: None,
            once,
            counts: false,
            distinct_width: None,
            repeats: drops_a_column && !once,
            pending,
        }
    }
}
