//! Collecting statements for a store.

use std::collections::BTreeMap;

use qel_model::oxrdf::TermRef;
use qel_model::{EncodedTerm, QuadSink, encode_term};

use super::dictionary::BATCH;
use super::term_list::TermList;
use super::{Dictionary, Sources, Store, Table};
use crate::Error;
use crate::rows::{CAPACITY, Id};
use crate::run::cores;

const DEFAULT_SOURCE: &str = "<http://www.edutella.org/qel#defaultSource>";

/// Collects statements. Give each parsing thread its own, and join them with [`Store::build`].
#[derive(Debug, Default)]
pub struct StoreBuilder {
    dictionary: Dictionary,
    /// Subjects and objects in turn, by property and source.
    pairs: foldhash::HashMap<[Id; 2], Vec<Id>>,
    /// The last statement's source, which the next one usually repeats.
    source: Id,
    statements: usize,
    waiting: Waiting,
}

/// Statements whose subjects and objects will be numbered together.
#[derive(Debug, Default)]
struct Waiting {
    terms: TermList,
    /// Each statement's property and source, and the places in `terms` of its subject and object.
    statements: Vec<([Id; 2], [usize; 2])>,
    ids: Vec<Id>,
}

impl StoreBuilder {
    /// Takes a subject, a property and an object, for a store that does not tell sources apart.
    pub fn insert(&mut self, triple: [TermRef<'_>; 3]) {
        let [mut s, mut p, mut o] = [const { String::new() }; 3];
        let [subject, property, object] = triple;
        self.push([
            encode_term(subject, &mut s),
            encode_term(property, &mut p),
            encode_term(object, &mut o),
            EncodedTerm::new_unchecked(DEFAULT_SOURCE),
        ]);
    }
}

impl QuadSink for StoreBuilder {
    #[inline]
    fn push(&mut self, [subject, property, object, source]: [EncodedTerm<'_>; 4]) {
        if !self.dictionary.terms().has_at(self.source as usize, source) {
            self.source = self.dictionary.intern(source);
        }
        let Waiting { terms, statements, .. } = &mut self.waiting;
        let last_subject = statements.last().map(|&(_, [subject, _])| subject);
        let subject =
            last_subject.filter(|&last| terms.has_at(last, subject)).unwrap_or_else(|| {
                terms.push(subject);
                terms.len() - 1
            });
        statements.push(([self.dictionary.intern(property), self.source], [subject, terms.len()]));
        terms.push(object);
        if terms.len() + 1 >= BATCH {
            self.take_in_waiting();
        }
    }
}

impl Store {
    /// Joins what `parts` have collected. A triple that came twice is held once.
    ///
    /// # Errors
    /// When there are over four billion terms or statements.
    pub fn build(mut parts: Vec<StoreBuilder>) -> Result<Self, Error> {
        parts.iter_mut().for_each(StoreBuilder::take_in_waiting);
        let terms: usize = parts.iter().map(|part| part.dictionary.len()).sum();
        if terms.max(parts.iter().map(|part| part.statements).sum()) >= CAPACITY / 2 {
            return Err(Error::Limit(format!(
                "a store in memory holds at most {} terms and as many statements",
                CAPACITY / 2
            )));
        }
        let StoreBuilder { dictionary, pairs, statements, .. } =
            parts.into_iter().reduce(StoreBuilder::merge).unwrap_or_default();
        let sources = sources(&pairs);
        let mut by_property = BTreeMap::<Id, Vec<Id>>::new();
        for ([property, _], cells) in pairs {
            append(by_property.entry(property).or_default(), cells);
        }
        Ok(Self::assemble(dictionary, sort_all(by_property, statements), sources))
    }
}

impl StoreBuilder {
    fn take_in_waiting(&mut self) {
        let Waiting { terms, statements, ids } = &mut self.waiting;
        self.dictionary.intern_all(terms, ids);
        self.statements += statements.len();
        for (key, places) in statements.drain(..) {
            self.pairs.entry(key).or_default().extend(places.map(|place| ids[place]));
        }
        terms.clear();
        ids.clear();
    }

    fn merge(mut self, other: Self) -> Self {
        let mut renumbered = Vec::with_capacity(other.dictionary.len());
        self.dictionary.intern_all(&other.dictionary.into_terms(), &mut renumbered);
        for (key, mut cells) in other.pairs {
            cells.iter_mut().for_each(|id| *id = renumbered[*id as usize]);
            append(self.pairs.entry(key.map(|id| renumbered[id as usize])).or_default(), cells);
        }
        self.statements += other.statements;
        self
    }
}

fn append(cells: &mut Vec<Id>, more: Vec<Id>) {
    if cells.is_empty() { *cells = more } else { cells.extend(more) }
}

fn sources(pairs: &foldhash::HashMap<[Id; 2], Vec<Id>>) -> Sources {
    let mut sources = pairs.keys().map(|&[_, source]| source);
    let first = sources.next().unwrap_or_default();
    if sources.all(|source| source == first) {
        return Sources::One(first);
    }
    let mut quads = Vec::with_capacity(pairs.values().map(|cells| cells.len() * 2).sum());
    for (&[property, source], cells) in pairs {
        quads.extend(
            cells
                .as_chunks()
                .0
                .iter()
                .flat_map(|&[subject, object]| [subject, property, object, source]),
        );
    }
    Sources::Many(quads)
}

/// Sorts each property's pairs, on all cores when there are enough to repay the threads.
fn sort_all(by_property: BTreeMap<Id, Vec<Id>>, statements: usize) -> BTreeMap<Id, Table> {
    let sort = |share: Vec<(Id, Vec<Id>)>| -> Vec<_> {
        share.into_iter().map(|(property, cells)| (property, Table::new(2, cells))).collect()
    };
    let mut properties: Vec<_> = by_property.into_iter().collect();
    if statements < 50_000 {
        return sort(properties).into_iter().collect();
    }
    properties.sort_by_key(|(_, cells)| std::cmp::Reverse(cells.len()));
    let mut shares = vec![Vec::new(); cores()];
    for (turn, property) in properties.into_iter().enumerate() {
        shares[turn % cores()].push(property);
    }
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            shares.into_iter().map(|share| scope.spawn(move || sort(share))).collect();
        threads
            .into_iter()
            .flat_map(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect()
    })
}
