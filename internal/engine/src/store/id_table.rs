//! Ids by the hash of their term.
//!
//! Most lookups in a large table wait for memory. Unlike `hashbrown`, which keeps tags apart from
//! entries, this one needs a single cache line for each, and can be asked to fetch that line early.

use std::hint::black_box;

use crate::rows::Id;

/// Open addressing with linear probing, at most three quarters full.
#[derive(Debug)]
pub(super) struct IdTable {
    /// A hash in the upper half and an id plus one in the lower, or zero. Their number is a power of two.
    slots: Vec<u64>,
    len: usize,
}

impl Default for IdTable {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl IdTable {
    pub(super) fn with_capacity(ids: usize) -> Self {
        Self { slots: vec![0; (ids + ids / 3 + 4).next_power_of_two()], len: 0 }
    }

    /// Brings the place of `hash` into the cache. The misses of calls in a tight loop overlap.
    #[inline]
    pub(super) fn prefetch(&self, hash: u32) {
        black_box(self.slots[self.home(hash)]);
    }

    #[inline]
    pub(super) fn find(&self, hash: u32, is_wanted: impl Fn(Id) -> bool) -> Option<Id> {
        let mut place = self.home(hash);
        loop {
            let slot = self.slots[place];
            let id = (slot as Id).checked_sub(1)?;
            if (slot >> 32) as u32 == hash && is_wanted(id) {
                return Some(id);
            }
            place = self.after(place);
        }
    }

    /// Adds an id that is not here yet.
    #[inline]
    pub(super) fn insert(&mut self, hash: u32, id: Id) {
        if self.len >= self.slots.len() / 4 * 3 {
            self.grow();
        }
        self.len += 1;
        self.put(u64::from(hash) << 32 | u64::from(id + 1));
    }

    /// Places follow the order of hashes, so this reads and writes in sequence.
    #[cold]
    fn grow(&mut self) {
        let larger = vec![0; self.slots.len() * 2];
        let slots = std::mem::replace(&mut self.slots, larger);
        slots.into_iter().filter(|&slot| slot != 0).for_each(|slot| self.put(slot));
    }

    #[inline]
    fn put(&mut self, slot: u64) {
        let mut place = self.home((slot >> 32) as u32);
        while self.slots[place] != 0 {
            place = self.after(place);
        }
        self.slots[place] = slot;
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        (place + 1) & (self.slots.len() - 1)
    }
}
