//! The in-memory store.

mod builder;
mod dictionary;
mod id_table;
mod image;
mod sort;
mod summary;
mod table;
mod term_list;

use std::collections::BTreeMap;
use std::sync::OnceLock;

pub use builder::StoreBuilder;
pub(crate) use dictionary::Dictionary;
use qel_model::vocab;
pub(crate) use table::{Sorted, Table, partition_point};

use crate::Error;
use crate::budget::Budget;
use crate::rows::Id;
use crate::value::ParsedTerms;

/// A set of triples, each with its sources. It never changes, and any number of threads may query it.
///
/// Each property's triples are sorted by subject at once. Every other index is built when a query first needs it.
#[derive(Debug)]
pub struct Store {
    dictionary: Dictionary,
    parsed: ParsedTerms,
    properties: BTreeMap<Id, Table>,
    sources: Sources,
    no_pairs: Table,
    triples: OnceLock<Table>,
    quads: OnceLock<Table>,
    members: OnceLock<Table>,
}

/// Where the triples came from.
#[derive(Debug)]
enum Sources {
    /// All from here, which takes no room to remember.
    One(Id),
    /// The cells of every statement: subject, property, object and source.
    Many(Vec<Id>),
}

impl Store {
    /// The number of different triples.
    pub fn len(&self) -> usize {
        self.properties.values().map(|pairs| pairs.rows().len()).sum()
    }

    /// Whether there is no triple.
    pub fn is_empty(&self) -> bool {
        self.properties.is_empty()
    }

    pub(crate) fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    pub(crate) fn parsed(&self) -> &ParsedTerms {
        &self.parsed
    }

    /// The subjects and objects of `property`.
    pub(crate) fn pairs(&self, property: Id) -> &Table {
        self.properties.get(&property).unwrap_or(&self.no_pairs)
    }

    pub(crate) fn triples(&self, budget: &Budget<'_>) -> Result<&Table, Error> {
        self.kept_in(&self.triples, budget, || {
            Table::new(3, self.each_triple().flatten().collect())
        })
    }

    pub(crate) fn quads(&self, budget: &Budget<'_>) -> Result<&Table, Error> {
        self.kept_in(&self.quads, budget, || match &self.sources {
            Sources::One(source) => {
                Table::new(4, self.each_triple().flat_map(|[s, p, o]| [s, p, o, *source]).collect())
            }
            Sources::Many(cells) => Table::new(4, cells.clone()),
        })
    }

    /// The subjects and objects of `rdf:_1`, `rdf:_2` and so on.
    pub(crate) fn members(&self, budget: &Budget<'_>) -> Result<&Table, Error> {
        self.kept_in(&self.members, budget, || {
            let numbered = self.properties.iter().filter(|(property, _)| {
                self.iri(**property).and_then(vocab::member_index).is_some()
            });
            Table::new(2, numbered.flat_map(|(_, pairs)| pairs.rows().cells()).copied().collect())
        })
    }

    fn kept_in<'s>(
        &self,
        place: &'s OnceLock<Table>,
        budget: &Budget<'_>,
        build: impl FnOnce() -> Table,
    ) -> Result<&'s Table, Error> {
        if place.get().is_none() {
            budget.expect_index(self.len())?;
        }
        Ok(place.get_or_init(build))
    }

    fn assemble(dictionary: Dictionary, properties: BTreeMap<Id, Table>, sources: Sources) -> Self {
        let no_pairs = Table::new(2, Vec::new());
        Self {
            parsed: ParsedTerms::for_ids(dictionary.len()),
            dictionary,
            properties,
            sources,
            no_pairs,
            triples: OnceLock::new(),
            quads: OnceLock::new(),
            members: OnceLock::new(),
        }
    }

    fn iri(&self, id: Id) -> Option<&str> {
        self.dictionary.get(id).filter(|term| term.is_iri())?.text()
    }

    fn each_triple(&self) -> impl Iterator<Item = [Id; 3]> {
        self.properties.iter().flat_map(|(&property, pairs)| {
            pairs.rows().iter().map(move |pair| [pair[0], property, pair[1]])
        })
    }
}

impl Default for Store {
    fn default() -> Self {
        Self::assemble(Dictionary::default(), BTreeMap::new(), Sources::One(0))
    }
}
