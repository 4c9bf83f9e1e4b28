//! Sets of rows that only grow, with hash indexes.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::Error;
use crate::budget::{Account, Budget};
use crate::rows::{CAPACITY, Id, Rows, hash, same};

/// A set of rows in order of arrival, so that "the rows since then" is a range.
pub(crate) struct Relation<'a> {
    rows: Rows,
    set: HashTable<u32>,
    indexes: Vec<Index>,
    account: Account<'a>,
}

impl<'a> Relation<'a> {
    pub(crate) fn new(arity: usize, budget: &'a Budget<'_>) -> Self {
        Self {
            rows: Rows::new(arity),
            set: HashTable::new(),
            indexes: Vec::new(),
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
        let found = self
            .set
            .find(hash(row.iter().copied()), |&known| same(self.rows.get(known as usize), row));
        found.map(|&number| number as usize)
    }

    /// Drops from `rows` those that are here.
    ///
    /// Nearly every lookup misses the processor's caches twice. Making each of the two steps for all
    /// rows in a tight loop lets those misses overlap.
    pub(crate) fn subtract_from(&self, rows: &mut Rows) {
        let guess = |row: &[Id]| self.set.iter_hash(hash(row.iter().copied())).next().copied();
        let mut guesses = rows.iter().map(guess).collect::<Vec<_>>().into_iter();
        rows.retain(|row| {
            let Some(guess) = guesses.next().flatten() else { return true };
            !same(self.rows.get(guess as usize), row) && self.find(row).is_none()
        });
    }

    /// The number of `row`, and whether it is new.
    #[inline]
    pub(crate) fn insert(&mut self, row: &[Id]) -> Result<(usize, bool), Error> {
        if self.set.len() == self.set.capacity() {
            self.grow()?;
        }
        let rows = &self.rows;
        let rehash = |&known: &u32| hash(rows.get(known as usize).iter().copied());
        match self.set.entry(
            hash(row.iter().copied()),
            |&known| same(rows.get(known as usize), row),
            rehash,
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
        self.indexes.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            self.indexes.push(Index {
                columns: columns.to_vec(),
                chains: HashTable::new(),
                previous: Vec::new(),
            });
            self.indexes.len() - 1
        })
    }

    /// Adds the rows that arrived since the last time to an index.
    pub(crate) fn refresh(&mut self, index: usize) {
        if self.indexes[index].previous.len() < self.rows.len() {
            self.indexes[index].catch_up(&self.rows);
            self.settle_account();
        }
    }

    /// The numbers of the rows that have `key` in the columns of an index, newest first.
    #[inline]
    pub(crate) fn lookup(&self, index: usize, key: &[Id]) -> Chain<'_> {
        let index = &self.indexes[index];
        let has_key = |chain: &Head| {
            project(self.rows.get(chain.newest as usize), &index.columns).eq(key.iter().copied())
        };
        let head =
            index.chains.find(hash(key.iter().copied()), has_key).copied().unwrap_or_default();
        Chain { previous: &index.previous, head }
    }

    /// Doubles the set. Refilling it in row order reads the rows in sequence, which the table's own growth would not.
    #[cold]
    fn grow(&mut self) -> Result<(), Error> {
        if self.rows.len() >= CAPACITY / 2 {
            return Err(Error::Limit(format!(
                "the query derives more than {} rows for one predicate",
                CAPACITY / 2
            )));
        }
        self.set = HashTable::new();
        self.set = HashTable::with_capacity((self.rows.len() * 2).max(7));
        let hash_of = |&number: &u32| hash(self.rows.get(number as usize).iter().copied());
        for number in 0..self.rows.len() as u32 {
            self.set.insert_unique(hash_of(&number), number, hash_of);
        }
        self.settle_account();
        Ok(())
    }

    fn settle_account(&mut self) {
        let rows = self.set.capacity() * self.rows.arity() * size_of::<Id>();
        let indexes = self.indexes.iter().map(|index| {
            index.chains.allocation_size() + index.previous.capacity() * size_of::<u32>()
        });
        self.account.set(rows + self.set.allocation_size() + indexes.sum::<usize>());
    }
}

/// Rows with equal keys form a linked list, so that adding one allocates nothing.
struct Index {
    columns: Vec<usize>,
    chains: HashTable<Head>,
    /// For each row, the one before it with the same key.
    previous: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Head {
    newest: u32,
    len: u32,
}

impl Index {
    fn catch_up(&mut self, rows: &Rows) {
        let key = |number: u32| project(rows.get(number as usize), &self.columns);
        for number in self.previous.len() as u32..rows.len() as u32 {
            let entry = self.chains.entry(
                hash(key(number)),
                |head| key(head.newest).eq(key(number)),
                |head| hash(key(head.newest)),
            );
            let head = entry.or_insert(Head { newest: number, len: 0 }).into_mut();
            self.previous.push(head.newest);
            *head = Head { newest: number, len: head.len + 1 };
        }
    }
}

#[inline]
fn project<'r>(row: &'r [Id], columns: &'r [usize]) -> impl Iterator<Item = Id> + 'r {
    columns.iter().map(|&column| row[column])
}

/// The numbers of the rows with one key.
#[derive(Clone)]
pub(crate) struct Chain<'a> {
    previous: &'a [u32],
    head: Head,
}

impl Iterator for Chain<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let number = self.head.newest as usize;
        self.head = Head { len: self.head.len.checked_sub(1)?, newest: self.previous[number] };
        Some(number)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.head.len as usize, Some(self.head.len as usize))
    }
}

impl ExactSizeIterator for Chain<'_> {}
