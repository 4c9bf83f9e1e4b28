//! One query's requests to one source.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::{TryStreamExt, future};
use qel_backend::{Error, ErrorKind, Notice, Result, RowStream, Scoped};
use qel_model::{EncodedTerm, Feature, Query, RowBatch};
use tokio::sync::OnceCell;

use super::keys::{BindStrategy, FIRST_BATCH, Keys, has_blank};
use super::{FetchContext, blank};
use crate::Source;
use crate::explain::Usage;
use crate::failure::Backoff;
use crate::plan::Request;
use crate::profile::Shared;
use crate::statistics::SummaryCache;

/// The requests with keys that one part has under way at a source.
const CONCURRENT_BATCHES: usize = 4;
const MAX_BATCH: usize = 16 * FIRST_BATCH;
/// A batch of keys that is answered within this time may be followed by a larger one.
const FAST_BATCH_TIME: Duration = Duration::from_secs(1);

/// A source, for the length of one query.
pub(super) struct SourceSession {
    source: Source,
    cache: SummaryCache,
    /// What takes the place of `_:` in this source's blank nodes, if there are other sources.
    label_prefix: Option<String>,
    /// All that the program may ask.
    requests: Vec<Arc<Request>>,
    /// For a source whose labels mean nothing across requests: each request's rows with blank nodes.
    blank_rows: OnceCell<Vec<(Arc<Request>, RowBatch)>>,
    batch: AtomicUsize,
    /// The largest batch that has not failed.
    batch_ceiling: AtomicUsize,
    usage: Shared<Usage>,
}

/// One request, with its retries.
pub(super) struct Call<'a> {
    session: &'a SourceSession,
    query: &'a Query,
    fetch_context: &'a FetchContext,
    /// Whether the request may start over after it has given rows.
    repeatable: bool,
    scope: Scoped,
    rows: Option<RowStream>,
    backoff: Backoff,
    has_given_rows: bool,
    /// The bytes that the backend has counted and that are in `accounts` already.
    received: u64,
    /// Where the cost is recorded: for the source, and for the plan's request if this is one.
    accounts: Vec<&'a Shared<Usage>>,
}

/// Where the rows of one fetch go.
struct Delivery<'a> {
    request: &'a Request,
    fetch_context: &'a FetchContext,
    /// Whether rows with blank nodes are left out, to be taken from [`SourceSession::blank_rows`].
    holds_back_blanks: bool,
    met_blanks: AtomicBool,
}

impl SourceSession {
    pub(super) fn new(
        source: Source,
        cache: SummaryCache,
        label_prefix: Option<String>,
        requests: Vec<Arc<Request>>,
    ) -> Self {
        let (blank_rows, usage) = Default::default();
        let (batch, batch_ceiling) = (FIRST_BATCH.into(), MAX_BATCH.into());
        Self { source, cache, label_prefix, requests, blank_rows, batch, batch_ceiling, usage }
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    pub(super) fn usage(&self) -> Usage {
        *self.usage.lock()
    }

    /// The label that this source has for `blank`, if it is one of its nodes.
    pub(super) fn own_label<'t>(&self, blank: EncodedTerm<'t>) -> Option<&'t str> {
        blank.as_str().strip_prefix(self.label_prefix.as_deref().unwrap_or("_:"))
    }

    /// Sends the rows of `request`, or those with one of `keys`.
    pub(super) async fn fetch(
        &self,
        request: &Arc<Request>,
        keys: Option<Keys>,
        fetch_context: &FetchContext,
    ) -> Result<()> {
        let is_only_request = self.requests.len() == 1
            && keys.is_none()
            && fetch_context.once
            && self.blank_rows.get().is_none();
        let holds_back_blanks = !self.source.has(Feature::StableBlankNodes) && !is_only_request;
        let delivery =
            Delivery { request, fetch_context, holds_back_blanks, met_blanks: false.into() };
        match keys {
            None => self.send(&request.query, &delivery, |rows| rows).await?,
            Some(keys) => self.send_keys(&request.query, keys, &delivery).await?,
        }
        if delivery.met_blanks.into_inner() {
            let rows = self.blank_rows_of(request, fetch_context).await?;
            fetch_context.sink.send(self.relabelled(rows.clone())).await?;
        }
        Ok(())
    }

    /// Starts a request whose rows keep the source's own labels.
    pub(super) fn call<'a>(
        &'a self,
        query: &'a Query,
        fetch_context: &'a FetchContext,
        repeatable: bool,
    ) -> Call<'a> {
        let scope = fetch_context.context.clone().with_own_notices().scoped();
        let (rows, backoff, has_given_rows, received) = Default::default();
        Call {
            session: self,
            query,
            fetch_context,
            repeatable,
            scope,
            rows,
            backoff,
            has_given_rows,
            received,
            accounts: vec![&self.usage],
        }
    }

    async fn send(
        &self,
        query: &Query,
        delivery: &Delivery<'_>,
        complete: impl Fn(RowBatch) -> RowBatch,
    ) -> Result<()> {
        let labels_repeat =
            delivery.holds_back_blanks || self.source.has(Feature::StableBlankNodes);
        let mut call = self.call(
            query,
            delivery.fetch_context,
            delivery.fetch_context.to_engine && labels_repeat,
        );
        call.accounts.push(&delivery.request.usage);
        while let Some(rows) = call.next().await? {
            let rows = self.relabelled(delivery.hold_back_blanks(complete(rows)));
            delivery.fetch_context.context.run(delivery.fetch_context.sink.send(rows)).await?;
        }
        Ok(())
    }

    async fn send_keys(&self, query: &Query, keys: Keys, delivery: &Delivery<'_>) -> Result<()> {
        let rows = delivery.hold_back_blanks(keys.rows);
        let rows = rename_blanks(rows, "_:", |blank| self.own_label(blank).unwrap_or_default());
        let keys = Keys { rows, columns: keys.columns };
        if keys.rows.is_empty() {
            return Ok(());
        }
        let Some(bind_strategy) = keys.bind_strategy(query, &self.source) else {
            return self.send(query, delivery, |rows| rows).await;
        };
        let next = AtomicUsize::new(0);
        let worker = || async {
            loop {
                let size = if matches!(bind_strategy, BindStrategy::Table) {
                    self.batch.load(Relaxed)
                } else {
                    1
                };
                let start = next.fetch_add(size, Relaxed);
                let range = start..keys.rows.len().min(start + size);
                match bind_strategy {
                    _ if range.is_empty() => return Ok::<_, Error>(()),
                    BindStrategy::Table => self.send_batch(query, &keys, range, delivery).await?,
                    BindStrategy::Constants => {
                        let query = keys.substituted_in(query, start);
                        self.send(&query, delivery, |rows| keys.restore(start, &rows)).await?;
                    }
                }
            }
        };
        match future::try_join_all((0..CONCURRENT_BATCHES).map(|_| worker())).await {
            // A later key may be a term that the store's language cannot spell.
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                self.send(query, delivery, |rows| rows).await
            }
            outcome => outcome.map(drop),
        }
    }

    /// Sends the keys in `range`, in halves if they or their rows are too many for the store.
    async fn send_batch(
        &self,
        query: &Query,
        keys: &Keys,
        range: Range<usize>,
        delivery: &Delivery<'_>,
    ) -> Result<()> {
        let mut pending = vec![range];
        while let Some(range) = pending.pop() {
            let started = Instant::now();
            match self.send(&keys.joined_with(query, range.clone()), delivery, |rows| rows).await {
                Ok(()) if started.elapsed() < FAST_BATCH_TIME => {
                    let grown = (range.len() * 2).min(self.batch_ceiling.load(Relaxed));
                    self.batch.fetch_max(grown, Relaxed);
                }
                Err(error) if range.len() > 1 && may_be_too_large(&error) => {
                    let half = range.len() / 2;
                    self.batch_ceiling.fetch_min(half, Relaxed);
                    self.batch.fetch_min(half, Relaxed);
                    pending
                        .extend([range.start + half..range.end, range.start..range.start + half]);
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    async fn blank_rows_of(
        &self,
        request: &Arc<Request>,
        fetch_context: &FetchContext,
    ) -> Result<&RowBatch> {
        let fetch = || async {
            let mut requests = self.requests.clone();
            requests.retain(|request| request.may_return_blanks);
            let rows = blank::fetch(self, &requests, fetch_context).await?;
            Ok::<_, Error>(requests.into_iter().zip(rows).collect())
        };
        let all = match request.may_return_blanks {
            true => &self.blank_rows.get_or_try_init(fetch).await?[..],
            false => &[],
        };
        let found = all.iter().find(|(known, _)| Arc::ptr_eq(known, request));
        found.map(|(_, rows)| rows).ok_or_else(|| {
            self.cache.forget(&self.source);
            let message =
                "it has blank nodes that its summary does not; ask again for a new summary";
            Error::new(ErrorKind::Data, message)
        })
    }

    fn relabelled(&self, rows: RowBatch) -> RowBatch {
        match &self.label_prefix {
            Some(prefix) => {
                rename_blanks(rows, prefix, |blank| blank.as_str().get(2..).unwrap_or(""))
            }
            None => rows,
        }
    }
}

impl Call<'_> {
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
                tracing::debug!(source = self.session.source.name(), "sending a request");
                unsent.insert(self.session.source.backend().execute(self.query, &self.scope).await?)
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

impl Delivery<'_> {
    /// `rows` without those that are held back.
    fn hold_back_blanks(&self, rows: RowBatch) -> RowBatch {
        if !self.holds_back_blanks || !rows.rows().any(has_blank) {
            return rows;
        }
        self.met_blanks.store(true, Relaxed);
        let mut ground = RowBatch::new(rows.width());
        rows.rows().filter(|row| !has_blank(*row)).for_each(|row| ground.push(row.cells()));
        ground
    }
}

/// Spells each blank node as `prefix` and its `label`.
fn rename_blanks(
    rows: RowBatch,
    prefix: &str,
    label: impl Fn(EncodedTerm<'_>) -> &str,
) -> RowBatch {
    if !rows.rows().any(has_blank) {
        return rows;
    }
    let mut renamed = RowBatch::new(rows.width());
    let mut spellings = vec![String::new(); rows.width()];
    for row in rows.rows() {
        for (cell, spelling) in row.cells().zip(&mut spellings) {
            spelling.clear();
            match cell {
                Some(term) if term.is_blank() => spelling.extend([prefix, label(term)]),
                cell => spelling.extend(cell.map(EncodedTerm::as_str)),
            }
        }
        renamed
            .push(spellings.iter().map(|s| (!s.is_empty()).then(|| EncodedTerm::new_unchecked(s))));
    }
    renamed
}

/// Whether fewer keys might cure `error`, where trying the same again would not.
fn may_be_too_large(error: &Error) -> bool {
    error.retry_delay().is_none()
        && matches!(error.kind(), ErrorKind::Limit | ErrorKind::Truncated | ErrorKind::Failed)
}
