//! The terms of one evaluation: the store's, and those that the query brings or makes.

use std::hash::BuildHasher;
use std::sync::{Mutex, OnceLock, PoisonError};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use oxsdatatypes::DateTime;
use qel_model::oxrdf::{BlankNode, TermRef};
use qel_model::value::Number;
use qel_model::{EncodedTerm, encode_term};

use super::parsed::xsd_type;
use super::{Parsed, ParsedTerms, Typed};
use crate::budget::Budget;
use crate::rows::{Id, NULL};
use crate::store::{Dictionary, Store};

/// What a new term costs besides its text: its allocation, its place in the list and in the table.
const OVERHEAD: usize = 72;

/// Gives every term one id. New terms are numbered after the store's, which stays untouched.
pub(crate) struct Terms<'a> {
    stored: &'a Dictionary,
    parsed: &'a ParsedTerms,
    /// Never moves what it holds, so threads read terms while others add more.
    added: boxcar::Vec<Added>,
    added_ids: Mutex<HashTable<usize>>,
    hasher: RandomState,
    now: OnceLock<DateTime>,
    label_prefix: OnceLock<BlankNode>,
    pub(crate) budget: &'a Budget<'a>,
}

struct Added {
    text: Box<str>,
    parsed: OnceLock<Box<Parsed>>,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(store: &'a Store, budget: &'a Budget<'a>) -> Self {
        Self {
            stored: store.dictionary(),
            parsed: store.parsed(),
            added: boxcar::Vec::new(),
            added_ids: Mutex::default(),
            hasher: RandomState::default(),
            now: OnceLock::new(),
            label_prefix: OnceLock::new(),
            budget,
        }
    }

    /// The term numbered `id`, or `None` for null.
    #[inline]
    pub(crate) fn get(&self, id: Id) -> Option<EncodedTerm<'_>> {
        match (id as usize).checked_sub(self.stored.len()) {
            None => self.stored.get(id),
            Some(_) if id == NULL => None,
            Some(index) => self.added.get(index).map(|it| EncodedTerm::new_unchecked(&it.text)),
        }
    }

    #[inline]
    pub(crate) fn parsed(&self, id: Id) -> &Parsed {
        let Some(index) = (id as usize).checked_sub(self.stored.len()) else {
            return self.parsed.get(id, self.stored);
        };
        let Some(added) = self.added.get(index) else { return Parsed::null() };
        let term = EncodedTerm::new_unchecked(&added.text);
        added.parsed.get().map(|parsed| &**parsed).or_else(|| Parsed::shared(term)).unwrap_or_else(
            || {
                self.budget.charge(size_of::<Parsed>());
                added.parsed.get_or_init(|| Box::new(Parsed::new(term)))
            },
        )
    }

    /// Whether `=` holds for `id` and no other term, so that an equality can look it up.
    ///
    /// With `strings_are_numbers` that is QEL's `=`, and else SPARQL's.
    pub(crate) fn equals_only_itself(&self, id: Id, strings_are_numbers: bool) -> bool {
        let text = || self.get(id).and_then(EncodedTerm::text).unwrap_or_default();
        match self.parsed(id).typed {
            Typed::Iri | Typed::Blank | Typed::Tagged | Typed::Opaque => true,
            Typed::String => !strings_are_numbers || Number::from_plain_text(text()).is_none(),
            // Without a time zone, a year or a month has one spelling.
            Typed::Other => matches!(
                (self.get(id).and_then(xsd_type), text().len()),
                (Some("anyURI" | "token" | "normalizedString" | "language"), _)
                    | (Some("gYear"), 4)
                    | (Some("gYearMonth"), 7)
            ),
            _ => false,
        }
    }

    /// The value of `NOW()`.
    pub(crate) fn now(&self) -> DateTime {
        *self.now.get_or_init(DateTime::now)
    }

    /// Starts the label of a new blank node, and that of no other evaluation's.
    pub(crate) fn label_prefix(&self) -> &str {
        self.label_prefix.get_or_init(BlankNode::default).as_str()
    }

    pub(crate) fn intern(&self, term: EncodedTerm<'_>) -> Id {
        self.stored.find(term).unwrap_or_else(|| {
            let text = term.as_str();
            let mut ids = self.added_ids.lock().unwrap_or_else(PoisonError::into_inner);
            let rehash = |&index: &usize| self.hasher.hash_one(&*self.added[index].text);
            let entry = ids
                .entry(
                    self.hasher.hash_one(text),
                    |&index| &*self.added[index].text == text,
                    rehash,
                )
                .or_insert_with(|| {
                    self.budget.charge(text.len() + OVERHEAD);
                    self.added.push(Added { text: text.into(), parsed: OnceLock::new() })
                });
            (self.stored.len() + entry.get()) as Id
        })
    }

    pub(crate) fn intern_term<'t>(&self, term: impl Into<TermRef<'t>>) -> Id {
        self.intern(encode_term(term, &mut String::with_capacity(128)))
    }

    /// The id of the canonical literal for `value`, or null if the variant has no value.
    pub(crate) fn intern_typed(&self, value: &Typed) -> Id {
        self.intern_cell(value.encode(&mut String::new()))
    }

    pub(crate) fn intern_cell(&self, cell: Option<EncodedTerm<'_>>) -> Id {
        cell.map_or(NULL, |term| self.intern(term))
    }
}
