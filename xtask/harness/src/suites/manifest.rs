//! Test manifests in the W3C's vocabulary, and other small RDF files that describe tests.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use percent_encoding::percent_decode_str;
use qel_formats::rdf::{Input, Reader};
use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{Graph, NamedNodeRef, NamedOrBlankNodeRef, TermRef};

/// The namespace of manifests.
pub(crate) const MF: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#";

pub(crate) struct Manifest(Graph);

/// A term of a manifest, from which its properties can be followed.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    graph: &'a Graph,
    pub(crate) term: TermRef<'a>,
}

impl Manifest {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let (triples, _) = Reader::new().triples(&Input::file(path)?)?;
        Ok(Self(triples.into_iter().collect()))
    }

    /// The one node of the class that is `namespace` and `name`.
    pub(crate) fn instance(&self, namespace: &str, name: &str) -> Result<Node<'_>> {
        let class = format!("{namespace}{name}");
        let subject = self.0.subject_for_predicate_object(rdf::TYPE, NamedNodeRef::new(&class)?);
        let term = subject.with_context(|| format!("there is no {name}"))?.into();
        Ok(Node { graph: &self.0, term })
    }

    /// Every node of a class, by name.
    pub(crate) fn instances(&self, namespace: &str, name: &str) -> Vec<Node<'_>> {
        let class = format!("{namespace}{name}");
        let subjects =
            self.0.subjects_for_predicate_object(rdf::TYPE, NamedNodeRef::new_unchecked(&class));
        let mut nodes: Vec<_> =
            subjects.map(|node| Node { graph: &self.0, term: node.into() }).collect();
        nodes.sort_by_key(|node| node.name());
        nodes
    }

    /// The tests, in order.
    pub(crate) fn entries(&self) -> Result<Vec<Node<'_>>> {
        Ok(self.instance(MF, "Manifest")?.get(MF, "entries")?.list())
    }
}

impl<'a> Node<'a> {
    /// The values of the property that is `namespace` and `name`.
    pub(crate) fn all(self, namespace: &str, name: &str) -> Vec<Self> {
        let subject: NamedOrBlankNodeRef<'_> = match self.term {
            TermRef::NamedNode(iri) => iri.into(),
            TermRef::BlankNode(node) => node.into(),
            TermRef::Literal(_) => return Vec::new(),
        };
        let property = format!("{namespace}{name}");
        let values = self
            .graph
            .objects_for_subject_predicate(subject, NamedNodeRef::new_unchecked(&property));
        values.map(|term| Self { term, ..self }).collect()
    }

    /// One value of a property that must have one.
    pub(crate) fn get(self, namespace: &str, name: &str) -> Result<Self> {
        self.all(namespace, name).pop().with_context(|| format!("{} has no {name}", self.term))
    }

    /// The members of the list that starts here.
    pub(crate) fn list(self) -> Vec<Self> {
        let namespace = qel_model::vocab::RDF;
        let cells = std::iter::successors(Some(self), |cell| cell.get(namespace, "rest").ok());
        cells.filter_map(|cell| cell.get(namespace, "first").ok()).collect()
    }

    /// The IRI, the label or the literal's text.
    pub(crate) fn text(self) -> &'a str {
        match self.term {
            TermRef::NamedNode(iri) => iri.as_str(),
            TermRef::BlankNode(node) => node.as_str(),
            TermRef::Literal(literal) => literal.value(),
        }
    }

    /// What follows the last `#` or `/`.
    pub(crate) fn name(self) -> &'a str {
        self.text().rsplit(['#', '/']).next().unwrap_or_default()
    }

    /// The file that this IRI names.
    pub(crate) fn path(self) -> Result<PathBuf> {
        let path = self
            .text()
            .strip_prefix("file://")
            .with_context(|| format!("{} is no file", self.term))?;
        Ok(percent_decode_str(path).decode_utf8()?.as_ref().into())
    }
}
