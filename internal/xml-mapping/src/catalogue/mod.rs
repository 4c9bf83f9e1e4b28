//! The records of a whole source: many documents, as one set of triples.
//!
//! A [`Mapping`](crate::Mapping) says what one element becomes. A source needs more:
//!
//! | Module | Sees to it that |
//! | --- | --- |
//! | `envelope` | OAI-PMH headers name, date and delete records |
//! | `subjects`, `identity` | different records never share a subject |
//! | `rdf`, `edm` | RDF inside a record is read as RDF |
//! | `unread` | what no rule reads is counted and named |
//!
//! A [`Reader`] turns each document into [`Batch`]es, on any thread. A [`Catalogue`] takes them in,
//! and holds back only the records that a later document could replace or rename.
//!
//! ```
//! use qel_xml_mapping::Mapping;
//! use qel_xml_mapping::catalogue::{Catalogue, Origin, Reader};
//! # #[derive(Default)] struct Counter(usize);
//! # impl qel_model::QuadSink for Counter {
//! #     fn push(&mut self, _: [qel_model::EncodedTerm<'_>; 4]) { self.0 += 1 }
//! # }
//!
//! let xml = "<mods><titleInfo><title>Tides</title></titleInfo><shelf>3</shelf></mods>";
//! let (mapping, mut catalogue, mut sink) = (Mapping::built_in(), Catalogue::default(), Counter::default());
//! let mut reader = Reader::new(&mapping, Origin::new("file:///tides.xml", "b1"));
//! reader.read(xml, |batch| catalogue.add(batch, &mut sink))?;
//! let omissions = catalogue.finish(&mut sink);
//! assert_eq!(sink.0, 1);
//! assert!(omissions.warnings(false)[0].contains("mods/shelf (1)"));
//! # Ok::<(), roxmltree::Error>(())
//! ```

mod edm;
pub mod envelope;
mod identity;
mod rdf;
mod reader;
mod resource;
mod subjects;
mod text;
mod unread;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use qel_model::QuadSink;

pub use self::identity::is_globally_unique;
pub use self::reader::{Origin, Reader};
use self::resource::Resource;
pub use self::text::normalize;
pub use self::unread::Omissions;

/// Some records of one document.
#[derive(Debug, Default)]
pub struct Batch {
    items: Vec<Item>,
    omissions: Omissions,
}

/// What one OAI-PMH record says, or one record outside any.
#[derive(Debug)]
struct Item {
    version: Option<Version>,
    /// None if the record is deleted.
    resources: Vec<Resource>,
    /// The encoded fourth term of its statements.
    source: Arc<str>,
}

/// Which OAI-PMH record an item is, and how recent.
#[derive(Debug)]
struct Version {
    record: String,
    /// Empty for a deletion.
    metadata_format: String,
    /// The datestamp, then the place of the document in its source. The greatest holds.
    recency: (String, usize),
}

/// Collects the [`Batch`]es of one source.
#[derive(Debug, Default)]
pub struct Catalogue {
    pending: Vec<Item>,
    omissions: Omissions,
}

impl Catalogue {
    /// Gives `sink` the statements that no later batch can change, and keeps the others.
    pub fn add(&mut self, batch: Batch, sink: &mut dyn QuadSink) {
        self.omissions.merge(batch.omissions);
        for item in batch.items {
            if item.version.is_some() || item.resources.iter().any(Resource::has_guesses) {
                self.pending.push(item);
            } else {
                item.resources.iter().for_each(|resource| resource.emit(None, &item.source, sink));
            }
        }
    }

    /// Gives `sink` the remaining statements, and returns what was left out.
    pub fn finish(self, sink: &mut dyn QuadSink) -> Omissions {
        let current = current_items(&self.pending);
        let shared = identity::shared_guesses(current.iter().flat_map(|item| &item.resources));
        for item in current {
            for resource in &item.resources {
                let guess = resource.guesses.iter().find(|guess| !shared.contains(guess.as_str()));
                resource.emit(guess.map(String::as_str), &item.source, sink);
            }
        }
        self.omissions
    }
}

/// Leaves out each OAI-PMH record that was later deleted, or sent again in the same format.
fn current_items(items: &[Item]) -> Vec<&Item> {
    // A deletion has no format, so it is the latest of a kind of its own.
    let mut latest = HashMap::new();
    for (index, item) in items.iter().enumerate() {
        let Some(Version { record, metadata_format, recency }) = &item.version else { continue };
        match latest.entry((record.as_str(), metadata_format.as_str())) {
            Entry::Occupied(mut known) => *known.get_mut() = (recency, index).max(*known.get()),
            Entry::Vacant(unknown) => _ = unknown.insert((recency, index)),
        }
    }
    let is_current = |(index, item): &(usize, &Item)| {
        item.version.as_ref().is_none_or(|Version { record, metadata_format, recency }| {
            let kinds = [metadata_format.as_str(), ""];
            let mut rivals =
                kinds.into_iter().filter_map(|kind| latest.get(&(record.as_str(), kind)));
            rivals.all(|rival| *rival <= (recency, *index))
        })
    };
    items.iter().enumerate().filter(is_current).map(|(_, item)| item).collect()
}
