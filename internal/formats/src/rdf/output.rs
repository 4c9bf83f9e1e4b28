//! Where parsers put statements: blank nodes get their scope here, and bad statements are counted.

use std::collections::HashMap;
use std::fmt::Write;

use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNodeRef, GraphNameRef, QuadRef, TermRef};
use qel_model::{EncodedTerm, QuadSink, encode_term};
use sha2::{Digest, Sha256};

use super::Input;
use super::report::{JobReport, MAX_REPORTED};
use crate::decode::{Error, Position, Problem};

/// A hash that prefixes the labels of a document's blank nodes, so that `_:a` in two files is two nodes.
#[derive(Debug, Clone, Copy)]
pub(super) struct BlankNodeScope(u64);

impl BlankNodeScope {
    /// The first bytes are hashed too, because one name may stand for many documents, as standard input does.
    pub(super) fn of(input: &Input, head: &[u8]) -> Self {
        let size = input.size().unwrap_or_default().to_be_bytes();
        let hash = Sha256::new().chain_update(input.iri()).chain_update(size).chain_update(head);
        Self(hash.finalize()[..8].iter().fold(0, |scope, byte| scope << 8 | u64::from(*byte)))
    }

    pub(super) fn label_prefix(self) -> String {
        format!("b{:016x}", self.0)
    }
}

pub(super) struct Output<'a> {
    pub(super) report: JobReport,
    pub(super) lenient: bool,
    sink: &'a mut (dyn QuadSink + Send),
    source: String,
    blank_prefix: String,
    /// Numbers for the blank nodes whose labels a parser drew at random, or N-Triples cannot spell.
    numbers: HashMap<String, usize>,
    buffers: [String; 4],
}

impl<'a> Output<'a> {
    pub(super) fn new(
        sink: &'a mut (dyn QuadSink + Send),
        source: &str,
        scope: BlankNodeScope,
        lenient: bool,
    ) -> Self {
        Self {
            report: JobReport::default(),
            lenient,
            sink,
            source: format!("<{source}>"),
            blank_prefix: format!("_:{}", scope.label_prefix()),
            numbers: HashMap::new(),
            buffers: Default::default(),
        }
    }

    /// Takes encoded terms, whose blank nodes have the labels that the document gives them.
    #[inline]
    pub(super) fn push_encoded(&mut self, [s, p, o]: [&str; 3], graph: Option<&str>) {
        let mut terms = [s, p, o, graph.unwrap_or(&self.source)];
        for (term, buffer) in terms.iter_mut().zip(&mut self.buffers) {
            if let Some(label) = term.strip_prefix("_:") {
                buffer.clear();
                buffer.extend([&self.blank_prefix, "_", label]);
                *term = buffer;
            }
        }
        self.sink.push(terms.map(EncodedTerm::new_unchecked));
        self.report.statements += 1;
    }

    /// Takes a statement whose terms are known to be valid.
    pub(super) fn push(&mut self, quad: QuadRef<'_>) {
        for (term, buffer) in terms(quad).zip(&mut self.buffers) {
            buffer.clear();
            match term {
                TermRef::BlankNode(node) if keeps_label(node) => {
                    buffer.extend([&self.blank_prefix, "_", node.as_str()]);
                }
                TermRef::BlankNode(node) => {
                    let next = self.numbers.len();
                    let number = self.numbers.entry(node.as_str().to_owned()).or_insert(next);
                    let _ = write!(buffer, "{}-{number}", self.blank_prefix);
                }
                _ => _ = encode_term(term, buffer),
            }
        }
        let [s, p, o, graph] = &self.buffers;
        let source = if quad.graph_name.is_default_graph() { &self.source } else { graph };
        self.sink.push([s, p, o, source].map(|term| EncodedTerm::new_unchecked(term)));
        self.report.statements += 1;
    }

    /// Takes a statement from a parser that does not validate terms, and so can go on after a bad one.
    pub(super) fn push_unchecked(
        &mut self,
        quad: QuadRef<'_>,
        locate: impl FnOnce(&str) -> Position,
    ) -> Result<(), Error> {
        let Err((text, cause)) = validate(quad) else {
            self.push(quad);
            return Ok(());
        };
        self.reject(|| Problem::new(locate(text), format!("`{text}` {cause}")))
    }

    /// Counts a bad statement, or fails with it unless the reader is lenient.
    pub(super) fn reject(&mut self, problem: impl FnOnce() -> Problem) -> Result<(), Error> {
        if !self.lenient {
            return Err(Error::Malformed(problem()));
        }
        self.report.skipped += 1;
        if self.report.first_skipped.len() < MAX_REPORTED {
            self.report.first_skipped.push(problem());
        }
        Ok(())
    }

    pub(super) fn declare<'p>(&mut self, prefixes: impl Iterator<Item = (&'p str, &'p str)>) {
        for (prefix, namespace) in prefixes.filter(|(_, namespace)| Iri::parse(*namespace).is_ok())
        {
            self.report.prefixes.entry(prefix.to_owned()).or_insert_with(|| namespace.to_owned());
        }
    }
}

/// The terms of `quad`: three in the default graph, else four.
pub(super) fn terms(quad: QuadRef<'_>) -> impl Iterator<Item = TermRef<'_>> {
    let graph = match quad.graph_name {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
        GraphNameRef::DefaultGraph => None,
    };
    [quad.subject.into(), quad.predicate.into(), quad.object].into_iter().chain(graph)
}

/// Whether the label is the document's own. Parsers label an anonymous node with a random 128-bit
/// number, which would differ from one read to the next.
fn keeps_label(node: BlankNodeRef<'_>) -> bool {
    node.unique_id().is_none_or(|id| id <= u64::MAX.into())
        && BlankNodeRef::new(node.as_str()).is_ok()
}

/// Fails with the text that makes `quad` invalid, and why.
pub(super) fn validate(quad: QuadRef<'_>) -> Result<(), (&str, String)> {
    terms(quad).try_for_each(validate_term)
}

fn validate_term(term: TermRef<'_>) -> Result<(), (&str, String)> {
    let iri = match term {
        TermRef::BlankNode(_) => return Ok(()),
        TermRef::NamedNode(iri) => iri,
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => {
                let cause = |error| (tag, format!("is not a language tag: {error}"));
                return LanguageTag::parse(tag).map(drop).map_err(cause);
            }
            None if literal.datatype() == rdf::LANG_STRING => {
                return Err((literal.value(), "is an rdf:langString without a language".into()));
            }
            None => literal.datatype(),
        },
    };
    Iri::parse(iri.as_str())
        .map(drop)
        .map_err(|error| (iri.as_str(), format!("is not an IRI: {error}")))
}
