//! Finding a relation's rows by some of their columns.

use super::shards::Shards;
use crate::rows::{Id, Rows, hash};

/// A key's head and tag, at the tables' usual load.
const BYTES_PER_KEY: usize = 14;

/// Rows with equal keys form a linked list, so that adding one allocates nothing.
pub(super) struct Index {
    columns: Vec<usize>,
    heads: Shards<Head>,
    keys: usize,
    /// For each row, the one before it with the same key.
    previous: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Head {
    newest: u32,
    len: u32,
}

impl Index {
    pub(super) fn on(columns: &[usize]) -> Self {
        Self { columns: columns.to_vec(), heads: Shards::default(), keys: 0, previous: Vec::new() }
    }

    pub(super) fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The number of rows that it knows.
    pub(super) fn len(&self) -> usize {
        self.previous.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.keys * BYTES_PER_KEY + self.previous.capacity() * size_of::<u32>()
    }

    pub(super) fn catch_up(&mut self, rows: &Rows) {
        if self.heads.is_outgrown_by(rows.len()) {
            self.heads = Shards::fitting(rows, self.columns.iter().copied());
            self.keys = 0;
            self.previous.clear();
        }
        let columns = &self.columns;
        let key = |number: u32| project(rows.get(number as usize), columns);
        for number in self.previous.len() as u32..rows.len() as u32 {
            let entry = self.heads.of_mut(|place| rows.get(number as usize)[columns[place]]).entry(
                hash(key(number)),
                |head| key(head.newest).eq(key(number)),
                |head| hash(key(head.newest)),
            );
            let head = entry.or_insert(Head { newest: number, len: 0 }).into_mut();
            self.keys += usize::from(head.len == 0);
            self.previous.push(head.newest);
            *head = Head { newest: number, len: head.len + 1 };
        }
    }

    #[inline]
    pub(super) fn lookup(&self, rows: &Rows, key: &[Id]) -> Chain<'_> {
        let has_key = |head: &Head| {
            project(rows.get(head.newest as usize), &self.columns).eq(key.iter().copied())
        };
        let head = self.heads.of(|place| key[place]).find(hash(key.iter().copied()), has_key);
        Chain { previous: &self.previous, head: head.copied().unwrap_or_default() }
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
