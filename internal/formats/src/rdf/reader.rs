//! The reader and its options.

use std::sync::Arc;

use encoding_rs::Encoding;
use oxiri::Iri;
use oxrdf::{NamedOrBlankNode, Term, Triple};
use qel_model::{EncodedTerm, Limits, QuadSink};

use super::import::Counting;
use super::{Contexts, Error, Format, Importer, Input, Report, schedule};

/// Reads RDF documents. By default it is strict, detects formats and encodings, and fetches nothing.
#[derive(Clone, Default)]
pub struct Reader<'a> {
    pub(super) format: Option<Format>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) base: Option<String>,
    pub(super) source: Option<String>,
    pub(super) lenient: bool,
    pub(super) limits: Limits,
    pub(super) contexts: Contexts,
    pub(super) importer: Option<Arc<dyn Importer>>,
    pub(super) reads_all_formats: bool,
    pub(super) threads: Option<usize>,
    pub(super) progress: Option<&'a (dyn Fn(Progress) + Sync)>,
    pub(super) interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
}

/// How far a read has come, in bytes as they are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The bytes read so far.
    pub read: u64,
    /// The bytes in all, unless an input is a stream.
    pub total: Option<u64>,
}

impl<'a> Reader<'a> {
    /// A reader with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads every document as `format`.
    #[must_use]
    pub fn with_format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Reads documents without a byte-order mark in the encoding `label`, such as `shift_jis`.
    ///
    /// # Errors
    /// When the WHATWG Encoding Standard does not know the label.
    pub fn with_encoding(self, label: &str) -> Result<Self, Error> {
        match Encoding::for_label_no_replacement(label.as_bytes()) {
            None => Err(Error::Option(format!("`{label}` is not a known encoding"))),
            encoding => Ok(Self { encoding, ..self }),
        }
    }

    /// Resolves relative IRIs against `iri`, not against the document's own IRI.
    ///
    /// # Errors
    /// When `iri` is not an absolute IRI.
    pub fn with_base(self, iri: &str) -> Result<Self, Error> {
        Ok(Self { base: Some(absolute(iri)?), ..self })
    }

    /// Makes `iri`, not the document's IRI, the source of statements outside named graphs.
    ///
    /// # Errors
    /// When `iri` is not an absolute IRI.
    pub fn with_source(self, iri: &str) -> Result<Self, Error> {
        Ok(Self { source: Some(absolute(iri)?), ..self })
    }

    /// Says whether to skip and count bad statements. A fault that leaves the rest of a file in doubt
    /// is an error even so.
    #[must_use]
    pub fn lenient(self, lenient: bool) -> Self {
        Self { lenient, ..self }
    }

    /// Replaces the default limits.
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Says where remote JSON-LD contexts come from.
    #[must_use]
    pub fn with_contexts(self, contexts: Contexts) -> Self {
        Self { contexts, ..self }
    }

    /// Gives the files that are not RDF to `importer`. Without one they are refused.
    #[must_use]
    pub fn with_importer(self, importer: impl Importer + 'static) -> Self {
        Self { importer: Some(Arc::new(importer)), ..self }
    }

    /// Says whether to read the files in a folder that are not RDF, or only to name them in a warning.
    #[must_use]
    pub fn all_formats(self, reads_all_formats: bool) -> Self {
        Self { reads_all_formats, ..self }
    }

    /// Uses at most `threads` threads and sinks, not one for each core.
    #[must_use]
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls `progress` after each block of input, from any thread.
    #[must_use]
    pub fn with_progress(self, progress: &'a (dyn Fn(Progress) + Sync)) -> Self {
        Self { progress: Some(progress), ..self }
    }

    /// Asks `interrupt` before each block of input, and stops once it says yes.
    #[must_use]
    pub fn with_interrupt(self, interrupt: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { interrupt: Some(interrupt), ..self }
    }

    /// Gives the statements of `inputs` to sinks from `make_sink`, one for each thread and at least one.
    /// Which sink gets a statement is not fixed. Small inputs are read on the calling thread.
    ///
    /// # Errors
    /// The first fault in the order of `inputs`. The sinks may have taken statements by then.
    pub fn read<S: QuadSink + Send>(
        &self,
        inputs: &[Input],
        make_sink: impl FnMut() -> S,
    ) -> Result<(Vec<S>, Report), Error> {
        let schedule = schedule::Schedule::new(self, inputs)?;
        let mut sinks: Vec<S> =
            std::iter::repeat_with(make_sink).take(schedule.threads()).collect();
        let mut report = schedule.run(sinks.iter_mut().map(|sink| sink as _).collect())?;
        if let (Some(importer), Some(sink)) = (&self.importer, sinks.first_mut()) {
            let mut sink = Counting { sink, statements: 0 };
            report.warnings.extend(importer.finish(&mut sink));
            report.statements += sink.statements;
        }
        Ok((sinks, report))
    }

    /// The triples of all graphs of `input`, in order. For queries, mappings and other small documents.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn triples(&self, input: &Input) -> Result<(Vec<Triple>, Report), Error> {
        let reader = self.clone().with_threads(1);
        let (sinks, report) = reader.read(std::slice::from_ref(input), Triples::default)?;
        Ok((sinks.into_iter().flat_map(|sink| sink.0).collect(), report))
    }
}

fn absolute(iri: &str) -> Result<String, Error> {
    Iri::parse(iri.to_owned())
        .map(Iri::into_inner)
        .map_err(|cause| Error::Option(format!("`{iri}` is not an absolute IRI: {cause}")))
}

#[derive(Default)]
struct Triples(Vec<Triple>);

impl QuadSink for Triples {
    fn push(&mut self, [subject, property, object, _]: [EncodedTerm<'_>; 4]) {
        let subject = NamedOrBlankNode::try_from(subject.to_term());
        if let (Ok(subject), Term::NamedNode(property)) = (subject, property.to_term()) {
            self.0.push(Triple::new(subject, property, object.to_term()));
        }
    }
}
