//! Sets of rows that only grow, with hash indexes.

mod index;
mod shards;

use std::sync::OnceLock;

use hashbrown::hash_table::Entry;
pub(crate) use index::Chain;
use index::Index;
use shards::Shards;

use crate::Error;
use crate::budget::{Account, Budget};
use crate::rows::{CAPACITY, Id, Rows, hash, same};
use crate::value::{Terms, ValueIndex};

/// A row's number and tag in the set, at the tables' usual load.
const BYTES_IN_SET: usize = 8;

/// A set of rows in order of arrival, so that "the rows since then" is a range.
pub(crate) struct Relation {
    rows: Rows,
    set: Shards<u32>,
    /// The number of rows that the account has paid for.
    room: usize,
    indexes: Vec<Index>,
    /// For each column, once it is needed. Only a relation that has stopped growing is asked for one.
    by_value: OnceLock<Box<[OnceLock<ValueIndex>]>>,
    account: Account,
}

impl Relation {
    pub(crate) fn new(arity: usize, budget: &Budget<'_>) -> Self {
        Self {
            rows: Rows::new(arity),
            set: Shards::default(),
            room: 0,
            indexes: Vec::new(),
            by_value: OnceLock::new(),
            account: budget.account(),
        }
    }

    pub(crate) fn rows(&self) -> &Rows {
        &self.rows
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The number of `row`, if it is here.
    #[inline]
    pub(crate) fn find(&self, row: &[Id]) -> Option<usize> {
        let is_row = |&known: &u32| same(self.rows.get(known as usize), row);
        let found = self.set.of(|place| row[place]).find(hash(row.iter().copied()), is_row);
        found.map(|&number| number as usize)
    }

    /// Drops from `rows` those that are here.
    ///
    /// A lookup can miss the processor's caches twice. Making each of the two steps for all rows in a
    /// tight loop lets those misses overlap.
    pub(crate) fn subtract_from(&self, rows: &mut Rows) {
        let guess = |row: &[Id]| {
            self.set.of(|place| row[place]).iter_hash(hash(row.iter().copied())).next().copied()
        };
        let mut guesses = rows.iter().map(guess).collect::<Vec<_>>().into_iter();
        rows.retain(|row| {
            let Some(guess) = guesses.next().flatten() else { return true };
            !same(self.rows.get(guess as usize), row) && self.find(row).is_none()
        });
    }

    /// The number of `row`, and whether it is new.
    #[inline]
    pub(crate) fn insert(&mut self, row: &[Id]) -> Result<(usize, bool), Error> {
        if self.rows.len() == self.room {
            self.make_room()?;
        }
        let rows = &self.rows;
        match self.set.of_mut(|place| row[place]).entry(
            hash(row.iter().copied()),
            |&known| same(rows.get(known as usize), row),
            |&known| hash(rows.get(known as usize).iter().copied()),
        ) {
            Entry::Occupied(entry) => Ok((*entry.get() as usize, false)),
            Entry::Vacant(entry) => {
                let number = self.rows.len();
                entry.insert(number as u32);
                self.rows.push(row.iter().copied());
                Ok((number, true))
            }
        }
    }

    pub(crate) fn extend(&mut self, rows: &Rows) -> Result<(), Error> {
        rows.iter().try_for_each(|row| self.insert(row).map(drop))
    }

    /// The number of the index on `columns`, which is empty until it is [refreshed](Self::refresh).
    pub(crate) fn index_on(&mut self, columns: &[usize]) -> usize {
        self.indexes.iter().position(|index| index.columns() == columns).unwrap_or_else(|| {
            self.indexes.push(Index::on(columns));
            self.indexes.len() - 1
        })
    }

    pub(crate) fn has_index_on(&self, columns: &[usize]) -> bool {
        self.indexes.iter().any(|index| index.columns() == columns)
    }

    /// The rows in the order of the values in `column`. The relation must be complete.
    pub(crate) fn by_value(&self, column: usize, terms: &Terms<'_>) -> Result<&ValueIndex, Error> {
        let columns = || (0..self.rows.arity()).map(|_| OnceLock::new()).collect();
        ValueIndex::kept_in(&self.by_value.get_or_init(columns)[column], &self.rows, column, terms)
    }

    /// Adds the rows that arrived since the last time to an index.
    pub(crate) fn refresh(&mut self, index: usize) {
        if self.indexes[index].len() < self.rows.len() {
            self.indexes[index].catch_up(&self.rows);
            self.settle_account();
        }
    }

    /// The numbers of the rows that have `key` in the columns of an index, newest first.
    #[inline]
    pub(crate) fn lookup(&self, index: usize, key: &[Id]) -> Chain<'_> {
        self.indexes[index].lookup(&self.rows, key)
    }

    #[cold]
    fn make_room(&mut self) -> Result<(), Error> {
        if self.rows.len() >= CAPACITY / 2 {
            return Err(Error::Limit(format!(
                "the query derives more than {} rows for one predicate",
                CAPACITY / 2
            )));
        }
        if self.set.is_outgrown_by(self.rows.len()) {
            self.reshard();
        }
        self.room += (self.room / 2).max(8);
        self.settle_account();
        Ok(())
    }

    fn reshard(&mut self) {
        let rows = &self.rows;
        let hash_of = |&number: &u32| hash(rows.get(number as usize).iter().copied());
        // The old tables go first, so that memory need not hold both.
        self.set = Shards::default();
        self.set = Shards::fitting(rows, 0..rows.arity()).with_capacity(rows.len());
        for (number, row) in (0..).zip(rows.iter()) {
            self.set.of_mut(|place| row[place]).insert_unique(hash_of(&number), number, hash_of);
        }
    }

    fn settle_account(&mut self) {
        let rows = self.room * (self.rows.arity() * size_of::<Id>() + BYTES_IN_SET);
        self.account.set(rows + self.indexes.iter().map(Index::bytes).sum::<usize>());
    }
}
