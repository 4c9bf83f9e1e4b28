//! What one thread remembers, to spare itself and its sink repeated work. Forgetting is always safe.

use crate::Error;
use crate::budget::Budget;
use crate::clause::Slot;
use crate::plan::{Access, Path, Step};
use crate::relation::Relation;
use crate::rows::{Id, NULL, hash, same};

/// The values that have passed each [`Step::Distinct`].
#[derive(Default)]
pub(super) struct Memos {
    seen: Vec<Option<Relation>>,
    /// The value that the driver is sorted by, at the start of the last portion.
    lead: Option<Id>,
}

impl Memos {
    /// Notes `values`, and says whether they are new to `memo`.
    #[inline]
    pub(super) fn insert(
        &mut self,
        memo: usize,
        values: &[Id],
        budget: &Budget<'_>,
    ) -> Result<bool, Error> {
        if self.seen.len() <= memo {
            self.seen.resize_with(memo + 1, || None);
        }
        let seen = self.seen[memo].get_or_insert_with(|| Relation::new(values.len(), budget));
        Ok(seen.insert(values)?.1)
    }

    /// Empties the memos that hold the value that `driver` is sorted by, if `row` has a later one.
    pub(super) fn move_on(&mut self, driver: &Access<'_>, row: usize, steps: &[Step<'_>]) {
        let Some((slot, lead)) = lead(driver, row) else { return };
        if self.lead.replace(lead) == Some(lead) {
            return;
        }
        for step in steps {
            if let Step::Distinct { memo, live } = step
                && live.contains(&slot)
                && let Some(seen) = self.seen.get_mut(*memo)
            {
                *seen = None;
            }
        }
    }
}

/// The slot whose values `driver` finds in rising order, and its value in `row`.
fn lead(driver: &Access<'_>, row: usize) -> Option<(Slot, Id)> {
    let Path::Sorted(sorted) = driver.path else { return None };
    let &(position, slot) = driver.binds.first()?;
    (position == driver.key.len() && row < sorted.rows.len())
        .then(|| (slot, sorted.rows.get(row)[position]))
}

/// Output rows by hash, each overwriting the last. Repeats tend to come close together.
#[derive(Default)]
pub(super) struct Recent(Vec<Id>);

impl Recent {
    /// So many rows fit the processor's second cache.
    pub(super) const PLACES: usize = 1 << 12;

    /// Notes `row`, which must have cells, and says whether it was here.
    #[inline]
    pub(super) fn repeats(&mut self, row: &[Id]) -> bool {
        if self.0.is_empty() {
            // No row holds this id.
            self.0 = vec![NULL - 1; Self::PLACES * row.len()];
        }
        let start = hash(row.iter().copied()) as usize % Self::PLACES * row.len();
        let place = &mut self.0[start..][..row.len()];
        let was_here = same(place, row);
        place.iter_mut().zip(row).for_each(|(cell, id)| *cell = *id);
        was_here
    }
}
