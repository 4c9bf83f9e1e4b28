//! Terms by number, and numbers by term.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use qel_model::EncodedTerm;

use crate::rows::Id;

/// Every term once, end to end in one buffer.
#[derive(Debug, Default)]
pub(crate) struct Dictionary {
    text: String,
    ends: Vec<usize>,
    /// Each id with half its hash, so that growing the table reads no text.
    ids: HashTable<(Id, u32)>,
    hasher: RandomState,
}

impl Dictionary {
    /// The dictionary whose [`text`](Self::text) this is, unless `lengths` do not cut it into terms.
    pub(crate) fn from_text(text: String, lengths: &[u32]) -> Option<Self> {
        let mut dictionary = Self {
            text,
            ends: Vec::with_capacity(lengths.len()),
            ids: HashTable::with_capacity(lengths.len()),
            ..Self::default()
        };
        let mut start = 0;
        for &length in lengths {
            let end = start + length as usize;
            let hash =
                dictionary.hash(EncodedTerm::new_unchecked(dictionary.text.get(start..end)?));
            dictionary.number(end, hash);
            start = end;
        }
        Some(dictionary)
    }

    /// All terms, end to end.
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(crate) fn get(&self, id: Id) -> Option<EncodedTerm<'_>> {
        let end = *self.ends.get(id as usize)?;
        Some(EncodedTerm::new_unchecked(&self.text[self.start(id)..end]))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = EncodedTerm<'_>> {
        (0..self.len() as Id).filter_map(|id| self.get(id))
    }

    #[inline]
    pub(crate) fn find(&self, term: EncodedTerm<'_>) -> Option<Id> {
        self.find_hashed(term, self.hash(term))
    }

    #[inline]
    pub(crate) fn intern(&mut self, term: EncodedTerm<'_>) -> Id {
        let hash = self.hash(term);
        self.find_hashed(term, hash).unwrap_or_else(|| {
            self.text.push_str(term.as_str());
            self.number(self.text.len(), hash)
        })
    }

    /// Whether `id` is the number of `term`.
    #[inline]
    pub(crate) fn spells(&self, id: Id, term: EncodedTerm<'_>) -> bool {
        self.ends.get(id as usize).is_some_and(|&end| {
            &self.text.as_bytes()[self.start(id)..end] == term.as_str().as_bytes()
        })
    }

    /// Gives the next id to the text from the last term up to `end`.
    #[inline]
    fn number(&mut self, end: usize, hash: u32) -> Id {
        let id = self.ends.len() as Id;
        self.ends.push(end);
        self.ids.insert_unique(widen(hash), (id, hash), |&(_, hash)| widen(hash));
        id
    }

    #[inline]
    fn start(&self, id: Id) -> usize {
        id.checked_sub(1).map_or(0, |previous| self.ends[previous as usize])
    }

    #[inline]
    fn hash(&self, term: EncodedTerm<'_>) -> u32 {
        self.hasher.hash_one(term.as_str()) as u32
    }

    #[inline]
    fn find_hashed(&self, term: EncodedTerm<'_>, hash: u32) -> Option<Id> {
        self.ids
            .find(widen(hash), |&(id, known)| known == hash && self.spells(id, term))
            .map(|&(id, _)| id)
    }
}

/// The table takes its tags from a hash's top bits and its positions from the bottom ones.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
