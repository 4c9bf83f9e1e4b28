//! Terms by number, and numbers by term.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use qel_model::EncodedTerm;
use smallvec::SmallVec;

use super::id_table::IdTable;
use super::term_list::TermList;
use crate::rows::Id;

/// Terms that are looked up together.
pub(super) const BATCH: usize = 64;

/// Every term once.
#[derive(Debug, Default)]
pub(crate) struct Dictionary {
    terms: TermList,
    ids: IdTable,
    hasher: RandomState,
}

impl Dictionary {
    /// Numbers `terms`, which all differ, in their order.
    pub(super) fn of(terms: TermList) -> Self {
        let (mut ids, hasher) = (IdTable::with_capacity(terms.len()), RandomState::default());
        let hashes: Vec<_> = terms.iter().map(|term| hash(&hasher, term)).collect();
        (0..).zip(hashes).for_each(|(id, hash)| ids.insert(hash, id));
        Self { terms, ids, hasher }
    }

    /// The terms in order of id.
    pub(super) fn terms(&self) -> &TermList {
        &self.terms
    }

    pub(super) fn into_terms(self) -> TermList {
        self.terms
    }

    pub(crate) fn len(&self) -> usize {
        self.terms.len()
    }

    #[inline]
    pub(crate) fn get(&self, id: Id) -> Option<EncodedTerm<'_>> {
        self.terms.get(id as usize)
    }

    #[inline]
    pub(crate) fn find(&self, term: EncodedTerm<'_>) -> Option<Id> {
        self.find_hashed(term, hash(&self.hasher, term))
    }

    #[inline]
    pub(super) fn intern(&mut self, term: EncodedTerm<'_>) -> Id {
        self.intern_hashed(term, hash(&self.hasher, term))
    }

    /// Appends the id of each of `terms` to `ids`, faster than one at a time.
    pub(super) fn intern_all(&mut self, terms: &TermList, ids: &mut Vec<Id>) {
        let mut rest = terms.iter();
        while rest.len() > 0 {
            let batch: SmallVec<[_; BATCH]> =
                rest.by_ref().take(BATCH).map(|term| (term, hash(&self.hasher, term))).collect();
            batch.iter().for_each(|&(_, hash)| self.ids.prefetch(hash));
            ids.extend(batch.iter().map(|&(term, hash)| self.intern_hashed(term, hash)));
        }
    }

    #[inline]
    fn intern_hashed(&mut self, term: EncodedTerm<'_>, hash: u32) -> Id {
        self.find_hashed(term, hash).unwrap_or_else(|| {
            let id = self.terms.len() as Id;
            self.terms.push(term);
            self.ids.insert(hash, id);
            id
        })
    }

    #[inline]
    fn find_hashed(&self, term: EncodedTerm<'_>, hash: u32) -> Option<Id> {
        self.ids.find(hash, |id| self.terms.has_at(id as usize, term))
    }
}

#[inline]
fn hash(hasher: &RandomState, term: EncodedTerm<'_>) -> u32 {
    hasher.hash_one(term.as_str()) as u32
}
