//! From batches of rows to the bytes of a body.

use std::io::{self, Write};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use axum::body::Bytes;
use qel_formats::UnknownName;
use qel_formats::results::{self, Format, Writer};
use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{EncodedTerm, RowBatch};
use serde::Serialize;
use serde_json::json;

use super::Problem;
use crate::{Answer, Notice};

/// A batch of more bytes is written off the async threads. An ordinary full batch has half as many,
/// and takes a fraction of a millisecond: less than the switch between threads would add.
const MAX_INLINE_BYTES: usize = 512 << 10;

/// What a body is written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Output {
    Document(Format),
    /// Lines of JSON. Unlike a document, they can tell at their end how the answer ended.
    Events,
}

impl Output {
    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Document(format) => format.media_type(),
            Self::Events => "application/x-ndjson",
        }
    }
}

impl FromStr for Output {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        if name == "ndjson" { Ok(Self::Events) } else { name.parse().map(Self::Document) }
    }
}

/// Writes one answer. What it has written can be taken at any time.
pub(super) struct Encoder {
    out: Buffer,
    /// `None` for events, and once the document has ended.
    document: Option<Writer<Buffer>>,
    output: Output,
    rows: usize,
}

impl Encoder {
    pub(super) fn new(output: Output, answer: &Answer) -> Self {
        let out = Buffer::default();
        let document = match output {
            Output::Document(format) => Some(answer.writer(format, out.clone())),
            Output::Events => {
                out.line(&json!({ "columns": answer.columns(), "prefixes": answer.prefixes() }));
                None
            }
        };
        Self { out, document, output, rows: 0 }
    }

    pub(super) async fn write(&mut self, batch: RowBatch) -> Result<(), Problem> {
        self.rows += batch.len();
        let is_table = self.output == Output::Document(Format::Table);
        let is_small = batch.byte_len() <= MAX_INLINE_BYTES && !is_table;
        let (out, mut document) = (self.out.clone(), self.document.take());
        let write = move || -> Result<_, results::Error> {
            match &mut document {
                Some(document) => document.write(&batch)?,
                None => out.line(&Rows::of(&batch)),
            }
            Ok(document)
        };
        self.document =
            if is_small { write() } else { tokio::task::spawn_blocking(write).await? }?;
        Ok(())
    }

    /// The number of bytes that have not been taken yet.
    pub(super) fn buffered(&self) -> usize {
        self.out.with(|bytes| bytes.len())
    }

    pub(super) fn take(&mut self) -> Bytes {
        self.out.with(std::mem::take).into()
    }

    pub(super) fn finish(&mut self, notices: &[Notice]) -> Result<(), Problem> {
        if let Some(document) = self.document.take() {
            return Ok(document.finish()?);
        }
        let complete = !notices.iter().any(|notice| matches!(notice, Notice::Partial { .. }));
        let notices: Vec<_> = notices.iter().map(Notice::without_folders).collect();
        let end = json!({ "rows": self.rows, "complete": complete, "notices": notices });
        self.out.line(&json!({ "end": end }));
        Ok(())
    }

    /// Writes an ending that cannot be taken for that of a complete answer.
    pub(super) fn abort(&mut self, problem: &Problem) {
        match self.document.take() {
            Some(document) => document.abort(),
            None if self.output == Output::Events => {
                self.out.line(&json!({ "error": problem.to_json() }));
            }
            None => {}
        }
    }
}

/// Shared with the document's writer, which still writes to it when it is dropped unfinished.
#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    fn with<T>(&self, act: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        act(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn line(&self, event: &impl Serialize) {
        self.with(|bytes| {
            serde_json::to_writer(&mut *bytes, event).expect("an event has only text for keys");
            bytes.push(b'\n');
        });
    }
}

impl Write for Buffer {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.with(|bytes| bytes.write(more))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Serialize)]
struct Rows<'a> {
    rows: Vec<Vec<Option<Cell<'a>>>>,
}

impl<'a> Rows<'a> {
    fn of(batch: &'a RowBatch) -> Self {
        let rows = batch.rows().map(|row| row.cells().map(|cell| cell.map(Cell::of)).collect());
        Self { rows: rows.collect() }
    }
}

/// A term as SPARQL's JSON results spell it.
#[derive(Serialize)]
struct Cell<'a> {
    r#type: &'static str,
    value: &'a str,
    #[serde(rename = "xml:lang", skip_serializing_if = "Option::is_none")]
    language: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    datatype: Option<&'a str>,
}

impl<'a> Cell<'a> {
    fn of(term: EncodedTerm<'a>) -> Self {
        let plain = |r#type, value| Self { r#type, value, language: None, datatype: None };
        match term.decode() {
            TermRef::NamedNode(iri) => plain("uri", iri.as_str()),
            TermRef::BlankNode(node) => plain("bnode", node.as_str()),
            TermRef::Literal(literal) => {
                let (language, datatype) = (literal.language(), literal.datatype());
                let is_typed = language.is_none() && datatype != xsd::STRING;
                let datatype = is_typed.then_some(datatype.as_str());
                Self { language, datatype, ..plain("literal", literal.value()) }
            }
        }
    }
}
