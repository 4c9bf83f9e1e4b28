//! The stream of rows that a query gives.

use std::fmt;
use std::io::Write;
use std::pin::Pin;
use std::task::{self, Poll};

use futures::{Stream, StreamExt, TryStreamExt};
use qel_backend::{Context, Notice, RowStream};
use qel_formats::results::{Format, Nesting, Writer};
use qel_model::oxrdf::Term;
use qel_model::{Prefixes, RowBatch};

use crate::{Form, Prepared, Result};

/// The memory that a value of a nested RQL answer takes beside its text: its cell and its markup.
const NESTED_CELL_BYTES: usize = 256;

/// A stream of rows, in batches. Dropping it stops the work at every source.
///
/// It is whole only if it ends without an error. The answer to a yes-or-no question has no column,
/// and one row for yes.
pub struct Answer {
    columns: Vec<String>,
    prefixes: Prefixes,
    rows: RowStream,
    context: Context,
    nesting: Option<Nesting>,
    form: Form,
}

impl Answer {
    pub(crate) fn new(
        columns: Vec<String>,
        prefixes: Prefixes,
        rows: RowStream,
        context: &Context,
    ) -> Self {
        Self { columns, prefixes, rows, context: context.clone(), nesting: None, form: Form::Rows }
    }

    /// Takes on the form and the nesting that the query asked for.
    pub(crate) fn shaped_as(mut self, prepared: &Prepared) -> Self {
        if prepared.nesting.is_some() {
            // The writer keeps every row until the end, and then spells them all out.
            let mut held = self.context.reserve();
            let keep = move |rows: RowBatch| {
                let bytes = 4 * rows.byte_len() + rows.len() * rows.width() * NESTED_CELL_BYTES;
                std::future::ready(held.grow(bytes).map(|()| rows))
            };
            self.rows = self.rows.and_then(keep).boxed();
        }
        Self { nesting: prepared.nesting.clone(), form: prepared.form, ..self }
    }

    /// If this answer to `prepared` proves empty, adds notices of the terms that no source has.
    #[cfg(any(feature = "cli", feature = "http"))]
    pub(crate) fn with_hints(self, peer: &crate::Peer, prepared: Prepared) -> Self {
        Self { rows: peer.explain_if_empty(prepared, self.rows, &self.context), ..self }
    }

    /// The names of the columns.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// A writer for this answer's batches, which abbreviates with the query's and the data's prefixes.
    pub fn writer<W: Write>(&self, format: Format, out: W) -> Writer<W> {
        let mut writer =
            Writer::with_columns(format, out, &self.columns).with_nesting(self.nesting.clone());
        if format == Format::Table || format.is_graph() {
            writer = writer.with_prefixes(self.prefixes.clone());
        }
        if self.form == Form::Boolean { writer.boolean() } else { writer }
    }

    /// The query's and the data's prefixes.
    pub fn prefixes(&self) -> &Prefixes {
        &self.prefixes
    }

    /// The next rows, or `None` after the last.
    pub async fn next_batch(&mut self) -> Result<Option<RowBatch>> {
        self.try_next().await
    }

    /// All remaining rows, with `None` for null. For large answers, read batches instead.
    pub async fn to_rows(&mut self) -> Result<Vec<Vec<Option<Term>>>> {
        let mut rows = Vec::new();
        while let Some(batch) = self.next_batch().await? {
            rows.extend(batch.rows().map(|row| row.to_terms()));
        }
        Ok(rows)
    }

    /// The warnings and the missing sources. They are all there once the rows have ended.
    pub fn notices(&self) -> Vec<Notice> {
        self.context.notices()
    }
}

impl Stream for Answer {
    type Item = Result<RowBatch>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        self.rows.poll_next_unpin(cx).map_err(Into::into)
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("columns", &self.columns).finish_non_exhaustive()
    }
}
