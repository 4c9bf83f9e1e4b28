//! One query's requests to one source.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::{TryStreamExt, future};
use qel_backend::{Error, ErrorKind, Notice, Result, RowStream, Scoped};
use qel_model::{EncodedTerm, Feature, Query, RowBatch};
use tokio::sync::OnceCell;

use super::keys::{FIRST_BATCH, Keys, Manner, has_blank};
use super::{Ask, blank};
use crate::Source;
use crate::explain::Usage;
use crate::failure::Backoff;
use crate::plan::Request;
use crate::survey::Cache;

/// The requests with keys that one part has under way at a source.
const SIDE_BY_SIDE: usize = 4;
const LARGEST_BATCH: usize = 16 * FIRST_BATCH;
/// A batch of keys that is answered within this time may be followed by a larger one.
const QUICK: Duration = Duration::from_secs(1);

/// A source, for the length of one query.
pub(super) struct Link {
    source: Source,
    cache: Cache,
    /// What takes the place of `_:` in this source's blank nodes, if there are other sources.
    label_prefix: Option<String>,
    /// All that the program may ask.
    requests: Vec<Arc<Request>>,
    /// For a source whose labels mean nothing across requests: each request's rows with blank nodes.
    blank_rows: OnceCell<Vec<(Arc<Request>, RowBatch)>>,
    batch: AtomicUsize,
    /// The largest batch that has not failed.
    batch_ceiling: AtomicUsize,
    usage: Mutex<Usage>,
}

/// One request, with its retries.
pub(super) struct Call<'a> {
    link: &'a Link,
    query: &'a Query,
    ask: &'a Ask,
    /// Whether the request may start over after it has given rows.
    repeatable: bool,
    scope: Scoped,
    rows: Option<RowStream>,
    backoff: Backoff,
    has_given_rows: bool,
    /// The bytes that the backend has counted and that are booked.
    received: u64,
}

/// Where the rows of one fetch go.
struct Delivery<'a> {
    ask: &'a Ask,
    /// Whether rows with blank nodes are left out, to be taken from [`Link::blank_rows`].
    holds_back_blanks: bool,
    met_blanks: AtomicBool,
}

impl Link {
    pub(super) fn new(
        source: Source,
        cache: Cache,
        label_prefix: Option<String>,
        requests: Vec<Arc<Request>>,
    ) -> Self {
        let (blank_rows, usage) = Default::default();
        let (batch, batch_ceiling) = (FIRST_BATCH.into(), LARGEST_BATCH.into());
        Self { source, cache, label_prefix, requests, blank_rows, batch, batch_ceiling, usage }
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    pub(super) fn usage(&self) -> Usage {
        *self.usage_mut()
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
        ask: &Ask,
    ) -> Result<()> {
        let is_only_request = self.requests.len() == 1
            && keys.is_none()
            && ask.once
            && self.blank_rows.get().is_none();
        let holds_back_blanks = !self.source.has(Feature::StableBlankNodes) && !is_only_request;
        let delivery = Delivery { ask, holds_back_blanks, met_blanks: false.into() };
        match keys {
            None => self.send(&request.query, &delivery, |rows| rows).await?,
            Some(keys) => self.send_keys(&request.query, keys, &delivery).await?,
        }
        if delivery.met_blanks.into_inner() {
            let rows = self.blank_rows_of(request, ask).await?;
            ask.sink.send(self.relabelled(rows.clone())).await?;
        }
        Ok(())
    }

    /// Starts a request whose rows keep the source's own labels.
    pub(super) fn call<'a>(&'a self, query: &'a Query, ask: &'a Ask, repeatable: bool) -> Call<'a> {
        let scope = ask.context.clone().with_own_notices().scoped();
        let (rows, backoff, has_given_rows, received) = Default::default();
        Call { link: self, query, ask, repeatable, scope, rows, backoff, has_given_rows, received }
    }

    async fn send(
        &self,
        query: &Query,
        delivery: &Delivery<'_>,
        complete: impl Fn(RowBatch) -> RowBatch,
    ) -> Result<()> {
        let labels_repeat =
            delivery.holds_back_blanks || self.source.has(Feature::StableBlankNodes);
        let mut call = self.call(query, delivery.ask, delivery.ask.to_engine && labels_repeat);
        while let Some(rows) = call.next().await? {
            let rows = self.relabelled(delivery.sift(complete(rows)));
            delivery.ask.context.run(delivery.ask.sink.send(rows)).await?;
        }
        Ok(())
    }

    async fn send_keys(&self, query: &Query, keys: Keys, delivery: &Delivery<'_>) -> Result<()> {
        let rows = delivery.sift(keys.rows);
        let rows = rename_blanks(rows, "_:", |blank| self.own_label(blank).unwrap_or_default());
        let keys = Keys { rows, columns: keys.columns };
        if keys.rows.is_empty() {
            return Ok(());
        }
        let Some(manner) = keys.manner(query, &self.source) else {
            return self.send(query, delivery, |rows| rows).await;
        };
        let next = AtomicUsize::new(0);
        let worker = || async {
            loop {
                let size =
                    if matches!(manner, Manner::Table) { self.batch.load(Relaxed) } else { 1 };
                let start = next.fetch_add(size, Relaxed);
                let range = start..keys.rows.len().min(start + size);
                match manner {
                    _ if range.is_empty() => return Ok::<_, Error>(()),
                    Manner::Table => self.send_batch(query, &keys, range, delivery).await?,
                    Manner::Constants => {
                        let query = keys.substituted_in(query, start);
                        self.send(&query, delivery, |rows| keys.restore(start, &rows)).await?;
                    }
                }
            }
        };
        match future::try_join_all((0..SIDE_BY_SIDE).map(|_| worker())).await {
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
                Ok(()) if started.elapsed() < QUICK => {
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

    async fn blank_rows_of(&self, request: &Arc<Request>, ask: &Ask) -> Result<&RowBatch> {
        let fetch = || async {
            let mut requests = self.requests.clone();
            requests.retain(|request| request.may_return_blanks);
            let rows = blank::fetch(self, &requests, ask).await?;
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

    fn usage_mut(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Call<'_> {
    /// The next rows, or `None` at the end of a complete answer.
    pub(super) async fn next(&mut self) -> Result<Option<RowBatch>> {
        let context = self.scope.clone();
        loop {
            let started = Instant::now();
            let outcome = context.run(self.poll()).await;
            self.book(outcome.as_ref().ok().and_then(Option::as_ref), started.elapsed());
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
                self.link.usage_mut().requests += 1;
                tracing::debug!(source = self.link.source.name(), "sending a request");
                unsent.insert(self.link.source.backend().execute(self.query, &self.scope).await?)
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

    fn book(&mut self, rows: Option<&RowBatch>, time: Duration) {
        let mut usage = self.link.usage_mut();
        usage.time += time;
        usage.rows += rows.map_or(0, RowBatch::len) as u64;
        usage.bytes += match self.scope.received() {
            // A backend in this process counts no bytes, so the size of its rows stands in.
            0 => rows.map_or(0, RowBatch::byte_len) as u64,
            received => received - std::mem::replace(&mut self.received, received),
        };
    }

    /// A source that mediates for others does not know what its rows are used for here.
    fn pass_on_notices(&self) {
        for mut notice in self.scope.notices() {
            if let Notice::Partial { rows_may_be_wrong, .. } = &mut notice {
                *rows_may_be_wrong |= self.ask.fragile;
            }
            self.ask.context.notify(notice);
        }
    }
}

impl Delivery<'_> {
    /// `rows` without those that are held back.
    fn sift(&self, rows: RowBatch) -> RowBatch {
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
