//! Writes answers as they arrive, in every result format.
//!
//! ```
//! use qel_model::{EncodedTerm, RowBatch};
//! use qel_formats::results::{Format, Writer};
//!
//! let mut rows = RowBatch::new(2);
//! rows.push([EncodedTerm::new("\"Prolog\"@en"), None]);
//!
//! let mut out = Vec::new();
//! let mut writer = Writer::with_columns(Format::Tsv, &mut out, ["Title", "Year"]);
//! writer.write(&rows)?;
//! writer.finish()?;
//! assert_eq!(out, b"?Title\t?Year\n\"Prolog\"@en\t\n");
//! # Ok::<(), qel_formats::results::Error>(())
//! ```

mod boolean;
mod delimited;
mod edutella;
mod format;
mod graph;
mod json;
mod rssdb;
mod table;
mod xml;

use std::io::{self, Write};

use qel_model::{Prefixes, Query, RowBatch};

pub use format::Format;
pub use rssdb::{Nesting, Shape, nesting};

use crate::markup;

/// Why an answer could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The output took no more.
    #[error("cannot write the answer: {0}")]
    Io(#[from] io::Error),
    /// The format has no way to spell part of the answer.
    #[error("cannot write the answer in this format: {0}")]
    Unwritable(String),
}

impl From<markup::Forbidden> for Error {
    fn from(cause: markup::Forbidden) -> Self {
        Self::Unwritable(format!("{cause}, which a value has (tsv, json and turtle can)"))
    }
}

/// Streams one answer to `W`, with one write for each batch.
///
/// Only [`finish`](Self::finish) completes the document. A writer that is aborted or dropped leaves
/// no output if it had no row yet, and otherwise an ending that parsers of the format refuse.
pub struct Writer<W: Write> {
    out: W,
    layout: Layout,
    state: State,
    buffer: String,
}

impl<W: Write> Writer<W> {
    /// A writer for the columns of `query`, which abbreviates with its prefixes.
    ///
    /// A [graph format](Format::is_graph) takes rows of subject, property and object instead.
    pub fn new(format: Format, out: W, query: &Query) -> Self {
        Self::with_columns(format, out, query.column_names()).with_prefixes(query.prefixes.clone())
    }

    /// A writer for rows with these headings.
    pub fn with_columns(
        format: Format,
        out: W,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let layout = Layout {
            format,
            columns: columns.into_iter().map(Into::into).collect(),
            prefixes: None,
            width: None,
            is_boolean: false,
            nesting: None,
        };
        Self { out, layout, state: State::Fresh, buffer: String::new() }
    }

    /// Sets the prefixes that the table, Turtle and RDF/XML abbreviate with.
    #[must_use]
    pub fn with_prefixes(mut self, prefixes: Prefixes) -> Self {
        self.layout.prefixes = Some(prefixes);
        self
    }

    /// Wraps the table's cells so that its lines fit a terminal of `width` columns.
    #[must_use]
    pub fn with_width(mut self, width: usize) -> Self {
        self.layout.width = Some(width);
        self
    }

    /// Writes only whether there is a row, as the answer to SPARQL's `ASK` does.
    ///
    /// Edutella's result sets and the graph formats have no boolean, and stay as they are.
    #[must_use]
    pub fn boolean(mut self) -> Self {
        self.layout.is_boolean = true;
        self
    }

    /// Folds the rows into the collections of an RQL query, in [`Format::Rssdb`].
    #[must_use]
    #[doc(hidden)]
    pub fn with_nesting(mut self, nesting: impl Into<Option<Nesting>>) -> Self {
        self.layout.nesting = nesting.into();
        self
    }

    /// The output, for a caller that sends a buffer on piece by piece.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Writes `batch`. The table holds its first rows back, to choose its column widths.
    ///
    /// # Errors
    /// The output failed, or the format cannot spell a value. The document is then aborted.
    pub fn write(&mut self, batch: &RowBatch) -> Result<(), Error> {
        if batch.is_empty() {
            return Ok(());
        }
        self.step(|encoder, buffer| encoder.rows(batch, buffer))
    }

    /// Sends on all rows so far. Call it when the next batch is slow to come.
    ///
    /// # Errors
    /// The output failed.
    pub fn flush(&mut self) -> Result<(), Error> {
        if matches!(self.state, State::Open(_)) {
            self.step(|encoder, buffer| {
                encoder.write_pending(buffer);
                Ok(())
            })?;
        }
        Ok(self.out.flush()?)
    }

    /// Completes the document.
    ///
    /// # Errors
    /// The output failed, now or before.
    pub fn finish(mut self) -> Result<(), Error> {
        self.step(|encoder, buffer| {
            encoder.write_pending(buffer);
            encoder.end(buffer);
            Ok(())
        })?;
        self.state = State::Closed;
        Ok(self.out.flush()?)
    }

    /// Ends the output so that it cannot be taken for a complete answer.
    pub fn abort(self) {
        drop(self);
    }

    fn step(
        &mut self,
        encode: impl FnOnce(&mut dyn Encoder, &mut String) -> Result<(), Error>,
    ) -> Result<(), Error> {
        /// Spares a small answer the many steps of growing from nothing.
        const INITIAL_CAPACITY: usize = 2048;
        self.buffer.clear();
        self.buffer.reserve(INITIAL_CAPACITY);
        let (mut encoder, was_open) = match std::mem::replace(&mut self.state, State::Closed) {
            State::Fresh => (self.layout.begin(&mut self.buffer)?, false),
            State::Open(encoder) => (encoder, true),
            State::Closed => return Err(io::Error::other("an earlier write failed").into()),
        };
        if let Err(error) = encode(&mut *encoder, &mut self.buffer) {
            if was_open {
                self.write_failure_marker(encoder);
            }
            return Err(error);
        }
        self.out.write_all(self.buffer.as_bytes())?;
        self.state = State::Open(encoder);
        Ok(())
    }

    fn write_failure_marker(&mut self, mut encoder: Box<dyn Encoder>) {
        self.buffer.clear();
        encoder.write_pending(&mut self.buffer);
        // The open quote is a syntax error in every format, CSV included.
        self.buffer.push_str("\"INCOMPLETE ANSWER: the query failed before its last row\n");
        // The failure that led here is the one to report.
        let _ = self.out.write_all(self.buffer.as_bytes()).and_then(|()| self.out.flush());
    }
}

impl<W: Write> Drop for Writer<W> {
    fn drop(&mut self) {
        if let State::Open(encoder) = std::mem::replace(&mut self.state, State::Closed) {
            self.write_failure_marker(encoder);
        }
    }
}

enum State {
    Fresh,
    Open(Box<dyn Encoder>),
    Closed,
}

/// One format's spelling. Its constructor writes the start of the document.
trait Encoder: Send {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error>;

    /// Writes the rows that were held back.
    fn write_pending(&mut self, _out: &mut String) {}

    fn end(&mut self, _out: &mut String) {}
}

/// All that is known before the first row.
struct Layout {
    format: Format,
    columns: Vec<String>,
    /// `None` stands for the predeclared ones, which most formats never need.
    prefixes: Option<Prefixes>,
    width: Option<usize>,
    is_boolean: bool,
    nesting: Option<Nesting>,
}

impl Layout {
    fn prefixes(&self) -> Prefixes {
        self.prefixes.clone().unwrap_or_default()
    }

    fn begin(&self, out: &mut String) -> Result<Box<dyn Encoder>, Error> {
        let columns = &self.columns;
        let is_boolean = self.is_boolean || (self.format == Format::Table && columns.is_empty());
        if is_boolean && let Some(encoder) = boolean::Boolean::new(self.format) {
            return Ok(Box::new(encoder));
        }
        Ok(match self.format {
            Format::Table => Box::new(table::Table::new(self)),
            Format::Tsv => Box::new(delimited::Tsv::begin(columns, out)),
            Format::Csv => Box::new(delimited::Csv::begin(true, columns, out)),
            Format::CsvW3c => Box::new(delimited::Csv::begin(false, columns, out)),
            Format::Json => Box::new(json::Json::begin(columns, out)),
            Format::Xml => Box::new(xml::Xml::begin(columns, out)?),
            Format::QelXml => Box::new(edutella::QelResultSet::begin(columns, out)?),
            Format::EduXml => Box::new(edutella::EduResultSet::begin(columns, out)?),
            Format::Rssdb => Box::new(rssdb::Rssdb::begin(self.nesting.as_ref(), out)),
            Format::Turtle => Box::new(graph::Turtle::new(self.prefixes())),
            Format::NTriples => Box::new(graph::NTriples),
            Format::JsonLd => Box::new(graph::JsonLd::begin(out)),
            Format::RdfXml => Box::new(graph::RdfXml::begin(&self.prefixes(), out)?),
        })
    }
}
