//! The records of one document: which envelope each is in, and what that makes of it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qel_formats::xml::DAMAGE_MARK;
use qel_model::Limits;
use qel_model::oxrdf::{LiteralRef, NamedNodeRef};
use roxmltree::{Document, Node, NodeId};

use super::envelope::{self, Header, texts};
use super::resource::Resource;
use super::subjects::{Contents, OaiItem, Subjects};
use super::unread::{Coverage, Omissions, describe};
use super::{Batch, Item, Version, rdf, text};
use crate::{Mapping, Record};

/// The elements of a record's header that become properties.
const HEADER: [(&str, NamedNodeRef<'_>); 2] = [
    ("datestamp", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/datestamp")),
    ("setSpec", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/setSpec")),
];
const MAX_WARNINGS: usize = 10;
const MAX_WARNING_CHARS: usize = 400;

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
    subjects: Subjects,
    has_records: bool,
    skipped: u64,
    /// The root of a document without records, and what is in such documents. That is reported as
    /// unread only if another document of this origin has records.
    without_records: Option<(String, Omissions)>,
    warnings: Vec<String>,
}

impl Reader {
    /// A reader that applies `mapping`.
    pub fn new(mapping: &Mapping, origin: Origin) -> Self {
        Self {
            mapping: mapping.clone(),
            source: format!("<{}>", origin.source).into(),
            subjects: Subjects::new(mapping, &origin),
            origin,
            has_records: false,
            skipped: 0,
            without_records: None,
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
        // A user's paths may lead from one record to another, so the document stays whole for them.
        let whole = || Box::new([plain.into()].into_iter()) as Box<dyn Iterator<Item = _>>;
        for part in if self.mapping.is_built_in { text::parts(plain) } else { whole() } {
            let mut batch = Batch::default();
            self.read_document(&Document::parse(&part)?, &mut batch);
            if let Some((_, unread)) = self.without_records.take_if(|_| self.has_records) {
                batch.omissions.merge(unread);
            }
            take(batch);
        }
        Ok(())
    }

    /// The name of the document's root, if nothing so far was a record or a protocol's reply.
    pub fn unknown_root(&self) -> Option<&str> {
        self.without_records.as_ref().filter(|_| self.skipped == 0).map(|(root, _)| root.as_str())
    }

    /// What the user should know about the documents so far.
    pub fn warnings(&self) -> Vec<String> {
        let total = (self.skipped > 1)
            .then(|| format!("skipped {} records that are not well-formed", self.skipped));
        self.warnings.iter().cloned().chain(total).collect()
    }

    fn warn(&mut self, warning: &str) {
        if self.warnings.len() < MAX_WARNINGS {
            let printable = warning.chars().map(|c| if c.is_control() { ' ' } else { c });
            self.warnings.push(printable.take(MAX_WARNING_CHARS).collect());
        }
    }

    fn read_document(&mut self, document: &Document<'_>, batch: &mut Batch) {
        let (mapping, root) = (self.mapping.clone(), document.root_element());
        for error in envelope::errors(root) {
            self.warn(&format!("this reply reports an error: {error}"));
        }
        let envelopes: Vec<_> =
            document.descendants().filter(|node| envelope::is_envelope(*node)).collect();
        let mut coverage = Coverage::new(document);
        let (mut contents, damaged) = self.contents(&mapping, document, &envelopes, &mut coverage);
        if envelopes.is_empty() && contents.is_empty() {
            if envelope::is_reply(root) {
                return self.warn("this reply holds no record");
            }
            let (_, unread) =
                self.without_records.get_or_insert_with(|| (describe(root), Omissions::default()));
            return coverage.count_unread(document, unread);
        }
        self.has_records = true;
        for envelope in envelopes.into_iter().filter(|it| !damaged.contains(&it.id())) {
            let contents = contents.remove(&Some(envelope.id())).unwrap_or_default();
            self.read_envelope(envelope, contents, &mut coverage, batch);
        }
        let outside = self.subjects.resources(
            contents.remove(&None).unwrap_or_default(),
            None,
            &mut coverage,
        );
        batch.items.extend(outside.into_iter().map(|resource| self.item(None, vec![resource])));
        coverage.count_unread(document, &mut batch.omissions);
    }

    /// The sound records and graphs in each envelope and outside all, and the elements that are damaged.
    fn contents<'a>(
        &mut self,
        mapping: &'a Mapping,
        document: &'a Document<'a>,
        envelopes: &[Node<'a, 'a>],
        coverage: &mut Coverage,
    ) -> (HashMap<Option<NodeId>, Contents<'a>>, HashSet<NodeId>) {
        let envelopes: HashSet<_> = envelopes.iter().map(Node::id).collect();
        let mut records: Vec<_> = mapping.records(document).collect();
        records.sort_by_key(|record| record.element.id().get());
        let damaged = self.damaged(document, &records, &envelopes);
        // A missing end tag puts the next records inside a damaged one, but their envelopes are sound.
        let is_inside = |node: Node<'_, '_>, elements: &HashSet<NodeId>| {
            let mut around = node.ancestors().map(|it| it.id());
            around
                .find(|id| elements.contains(id) || envelopes.contains(id))
                .is_some_and(|id| elements.contains(&id))
        };
        let (mut contents, mut done) = (HashMap::<_, Contents<'_>>::new(), damaged.clone());
        for root in document.descendants().filter(|node| mapping.is_built_in && rdf::is_root(*node))
        {
            let envelope = innermost(root, &envelopes);
            if !is_inside(root, &done)
                && let Some(graph) = self.graph(root, envelope)
            {
                done.insert(root.id());
                contents.entry(envelope.map(|it| it.id())).or_default().graphs.push(graph);
            }
        }
        for record in records.into_iter().filter(|record| !is_inside(record.element, &done)) {
            let envelope = innermost(record.element, &envelopes);
            contents.entry(envelope.map(|it| it.id())).or_default().records.push(record);
        }
        done.iter().filter_map(|id| document.get_node(*id)).for_each(|node| coverage.skip(node));
        (contents, damaged)
    }

    /// The records in which the normaliser has marked tags that do not balance.
    fn damaged(
        &mut self,
        document: &Document<'_>,
        records: &[Record<'_>],
        envelopes: &HashSet<NodeId>,
    ) -> HashSet<NodeId> {
        let records: HashSet<_> = records.iter().map(|record| record.element.id()).collect();
        let mut damaged = HashSet::new();
        for mark in document.descendants().filter(|node| node.tag_name().name() == DAMAGE_MARK) {
            let record = innermost(mark, envelopes).or_else(|| innermost(mark, &records));
            if let Some(record) = record.filter(|record| damaged.insert(record.id())) {
                let name =
                    Header::of(record).map(|header| format!("the record {}", header.identifier));
                let cause = mark.attribute("cause").unwrap_or_default();
                self.warn(&format!("skipped {}: {cause}", name.as_deref().unwrap_or("a record")));
                self.skipped += 1;
            }
        }
        damaged
    }

    /// The RDF in `root`. If it is not RDF/XML after all, the mapping's paths are applied to it.
    fn graph(&mut self, root: Node<'_, '_>, envelope: Option<Node<'_, '_>>) -> Option<rdf::Graph> {
        let (header, label) = (envelope.and_then(Header::of), self.subjects.next_blank_node());
        // `rdf:about=""` and `#agent` mean something else in each record.
        let base = match envelope {
            Some(envelope) => {
                let record = header.map_or(label.as_str(), |header| header.identifier);
                let repository = envelope::repository(envelope).unwrap_or(&self.origin.base);
                format!("{repository}?identifier={}", utf8_percent_encode(record, NON_ALPHANUMERIC))
            }
            None => self.origin.base.clone(),
        };
        let name = header.map_or("a record", |header| header.identifier);
        let graph = rdf::read(root, &base, label.as_str(), self.origin.limits);
        graph
            .inspect_err(|cause| {
                self.warn(&format!("only Dublin Core was read from the RDF of {name}: {cause}"))
            })
            .ok()
    }

    fn read_envelope<'a>(
        &mut self,
        envelope: Node<'a, 'a>,
        contents: Contents<'a>,
        coverage: &mut Coverage,
        batch: &mut Batch,
    ) {
        let item = Header::of(envelope).map(|header| OaiItem::new(header, &self.origin.base));
        let payload = envelope::payload(envelope);
        if let Some(item) = item.as_ref().filter(|item| item.header.is_deleted()) {
            coverage.skip(envelope);
            return batch.items.push(self.item(self.version(item, String::new()), Vec::new()));
        }
        if contents.is_empty() {
            coverage.skip(envelope);
            let unescaped = envelope::escaped_record(envelope, self.origin.limits);
            match unescaped.as_deref().and_then(|plain| Document::parse(plain).ok()) {
                Some(document) => return self.read_document(&document, batch),
                None => batch.omissions.add_unmapped(payload),
            }
        }
        let mut resources = self.subjects.resources(contents, item.as_ref(), coverage);
        let Some(item) = item else {
            // SRU's `extraRecordData` stands beside the envelope.
            coverage.root(envelope.parent_element().unwrap_or(envelope));
            return batch.items.push(self.item(None, resources));
        };
        coverage.root(envelope);
        if item.header.element != envelope {
            coverage.skip(item.header.element);
        }
        resources.extend(resources.is_empty().then(|| Resource::named(item.iri.as_ref().into())));
        for (name, property) in HEADER {
            for text in texts(item.header.element, name) {
                resources[0].add(property, LiteralRef::new_simple_literal(text).into());
            }
        }
        batch.items.push(
            self.item(self.version(&item, payload.map_or("none".into(), describe)), resources),
        );
    }

    fn version(&self, item: &OaiItem<'_>, metadata_format: String) -> Option<Version> {
        let datestamp = texts(item.header.element, "datestamp").next().unwrap_or_default();
        (!self.origin.is_harvested).then(|| Version {
            record: item.key(),
            metadata_format,
            recency: (datestamp.to_owned(), self.origin.position),
        })
    }

    fn item(&self, version: Option<Version>, resources: Vec<Resource>) -> Item {
        Item { version, resources, source: Arc::clone(&self.source) }
    }
}

/// The nearest of `elements` that is `node`, or is around it.
fn innermost<'a>(node: Node<'a, 'a>, elements: &HashSet<NodeId>) -> Option<Node<'a, 'a>> {
    node.ancestors().find(|it| elements.contains(&it.id()))
}
