//! The hand-over of files that are not RDF.

use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;
use qel_model::{EncodedTerm, Limits, QuadSink};

use super::Format;
use crate::decode::{self, Decoded, Problem, TextReader};

/// Turns records and tables into statements. One read calls it from several threads.
pub trait Importer: Send + Sync {
    /// Gives `sink` the statements of `document`, except those that later documents may change.
    ///
    /// # Errors
    /// When the document is malformed.
    fn read(
        &self,
        document: Document<'_>,
        sink: &mut dyn QuadSink,
    ) -> Result<Imported, decode::Error>;

    /// Gives `sink` the remaining statements, and returns the warnings about all documents together.
    fn finish(&self, sink: &mut dyn QuadSink) -> Vec<String>;
}

/// A file for an [`Importer`], and how the user wants it read.
#[non_exhaustive]
pub struct Document<'a> {
    /// What it is.
    pub format: Format,
    /// Its content, decompressed.
    pub bytes: &'a mut dyn Read,
    /// Its name in messages, or in its archive.
    pub name: &'a str,
    /// Where it is, if it is a file of its own.
    pub path: Option<&'a Path>,
    /// The IRI that its records are named under.
    pub base: &'a str,
    /// The IRI that is the fourth term of its statements.
    pub source: &'a str,
    /// What the labels of its blank nodes must start with.
    pub blank_prefix: String,
    /// Its place among the inputs.
    pub position: usize,
    /// Whether it was only found in a folder or an archive, so that it may be something else.
    pub is_incidental: bool,
    /// Whether bad records are skipped.
    pub lenient: bool,
    /// The limits on reading it.
    pub limits: Limits,
    /// Its encoding, if the user has named one.
    pub encoding: Option<&'static Encoding>,
}

impl Document<'_> {
    /// Reads all of it as text.
    ///
    /// # Errors
    /// When it is not text in its encoding.
    pub fn text(&mut self) -> Result<Decoded, decode::Error> {
        let reader = TextReader::new(&mut *self.bytes, usize::MAX);
        decode::whole(reader.with_encoding(self.encoding).with_repairs(self.lenient))
    }
}

/// What the user should know about one [`Document`].
#[derive(Debug, Default)]
pub struct Imported {
    /// The guesses, repairs and skipped records.
    pub warnings: Vec<Problem>,
}

/// Counts the statements on their way to a sink.
pub(super) struct Counting<'a> {
    pub(super) sink: &'a mut dyn QuadSink,
    pub(super) statements: u64,
}

impl QuadSink for Counting<'_> {
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]) {
        self.statements += 1;
        self.sink.push(quad);
    }
}
