//! The records of one document.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qel_formats::xml::DAMAGE_MARK;
use qel_model::Limits;
use qel_model::oxrdf::{BlankNode, LiteralRef, NamedNode, NamedNodeRef, Term};
use roxmltree::{Document, Node, NodeId};

use super::envelope::{self, Header, texts};
use super::identity::{self, LocalNames, is_globally_unique};
use super::resource::{Resource, encoded};
use super::unread::{Coverage, describe};
use super::{Batch, Item, Version, rdf, text};
use crate::value::TermKind;
use crate::{Mapping, Record};

/// The elements of a record's header that become properties.
const HEADER: [(&str, NamedNodeRef<'_>); 2] = [
    ("datestamp", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/datestamp")),
    ("setSpec", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/setSpec")),
];
const MAX_WARNINGS: usize = 10;

/// Where a document comes from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Origin {
    /// The IRI under which the records are named whose identifiers are unique only here.
    pub base: String,
    /// The IRI that is the fourth term of the statements.
    pub source: String,
    /// What the labels of its blank nodes start with.
    pub blank_prefix: String,
    /// Its place among the documents of the source. Of two equally recent versions of a record, the later holds.
    pub position: usize,
    /// Whether it is from a harvest's cache, which has only the current version of each record.
    pub is_harvested: bool,
    /// The limits on reading RDF inside it.
    pub limits: Limits,
}

impl Origin {
    /// The first document of a source, with `iri` as its base and its source.
    pub fn new(iri: &str, blank_prefix: &str) -> Self {
        Self {
            base: iri.to_owned(),
            source: iri.to_owned(),
            blank_prefix: blank_prefix.to_owned(),
            position: 0,
            is_harvested: false,
            limits: Limits::default(),
        }
    }
}

/// Reads the records of one origin, which may come as many XML documents.
pub struct Reader {
    mapping: Mapping,
    origin: Origin,
    source: Arc<str>,
    local_names: LocalNames,
    documents: u64,
    blank_nodes: u64,
    records: u64,
    skipped: u64,
    unknown_root: Option<String>,
    warnings: Vec<String>,
}

/// The records and graphs within one envelope, or outside all.
#[derive(Default)]
struct Contents<'a> {
    records: Vec<Record<'a>>,
    graphs: Vec<rdf::Graph>,
}

impl Reader {
    /// A reader that applies `mapping`.
    pub fn new(mapping: &Mapping, origin: Origin) -> Self {
        Self {
            mapping: mapping.clone(),
            source: format!("<{}>", origin.source).into(),
            local_names: LocalNames::new(&origin.base),
            origin,
            documents: 0,
            blank_nodes: 0,
            records: 0,
            skipped: 0,
            unknown_root: None,
            warnings: Vec::new(),
        }
    }

    /// Passes the records in `plain`, which is [normalised](super::normalize) XML, to `take`.
    ///
    /// # Errors
    /// When `plain` is not well-formed.
    pub fn read(
        &mut self,
        plain: &str,
        mut take: impl FnMut(Batch),
    ) -> Result<(), roxmltree::Error> {
        // A user's paths may lead from one record to another.
        let whole = || Box::new([plain.into()].into_iter()) as Box<dyn Iterator<Item = _>>;
        for part in if self.mapping.is_built_in { text::parts(plain) } else { whole() } {
            let mut batch = Batch::default();
            self.read_document(&Document::parse(&part)?, &mut batch);
            take(batch);
        }
        Ok(())
    }

    /// The name of the document's root, if nothing so far was a record or a protocol's reply.
    pub fn unknown_root(&self) -> Option<&str> {
        self.unknown_root.as_deref().filter(|_| self.records == 0 && self.skipped == 0)
    }

    /// What the user should know about the documents so far.
    pub fn warnings(&self) -> Vec<String> {
        let total = (self.skipped > 1)
            .then(|| format!("skipped {} records that are not well-formed", self.skipped));
        self.warnings.iter().cloned().chain(total).collect()
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(
                warning.chars().map(|c| if c.is_control() { ' ' } else { c }).take(400).collect(),
            );
        }
    }

    fn read_document(&mut self, document: &Document<'_>, batch: &mut Batch) {
        let mapping = self.mapping.clone();
        self.documents += 1;
        let (root, mut coverage) = (document.root_element(), Coverage::new(document));
        for error in envelope::errors(root) {
            self.warn(format!("this reply reports an error: {error}"));
        }
        let is_envelope =
            |node: &Node<'_, '_>| Header::of(*node).is_some() || envelope::is_record_data(*node);
        let envelopes: Vec<_> = document.descendants().filter(is_envelope).collect();
        let envelope_ids: HashSet<_> = envelopes.iter().map(Node::id).collect();
        let envelope_of = |node| innermost(node, &envelope_ids);

        let mut records: Vec<_> = mapping.records(document).collect();
        records.sort_by_key(|record| record.element.id().get());
        let mut done = self.damaged(document, &records, &envelope_ids);
        let mut contents = HashMap::<Option<NodeId>, Contents<'_>>::new();
        for root in document.descendants().filter(|node| mapping.is_built_in && rdf::is_root(*node))
        {
            if innermost(root, &done).is_none()
                && let Some(graph) = self.graph(root, envelope_of(root))
            {
                done.insert(root.id());
                contents.entry(envelope_of(root).map(|it| it.id())).or_default().graphs.push(graph);
            }
        }
        done.iter().filter_map(|id| document.get_node(*id)).for_each(|node| coverage.skip(node));
        for record in records {
            let envelope = envelope_of(record.element);
            // An envelope that a missing end tag has put inside a damaged one is sound itself.
            let mut around = record
                .element
                .ancestors()
                .take_while(|it| Some(*it) != envelope.and_then(|it| it.parent()));
            if !around.any(|it| done.contains(&it.id())) {
                contents.entry(envelope.map(|it| it.id())).or_default().records.push(record);
            }
        }

        for envelope in envelopes.iter().filter(|it| !done.contains(&it.id())) {
            let contents = contents.remove(&Some(envelope.id())).unwrap_or_default();
            self.read_envelope(*envelope, contents, &mut coverage, batch);
        }
        match contents.remove(&None) {
            Some(contents) => {
                let resources = self.resources(contents, None, &mut coverage);
                let item = |resource| Item {
                    version: None,
                    resources: vec![resource],
                    source: Arc::clone(&self.source),
                };
                batch.items.extend(resources.into_iter().map(item));
            }
            None if envelopes.is_empty() => {
                let is_reply =
                    ["OAI-PMH", "searchRetrieveResponse"].contains(&root.tag_name().name());
                match is_reply {
                    true => self.warn("this reply holds no record".to_owned()),
                    false => self.unknown_root = Some(describe(root)),
                }
                return;
            }
            None => {}
        }
        coverage.count_unread(document, &mut batch.omissions);
    }

    /// The records in which the normaliser has marked tags that do not balance.
    fn damaged(
        &mut self,
        document: &Document<'_>,
        records: &[Record<'_>],
        envelopes: &HashSet<NodeId>,
    ) -> HashSet<NodeId> {
        let mut damaged = HashSet::new();
        let mut marks =
            document.descendants().filter(|node| node.tag_name().name() == DAMAGE_MARK).peekable();
        let records: HashSet<_> =
            records.iter().filter(|_| marks.peek().is_some()).map(|it| it.element.id()).collect();
        for mark in marks {
            let around = |ids: &HashSet<NodeId>| mark.ancestors().find(|it| ids.contains(&it.id()));
            let Some(record) = around(envelopes).or_else(|| around(&records)) else { continue };
            if damaged.insert(record.id()) {
                self.skipped += 1;
                let name = Header::of(record)
                    .map_or("a record".to_owned(), |it| format!("the record {}", it.identifier));
                self.warn(format!(
                    "skipped {name}: {}",
                    mark.attribute("cause").unwrap_or_default()
                ));
            }
        }
        damaged
    }

    /// The RDF in `root`. If it is not RDF/XML after all, the mapping's paths are applied to it.
    fn graph(&mut self, root: Node<'_, '_>, envelope: Option<Node<'_, '_>>) -> Option<rdf::Graph> {
        let header = envelope.and_then(Header::of);
        // `rdf:about=""` and `#agent` mean something else in each record.
        let base = match (header, envelope) {
            (Some(header), _) => {
                format!(
                    "{}?identifier={}",
                    self.repository(root),
                    utf8_percent_encode(header.identifier, NON_ALPHANUMERIC)
                )
            }
            (None, Some(_)) => {
                format!("{}?record={}", self.origin.base, self.blank_nodes + 1)
            }
            (None, None) => self.origin.base.clone(),
        };
        match rdf::read(root, &base, self.next_blank_node().as_str(), self.origin.limits) {
            Ok(graph) => Some(graph),
            Err(cause) => {
                let name = header.map_or("a record", |header| header.identifier);
                self.warn(format!("only Dublin Core was read from the RDF of {name}: {cause}"));
                None
            }
        }
    }

    fn read_envelope<'a>(
        &mut self,
        envelope: Node<'a, 'a>,
        contents: Contents<'a>,
        coverage: &mut Coverage,
        batch: &mut Batch,
    ) {
        self.records += 1;
        let (header, payload) = (Header::of(envelope), envelope::payload(envelope));
        let is_deleted = header.is_some_and(Header::is_deleted);
        let is_unmapped = contents.records.is_empty() && contents.graphs.is_empty();
        match (is_deleted || is_unmapped, header) {
            (true, _) => coverage.skip(envelope),
            (false, header) => {
                coverage.root(
                    envelope.parent_element().filter(|_| header.is_none()).unwrap_or(envelope),
                );
                header
                    .iter()
                    .filter(|it| it.element != envelope)
                    .for_each(|it| coverage.skip(it.element));
            }
        }
        // SRU may send a record as escaped text.
        let escaped = envelope.text().filter(|text| {
            header.is_none() && payload.is_none() && text.trim_start().starts_with('<')
        });
        let plain = escaped.and_then(|text| {
            text::normalize(
                format!("\u{feff}<recordData>{text}</recordData>").as_bytes(),
                self.origin.limits,
                false,
            )
            .ok()
        });
        if let Some(document) = plain.as_ref().and_then(|plain| Document::parse(&plain.text).ok()) {
            return self.read_document(&document, batch);
        }
        if is_unmapped && !is_deleted {
            batch.omissions.add_unmapped(payload);
        }
        let item = header.map(|header| {
            (header, identity::item_iri(header.identifier, &self.repository(envelope)))
        });
        let mut resources =
            if is_deleted { Vec::new() } else { self.resources(contents, item.as_ref(), coverage) };
        if let Some((header, iri)) = item.as_ref().filter(|_| !is_deleted) {
            resources.extend(resources.is_empty().then(|| Resource::named(iri.into())));
            for (name, property) in HEADER {
                for text in texts(header.element, name) {
                    resources[0].add(property, LiteralRef::new_simple_literal(text).into());
                }
            }
        }
        let version = item.filter(|_| !self.origin.is_harvested).map(|(header, iri)| Version {
            iri: iri.into_string(),
            metadata_format: if is_deleted {
                String::new()
            } else {
                payload.map_or("none".into(), describe)
            },
            recency: (
                texts(header.element, "datestamp").next().unwrap_or_default().to_owned(),
                self.origin.position,
            ),
        });
        batch.items.push(Item { version, resources, source: Arc::clone(&self.source) });
    }

    /// The base URL of the repository, as a saved reply gives it if it does, so that its records
    /// have the IRIs that a harvest gives them.
    fn repository(&self, node: Node<'_, '_>) -> String {
        let reply = node.ancestors().find(|it| it.tag_name().name() == "OAI-PMH");
        let url = reply.and_then(|reply| texts(reply, "request").next()?.split(['?', '#']).next());
        url.filter(|url| url.starts_with("http") && is_globally_unique(url))
            .unwrap_or(&self.origin.base)
            .to_owned()
    }

    /// What `contents` say. The first resource is the one that the OAI-PMH record `item` is about.
    fn resources<'a>(
        &mut self,
        contents: Contents<'a>,
        item: Option<&(Header<'a>, NamedNode)>,
        coverage: &mut Coverage,
    ) -> Vec<Resource> {
        let mut resources: Vec<Resource> = Vec::new();
        // For each record so far, the index of its resource and whether it is a wrapper.
        let mut known = HashMap::<NodeId, (usize, bool)>::new();
        let mut used_rules = HashSet::new();
        for record in contents.records {
            self.records += 1;
            let rule = std::ptr::from_ref(record.rule).addr();
            let outer = record.element.ancestors().find_map(|it| Some((it, *known.get(&it.id())?)));
            // Of the built-in formats, several may describe one thing: side by side in an OAI-PMH
            // record, in a wrapper, or in one element. A second record of a format is another thing.
            let same = match outer {
                _ if !self.mapping.is_built_in => None,
                Some((element, (index, is_wrapper))) => {
                    (is_wrapper || element == record.element).then_some(index)
                }
                None => item.and(resources.first()).map(|_| 0),
            };
            let index =
                same.filter(|index| used_rules.insert((*index, rule))).unwrap_or_else(|| {
                    let is_item = if self.mapping.is_built_in {
                        resources.is_empty()
                    } else {
                        self.origin.is_harvested
                    };
                    let mut resource = self.name(record, item, is_item, coverage);
                    resource.rule = rule;
                    resources.push(resource);
                    used_rules.insert((resources.len() - 1, rule));
                    resources.len() - 1
                });
            known.entry(record.element.id()).or_insert((index, record.rule.is_wrapper));
            coverage.root(record.element);
            for (property, value) in record.read(&mut |item| coverage.read(item)) {
                resources[index].add(property, value.as_ref());
            }
            let ignored = record.rule.ignored.iter().flat_map(|path| path.select([record.element]));
            ignored
                .filter(|item| item.attribute.is_none())
                .for_each(|item| coverage.ignore(item.node));
        }
        for graph in contents.graphs {
            self.records += 1;
            let item = item.map(|(_, iri)| iri).filter(|_| resources.is_empty());
            resources.extend(graph_resources(graph, item));
        }
        resources
    }

    /// An empty resource with the subject of `record`. `is_item` says that it may take the name of
    /// the OAI-PMH record around it.
    fn name<'a>(
        &mut self,
        record: Record<'a>,
        item: Option<&(Header<'a>, NamedNode)>,
        is_item: bool,
        coverage: &mut Coverage,
    ) -> Resource {
        let own_item = item.filter(|_| is_item).map(|(_, iri)| Term::from(iri.clone()));
        let (mut guesses, mut subject) = (Vec::new(), None);
        for value in &record.rule.subject {
            for term in value.terms(record.element, &mut |item| coverage.read(item)) {
                let iri = match &term {
                    Term::NamedNode(iri) => iri.as_str(),
                    _ => "",
                };
                match item.filter(|(header, _)| header.identifier == iri) {
                    Some(_) if self.mapping.is_built_in && !is_item => {}
                    Some((_, item)) => subject = subject.or(Some(item.clone().into())),
                    None if value.is_guess => {
                        guesses.extend(is_globally_unique(iri).then(|| encoded(term.as_ref())))
                    }
                    None => subject = subject.or(Some(term)),
                }
            }
            if matches!(value.term_kind, TermKind::Local) && own_item.is_none() {
                subject =
                    value.first_text(record.element).map(|key| self.local_names.next(&key).into());
            }
            if subject.is_some() {
                break;
            }
        }
        let subject = subject.or(own_item).unwrap_or_else(|| match self.mapping.is_built_in {
            true => self.next_blank_node().into(),
            // Two of a user's rules may select one element, and then describe one thing.
            false => self.element_node(record.element).into(),
        });
        let mut resource = Resource::named(subject.as_ref());
        resource.guesses = guesses;
        resource
    }

    fn next_blank_node(&mut self) -> BlankNode {
        self.blank_nodes += 1;
        BlankNode::new_unchecked(format!("{}_{}", self.origin.blank_prefix, self.blank_nodes))
    }

    fn element_node(&self, element: Node<'_, '_>) -> BlankNode {
        BlankNode::new_unchecked(format!(
            "{}_{}e{}",
            self.origin.blank_prefix,
            self.documents,
            element.id().get()
        ))
    }
}

/// The nearest of `elements` that is `node`, or is around it.
fn innermost<'a>(node: Node<'a, 'a>, elements: &HashSet<NodeId>) -> Option<Node<'a, 'a>> {
    node.ancestors().find(|it| elements.contains(&it.id()))
}

/// The graph by subject, with its topic first. A topic that is a blank node becomes `item`.
fn graph_resources(graph: rdf::Graph, item: Option<&NamedNode>) -> Vec<Resource> {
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
