//! What a source holds, in brief.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::EncodedTerm;

/// A description of a source that may overstate but never understates: what it rules out, the
/// source does not hold. Counts are estimates, used only for ordering joins.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Every property in the data, by IRI.
    pub properties: BTreeMap<String, PropertySummary>,
    /// Every IRI that is the object of `rdf:type`, with its number of instances; `None` if unknown.
    pub classes: Option<BTreeMap<String, u64>>,
}

/// The triples with one property.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PropertySummary {
    /// How many there are.
    pub triples: u64,
    /// Their subjects.
    pub subjects: NodeSummary,
    /// Their objects.
    pub objects: NodeSummary,
}

/// The terms in one position of a property. The default rules nothing out.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeSummary {
    /// How many different ones there are; 0 if unknown.
    pub distinct: u64,
    /// Every IRI starts with one of these. The empty prefix allows any IRI.
    pub iri_prefixes: BTreeSet<String>,
    /// Whether there may be blank nodes.
    pub blank_nodes: bool,
    /// Whether there may be literals.
    pub literals: bool,
}

impl NodeSummary {
    /// Past this many prefixes a position is taken to hold any IRI.
    pub const MOST_PREFIXES: usize = 4096;

    /// A position that holds nothing, until [`add`](Self::add) says otherwise.
    pub fn empty() -> Self {
        Self { distinct: 0, iri_prefixes: BTreeSet::new(), blank_nodes: false, literals: false }
    }

    /// The prefix that stands for `iri`: up to the first `/` or `#` after its authority, or its
    /// scheme if it has no authority.
    pub fn prefix_of(iri: &str) -> &str {
        let Some((scheme, rest)) = iri.split_once(':') else { return iri };
        match rest.strip_prefix("//") {
            Some(rest) => &iri[..scheme.len() + 3 + rest.find(['/', '#']).unwrap_or(rest.len())],
            None => &iri[..=scheme.len()],
        }
    }

    /// Makes room for `term`, and counts it as a new one.
    pub fn add(&mut self, term: EncodedTerm<'_>) {
        self.distinct += 1;
        self.blank_nodes |= term.is_blank();
        self.literals |= term.is_literal();
        if let Some(iri) = term.text().filter(|_| term.is_iri()) {
            self.add_prefix(Self::prefix_of(iri));
        }
    }

    /// Makes room for the IRIs that start with `prefix`.
    pub fn add_prefix(&mut self, prefix: &str) {
        if self.iri_prefixes.contains(prefix) || self.iri_prefixes.contains("") {
            return;
        }
        self.iri_prefixes.insert(prefix.to_owned());
        if self.iri_prefixes.len() > Self::MOST_PREFIXES {
            self.iri_prefixes = BTreeSet::from([String::new()]);
        }
    }
}

impl Default for NodeSummary {
    fn default() -> Self {
        Self {
            distinct: 0,
            iri_prefixes: BTreeSet::from([String::new()]),
            blank_nodes: true,
            literals: true,
        }
    }
}
