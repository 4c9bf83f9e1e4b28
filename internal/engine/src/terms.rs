//! The terms of one evaluation: the store's, and those that the query brings or makes.

use std::hash::BuildHasher;
use std::sync::{Mutex, PoisonError};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use qel_model::oxrdf::TermRef;
use qel_model::{EncodedTerm, encode_term};

use crate::budget::Budget;
use crate::rows::{Id, NULL};
use crate::store::Dictionary;

/// What a new term costs besides its text: its allocation, its place in the list and in the table.
const OVERHEAD: usize = 56;

/// Gives every term one id. New terms are numbered after the store's, which stays untouched.
pub(crate) struct Terms<'a> {
    stored: &'a Dictionary,
    /// Never moves what it holds, so threads read terms while others add more.
    added: boxcar::Vec<Box<str>>,
    added_ids: Mutex<HashTable<usize>>,
    hasher: RandomState,
    pub(crate) budget: &'a Budget<'a>,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(stored: &'a Dictionary, budget: &'a Budget<'a>) -> Self {
        Self {
            stored,
            added: boxcar::Vec::new(),
            added_ids: Mutex::default(),
            hasher: RandomState::default(),
            budget,
        }
    }

    /// The term numbered `id`, or `None` for null.
    #[inline]
    pub(crate) fn get(&self, id: Id) -> Option<EncodedTerm<'_>> {
        match (id as usize).checked_sub(self.stored.len()) {
            None => self.stored.get(id),
            Some(_) if id == NULL => None,
            Some(index) => self.added.get(index).map(|text| EncodedTerm::new_unchecked(text)),
        }
    }

    pub(crate) fn intern(&self, term: EncodedTerm<'_>) -> Id {
        self.stored.find(term).unwrap_or_else(|| {
            let text = term.as_str();
            let mut ids = self.added_ids.lock().unwrap_or_else(PoisonError::into_inner);
            let rehash = |&index: &usize| self.hasher.hash_one(&*self.added[index]);
            let entry = ids
                .entry(self.hasher.hash_one(text), |&index| &*self.added[index] == text, rehash)
                .or_insert_with(|| {
                    self.budget.charge(text.len() + OVERHEAD);
                    self.added.push(text.into())
                });
            (self.stored.len() + entry.get()) as Id
        })
    }

    pub(crate) fn intern_term<'t>(&self, term: impl Into<TermRef<'t>>) -> Id {
        self.intern(encode_term(term, &mut String::new()))
    }

    pub(crate) fn intern_cell(&self, cell: Option<EncodedTerm<'_>>) -> Id {
        cell.map_or(NULL, |term| self.intern(term))
    }
}
