//! One request to a backend.

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use qel_backend::{Error, ErrorKind, Notice, Result, RowStream, Scoped};
use qel_model::{Query, RowBatch};

use super::FetchContext;
use super::session::SourceSession;
use crate::explain::Usage;
use crate::failure::Backoff;
use crate::profile::Shared;

/// One request, with its retries.
pub(super) struct Call<'a> {
    session: &'a SourceSession,
    query: &'a Query,
    fetch_context: &'a FetchContext,
    /// Whether the request may start over after it has given rows.
    pub repeatable: bool,
    scope: Scoped,
    rows: Option<RowStream>,
    backoff: Backoff,
    has_given_rows: bool,
    /// The bytes that the backend has counted and that are in `accounts` already.
    received: u64,
    /// Where the cost is recorded: for the source, and for the plan's request if this is one.
    pub accounts: Vec<&'a Shared<Usage>>,
}

impl<'a> Call<'a> {
    /// Has the backend leave its operators with `profiler`, if the query is being analysed.
    pub(super) fn record_in(&mut self, profiler: &qel_backend::Profiler) {
        self.scope = crate::profile::recording_in(profiler, &self.fetch_context.context)
            .with_own_notices()
            .scoped();
    }

    /// A request that is not sent yet. Its rows keep the source's own labels.
    pub(super) fn new(
        session: &'a SourceSession,
        query: &'a Query,
        fetch_context: &'a FetchContext,
    ) -> Self {
        let scope = fetch_context.context.clone().with_own_notices().scoped();
        let (repeatable, rows, backoff, has_given_rows, received) = Default::default();
        let accounts = vec![&session.usage];
        Self {
            session,
            query,
            fetch_context,
            repeatable,
            scope,
            rows,
            backoff,
            has_given_rows,
            received,
            accounts,
        }
    }

    /// The next rows, or `None` at the end of a complete answer.
    pub(super) async fn next(&mut self) -> Result<Option<RowBatch>> {
        let context = self.scope.clone();
        loop {
            let started = Instant::now();
            let outcome = context.run(self.poll()).await;
            self.record_usage(outcome.as_ref().ok().and_then(Option::as_ref), started.elapsed());
            self.pass_on_notices();
            match outcome {
                Err(error) if self.repeatable || !self.has_given_rows => {
                    self.rows = None;
                    self.backoff.wait(error, &context).await?;
                }
                outcome => return outcome,
            }
        }
    }

    async fn poll(&mut self) -> Result<Option<RowBatch>> {
        let rows = match &mut self.rows {
            Some(rows) => rows,
            unsent => {
                self.accounts.iter().for_each(|usage| usage.lock().requests += 1);
                tracing::debug!(source = self.session.source().name(), "sending a request");
                unsent
                    .insert(self.session.source().backend().execute(self.query, &self.scope).await?)
            }
        };
        let Some(batch) = rows.try_next().await? else { return Ok(None) };
        let (got, wanted) = (batch.width(), self.query.goal.columns.len());
        if got != wanted && !batch.is_empty() {
            let message = format!("rows of {got} cells arrived where {wanted} were expected");
            return Err(Error::new(ErrorKind::Data, message));
        }
        self.has_given_rows |= !batch.is_empty();
        Ok(Some(batch))
    }

    fn record_usage(&mut self, rows: Option<&RowBatch>, time: Duration) {
        let bytes = match self.scope.received() {
            // A backend in this process counts no bytes, so the size of its rows stands in.
            0 => rows.map_or(0, RowBatch::byte_len) as u64,
            received => received - std::mem::replace(&mut self.received, received),
        };
        for usage in &self.accounts {
            let mut usage = usage.lock();
            usage.time += time;
            usage.rows += rows.map_or(0, RowBatch::len) as u64;
            usage.bytes += bytes;
        }
    }

    /// A source that mediates for others does not know what its rows are used for here.
    fn pass_on_notices(&self) {
        for mut notice in self.scope.notices() {
            if let Notice::Partial { rows_may_be_wrong, .. } = &mut notice {
                *rows_may_be_wrong |= self.fetch_context.non_monotonic;
            }
            self.fetch_context.context.notify(notice);
        }
    }
}
