//! Short names for namespaces.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::vocab;

/// Prefixes with their namespaces. The default holds the ones that QEL predeclares.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Prefixes(BTreeMap<String, String>);

impl Prefixes {
    /// Binds or rebinds `prefix`.
    pub fn insert(&mut self, prefix: impl Into<String>, namespace: impl Into<String>) {
        self.0.insert(prefix.into(), namespace.into());
    }

    /// The namespace of `prefix`.
    pub fn get(&self, prefix: &str) -> Option<&str> {
        self.0.get(prefix).map(String::as_str)
    }

    /// Each prefix with its namespace, in alphabetical order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(prefix, namespace)| (prefix.as_str(), namespace.as_str()))
    }

    /// Splits `iri` into a prefix and a local name that needs no escape in Turtle, QEL or SPARQL.
    pub fn abbreviate<'a>(&'a self, iri: &'a str) -> Option<(&'a str, &'a str)> {
        self.iter()
            .filter_map(|(prefix, namespace)| Some((prefix, iri.strip_prefix(namespace)?)))
            .filter(|(_, local)| is_plain_local_name(local))
            .min_by_key(|(_, local)| local.len())
    }
}

impl Default for Prefixes {
    fn default() -> Self {
        let predeclared = [
            ("rdf", vocab::RDF),
            ("rdfs", vocab::RDFS),
            ("xsd", vocab::XSD),
            ("owl", vocab::OWL),
            ("dc", vocab::DC),
            ("dcterms", vocab::DCTERMS),
            ("skos", vocab::SKOS),
            ("qel", vocab::QEL),
        ];
        Self(
            predeclared
                .into_iter()
                .map(|(prefix, namespace)| (prefix.into(), namespace.into()))
                .collect(),
        )
    }
}

fn is_plain_local_name(local: &str) -> bool {
    local.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-' | '.'))
        && !local.starts_with(['-', '.'])
        && !local.ends_with('.')
}
