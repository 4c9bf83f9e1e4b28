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

impl Summary {
    /// The summary of a source that holds nothing.
    pub fn empty() -> Self {
        Self { properties: BTreeMap::new(), classes: Some(BTreeMap::new()) }
    }

    /// Makes room for all that `other` describes.
    pub fn merge(&mut self, other: &Self) {
        for (iri, theirs) in &other.properties {
            let Some(ours) = self.properties.get_mut(iri) else {
                self.properties.insert(iri.clone(), theirs.clone());
                continue;
            };
            ours.triples = ours.triples.saturating_add(theirs.triples);
            ours.subjects.merge(&theirs.subjects);
            ours.objects.merge(&theirs.objects);
        }
        self.classes = self.classes.take().zip(other.classes.as_ref()).map(|(mut ours, theirs)| {
            for (class, &instances) in theirs {
                let total = ours.entry(class.clone()).or_default();
                *total = total.saturating_add(instances);
            }
            ours
        });
    }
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
    /// Every IRI and literal, each as an [`EncodedTerm`], if they are listed.
    #[serde(default)]
    pub values: Option<BTreeSet<String>>,
}

impl NodeSummary {
    /// Past this many prefixes a position is taken to hold any IRI.
    const MOST_PREFIXES: usize = 4096;

    /// Past this many values, or with one of more than `LONGEST_VALUE` bytes, none is listed.
    const MOST_VALUES: usize = 32;
    /// The longest value that is listed, in bytes.
    const LONGEST_VALUE: usize = 128;

    /// A position that holds nothing, until [`add`](Self::add) says otherwise.
    pub fn empty() -> Self {
        Self {
            iri_prefixes: BTreeSet::new(),
            blank_nodes: false,
            literals: false,
            ..Self::default()
        }
    }

    /// Like [`empty`](Self::empty), for a caller that will [`add`](Self::add) every term. While
    /// they are few and short, the terms themselves are listed.
    pub fn listing() -> Self {
        Self { values: Some(BTreeSet::new()), ..Self::empty() }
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
            self.insert_prefix(Self::prefix_of(iri));
        }
        if !term.is_blank() {
            self.list(term.as_str());
        }
    }

    /// Makes room for the IRIs that start with `prefix`.
    pub fn add_prefix(&mut self, prefix: &str) {
        self.values = None;
        self.insert_prefix(prefix);
    }

    fn merge(&mut self, other: &Self) {
        let known = self.distinct > 0 && other.distinct > 0;
        self.distinct = if known { self.distinct.saturating_add(other.distinct) } else { 0 };
        self.blank_nodes |= other.blank_nodes;
        self.literals |= other.literals;
        other.iri_prefixes.iter().for_each(|prefix| self.insert_prefix(prefix));
        match &other.values {
            Some(values) => values.iter().for_each(|value| self.list(value)),
            None => self.values = None,
        }
    }

    fn list(&mut self, value: &str) {
        let Some(values) = self.values.as_mut().filter(|values| !values.contains(value)) else {
            return;
        };
        if values.len() < Self::MOST_VALUES && value.len() <= Self::LONGEST_VALUE {
            values.insert(value.to_owned());
        } else {
            self.values = None;
        }
    }

    fn insert_prefix(&mut self, prefix: &str) {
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
            values: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listing(terms: impl IntoIterator<Item = String>) -> NodeSummary {
        let mut nodes = NodeSummary::listing();
        terms.into_iter().for_each(|term| nodes.add(EncodedTerm::new(&term).unwrap()));
        nodes
    }

    #[test]
    fn an_iri_is_known_by_its_authority_or_scheme() {
        assert_eq!(NodeSummary::prefix_of("http://a.example/b/c"), "http://a.example");
        assert_eq!(NodeSummary::prefix_of("http://a.example#b"), "http://a.example");
        assert_eq!(NodeSummary::prefix_of("urn:isbn:1"), "urn:");
    }

    #[test]
    fn values_are_listed_only_while_they_are_few_and_short() {
        let numbers = |count: usize| listing((0..count).map(|n| format!("\"{n}\"")));
        assert_eq!(numbers(NodeSummary::MOST_VALUES).values.unwrap().len(), 32);
        assert_eq!(numbers(NodeSummary::MOST_VALUES + 1).values, None);
        assert_eq!(listing([format!("<x:{}>", "y".repeat(200))]).values, None);
    }

    #[test]
    fn merging_never_understates() {
        let mut ours = listing(["<x:a>".to_owned()]);
        ours.merge(&listing(["\"b\"".to_owned(), "_:c".to_owned()]));
        assert_eq!(ours, listing(["<x:a>", "\"b\"", "_:c"].map(str::to_owned)));
        ours.merge(&NodeSummary::default());
        assert!(ours.values.is_none() && ours.iri_prefixes.contains(""));
    }
}
