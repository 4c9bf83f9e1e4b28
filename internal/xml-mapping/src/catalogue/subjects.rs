//! Which records of one envelope describe the same thing, and what each thing is called.
//!
//! ```text
//! <record> oai:x.org:1
//!   <mets>                 oai:x.org:1   the first record takes the item's IRI
//!     <mods> the book      oai:x.org:1   in a wrapper, it describes the same
//!     <mods> a chapter     _:b1          a second of one format is another thing
//! ```

use std::collections::{BTreeMap, HashMap, HashSet};

use qel_model::oxrdf::{BlankNode, NamedNode, Term};
use roxmltree::NodeId;

use super::envelope::{self, Header};
use super::identity::{LocalNames, is_globally_unique, scoped_iri};
use super::rdf::Graph;
use super::reader::Origin;
use super::resource::{Resource, encoded};
use super::unread::Coverage;
use crate::value::TermKind;
use crate::{Mapping, Record};

/// The records and graphs within one envelope, or outside all.
#[derive(Default)]
pub(super) struct Contents<'a> {
    /// In the order of the document.
    pub(super) records: Vec<Record<'a>>,
    pub(super) graphs: Vec<Graph>,
}

/// An OAI-PMH record.
pub(super) struct OaiItem<'a> {
    pub(super) header: Header<'a>,
    pub(super) iri: NamedNode,
    /// The URL that a saved reply gives for its repository.
    repository: Option<&'a str>,
}

/// Names the records of one origin.
pub(super) struct Subjects {
    /// A user's mapping says itself what is the same, by its subjects.
    is_built_in: bool,
    is_harvested: bool,
    local_names: LocalNames,
    blank_prefix: String,
    blank_nodes: u64,
}

impl Contents<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.records.is_empty() && self.graphs.is_empty()
    }
}

impl<'a> OaiItem<'a> {
    /// A saved reply that names its repository gives the IRIs that a harvest would, and another those under `base`.
    pub(super) fn new(header: Header<'a>, base: &str) -> Self {
        let repository = envelope::repository(header.element);
        let iri = match is_globally_unique(header.identifier) {
            true => NamedNode::new_unchecked(header.identifier),
            false => scoped_iri(header.identifier, repository.unwrap_or(base)),
        };
        Self { header, iri, repository }
    }

    /// The same for all versions of this record, also if the repository has moved to HTTPS.
    pub(super) fn key(&self) -> String {
        let address =
            |url: &str| url.split_once("://").map_or(url, |(_, address)| address).to_owned();
        match self.repository {
            Some(url) => format!("{} {}", address(url), self.header.identifier),
            None => self.iri.as_str().to_owned(),
        }
    }

    /// The subject of this record's resource. If two repositories in one source have given one
    /// identifier to different records, it is only a guess for each.
    fn name(&self, guesses: &mut Vec<String>) -> Term {
        match self.repository.filter(|_| self.iri == self.header.identifier) {
            Some(url) => {
                guesses.push(encoded(self.iri.as_ref().into()));
                scoped_iri(self.header.identifier, url).into()
            }
            None => self.iri.clone().into(),
        }
    }
}

impl Subjects {
    pub(super) fn new(mapping: &Mapping, origin: &Origin) -> Self {
        Self {
            is_built_in: mapping.is_built_in,
            is_harvested: origin.is_harvested,
            local_names: LocalNames::new(&origin.base),
            blank_prefix: origin.blank_prefix.clone(),
            blank_nodes: 0,
        }
    }

    pub(super) fn next_blank_node(&mut self) -> BlankNode {
        self.blank_nodes += 1;
        BlankNode::new_unchecked(format!("{}_{}", self.blank_prefix, self.blank_nodes))
    }

    /// What `contents` say. The first resource is the one that `item` is about.
    pub(super) fn resources<'a>(
        &mut self,
        contents: Contents<'a>,
        item: Option<&OaiItem<'a>>,
        coverage: &mut Coverage,
    ) -> Vec<Resource> {
        let mut resources: Vec<Resource> = Vec::new();
        // For each record so far, the index of its resource and whether it is a wrapper.
        let mut known = HashMap::<NodeId, (usize, bool)>::new();
        // Each resource with the rules that have described it.
        let mut described = HashSet::new();
        let mut unnamed = HashMap::new();
        for record in contents.records {
            let rule = std::ptr::from_ref(record.rule).addr();
            let same =
                match record.element.ancestors().find_map(|it| Some((it, *known.get(&it.id())?))) {
                    _ if !self.is_built_in => None,
                    Some((outer, (index, is_wrapper))) => {
                        (is_wrapper || outer == record.element).then_some(index)
                    }
                    None => item.and(resources.first()).map(|_| 0),
                };
            let index =
                same.filter(|index| !described.contains(&(*index, rule))).unwrap_or_else(|| {
                    let is_item =
                        if self.is_built_in { resources.is_empty() } else { self.is_harvested };
                    let (guesses, subject) = self.name(record, item, is_item, coverage);
                    // Two rules that select one element describe one thing.
                    let subject = subject.unwrap_or_else(|| {
                        unnamed
                            .entry(record.element.id())
                            .or_insert_with(|| self.next_blank_node())
                            .clone()
                            .into()
                    });
                    resources.push(Resource::guessed(guesses, subject.as_ref(), rule));
                    resources.len() - 1
                });
            described.insert((index, rule));
            known.entry(record.element.id()).or_insert((index, record.rule.is_wrapper));
            add_values(record, &mut resources[index], coverage);
        }
        for graph in contents.graphs {
            let item = item.filter(|_| resources.is_empty());
            resources.extend(graph_resources(graph, item.map(|item| &item.iri)));
        }
        resources
    }

    /// The guesses at the subject of `record`, and its subject if none of them holds. `is_item` says
    /// that it may take the name of the OAI-PMH record around it.
    fn name<'a>(
        &mut self,
        record: Record<'a>,
        item: Option<&OaiItem<'a>>,
        is_item: bool,
        coverage: &mut Coverage,
    ) -> (Vec<String>, Option<Term>) {
        let (own_item, mut guesses) = (item.filter(|_| is_item), Vec::new());
        for value in &record.rule.subject {
            if matches!(value.term_kind, TermKind::Local)
                && own_item.is_none()
                && let Some(key) = value.first_text(record.element)
            {
                return (guesses, Some(self.local_names.next(&key).into()));
            }
            for term in value.terms(record.element, &mut |item| coverage.read(item)) {
                let iri = if let Term::NamedNode(iri) = &term { iri.as_str() } else { "" };
                match item.filter(|item| item.header.identifier == iri) {
                    Some(_) if self.is_built_in && !is_item => {}
                    Some(item) if self.is_built_in => {
                        let subject = item.name(&mut guesses);
                        return (guesses, Some(subject));
                    }
                    Some(item) => return (guesses, Some(item.iri.clone().into())),
                    None if value.is_guess => {
                        guesses.extend(is_globally_unique(iri).then(|| encoded(term.as_ref())))
                    }
                    None => return (guesses, Some(term)),
                }
            }
        }
        (guesses, own_item.map(|item| item.iri.clone().into()))
    }
}

fn add_values(record: Record<'_>, resource: &mut Resource, coverage: &mut Coverage) {
    coverage.root(record.element);
    for (property, value) in record.read(&mut |item| coverage.read(item)) {
        resource.add(property, value.as_ref());
    }
    let ignored = record.rule.ignored.iter().flat_map(|path| path.select([record.element]));
    ignored.filter(|item| item.attribute.is_none()).for_each(|item| coverage.ignore(item.node));
}

/// The graph by subject, with its topic first. A topic that is a blank node becomes `item`.
fn graph_resources(graph: Graph, item: Option<&NamedNode>) -> Vec<Resource> {
    let topic = graph.topic.map(Term::from);
    let rename = |term: Term| match item {
        Some(item) if term.is_blank_node() && Some(&term) == topic.as_ref() => item.clone().into(),
        _ => term,
    };
    let mut resources = BTreeMap::new();
    for triple in graph.triples {
        let subject = Term::from(triple.subject);
        let (is_topic, subject) = (Some(&subject) == topic.as_ref(), rename(subject));
        let resource = resources
            .entry((!is_topic, encoded(subject.as_ref())))
            .or_insert_with(|| Resource::named(subject.as_ref()));
        resource.add(triple.predicate.as_ref(), rename(triple.object).as_ref());
    }
    resources.into_values().collect()
}
