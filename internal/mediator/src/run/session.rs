//! One query's requests to one source.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::future;
use qel_backend::{Error, ErrorKind, Result};
use qel_model::{EncodedTerm, Feature, Query, RowBatch};

use super::FetchContext;
use super::blank::{BlankRows, Wanted};
use super::call::Call;
use super::keys::{BindStrategy, FIRST_BATCH, Keys, has_blank};
use super::respell::Respellings;
use crate::Source;
use crate::explain::Usage;
use crate::plan::Request;
use crate::profile::Shared;
use crate::statistics::SummaryCache;

/// The requests with keys that one part has under way at a source.
const CONCURRENT_BATCHES: usize = 4;
const MAX_BATCH: usize = 16 * FIRST_BATCH;
/// A batch of keys that is answered within this time may be followed by a larger one.
const FAST_BATCH_TIME: Duration = Duration::from_secs(1);
/// A batch that fails is sent again in this many parts.
const PARTS_OF_FAILED_BATCH: usize = 8;

/// A source, for the length of one query.
pub(super) struct SourceSession {
    source: Source,
    cache: SummaryCache,
    /// What takes the place of `_:` in this source's blank nodes, if there are other sources.
    label_prefix: Option<String>,
    /// All that the program may ask.
    pub requests: Vec<Arc<Request>>,
    blank_rows: BlankRows,
    /// Whether the source has been asked already.
    is_used: AtomicBool,
    batch: AtomicUsize,
    /// The largest batch that has not failed.
    batch_ceiling: AtomicUsize,
    pub usage: Shared<Usage>,
}

/// Where the rows of one fetch go.
struct Delivery<'a> {
    request: &'a Request,
    fetch_context: &'a FetchContext,
    respellings: Option<Respellings>,
    /// The rows with blank nodes, if they are left out, to be taken from [`BlankRows`] instead.
    held_back: Option<Shared<RowBatch>>,
}

impl SourceSession {
    pub(super) fn new(
        source: Source,
        cache: SummaryCache,
        label_prefix: Option<String>,
        requests: Vec<Arc<Request>>,
    ) -> Self {
        let (blank_rows, is_used, usage) = Default::default();
        let (batch, batch_ceiling) = (FIRST_BATCH.into(), MAX_BATCH.into());
        Self {
            source,
            cache,
            label_prefix,
            requests,
            blank_rows,
            is_used,
            batch,
            batch_ceiling,
            usage,
        }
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
        let is_first = !self.is_used.swap(true, Relaxed);
        let is_only_request =
            is_first && self.requests.len() == 1 && keys.is_none() && fetch_context.once;
        let holds_back_blanks = !self.source.has(Feature::StableBlankNodes) && !is_only_request;
        let has_foreign_spellings =
            self.label_prefix.is_some() && !self.source.backend().keeps_spelling();
        let keys = keys.map(|Keys { columns, rows }| Keys {
            columns,
            rows: rename_blanks(rows, "_:", |blank| self.own_label(blank).unwrap_or_default()),
        });
        let delivery = Delivery {
            request,
            fetch_context,
            respellings: keys.as_ref().filter(|_| has_foreign_spellings).and_then(Respellings::of),
            held_back: holds_back_blanks
                .then(|| Shared::new(RowBatch::new(request.query.goal.columns.len()))),
        };
        let mut wanted = Wanted::default();
        match keys {
            Some(mut keys) => {
                if holds_back_blanks {
                    let (ground, blank) = split_off_blanks(keys.rows);
                    wanted.blank_keys = Some(Keys { columns: keys.columns.clone(), rows: blank });
                    keys.rows = ground;
                }
                let columns = keys.columns.clone();
                self.send_keys(&request.query, delivery.widened(keys), &delivery).await?;
                wanted.ground = delivery
                    .take_held_back()
                    .map(|rows| Some(delivery.widened(Keys::of_rows(&rows, columns))));
            }
            None => {
                self.download(&delivery).await?;
                wanted.ground =
                    delivery.take_held_back().map(|rows| delivery.keys_of_prefix(&rows));
            }
        }
        self.send_blank_rows(request, &wanted, &delivery).await
    }

    async fn download(&self, delivery: &Delivery<'_>) -> Result<()> {
        let query = &delivery.request.query;
        let Some(prefix) = &delivery.fetch_context.prefix else {
            return self.send(query, delivery, |rows| rows).await.map(drop);
        };
        let received = self.send(&limited(query, prefix.rows), delivery, |rows| rows).await?;
        prefix.is_reached.fetch_or(received >= prefix.rows, Relaxed);
        Ok(())
    }

    /// Makes one request, and returns the number of its rows.
    async fn send(
        &self,
        query: &Query,
        delivery: &Delivery<'_>,
        complete: impl Fn(RowBatch) -> RowBatch,
    ) -> Result<u64> {
        let labels_repeat =
            delivery.held_back.is_some() || self.source.has(Feature::StableBlankNodes);
        let (mut call, mut received) = (Call::new(self, query, delivery.fetch_context), 0);
        call.repeatable = delivery.fetch_context.to_engine && labels_repeat;
        call.accounts.push(&delivery.request.usage);
        call.record_in(&delivery.request.operators);
        while let Some(rows) = call.next().await? {
            received += rows.len() as u64;
            self.deliver(delivery.hold_back_blanks(delivery.restored(complete(rows))), delivery)
                .await?;
        }
        Ok(received)
    }

    async fn deliver(&self, rows: RowBatch, delivery: &Delivery<'_>) -> Result<()> {
        let rows = match &self.label_prefix {
            Some(prefix) => {
                rename_blanks(rows, prefix, |blank| blank.as_str().get(2..).unwrap_or(""))
            }
            None => rows,
        };
        delivery.fetch_context.context.run(delivery.fetch_context.sink.send(rows)).await
    }

    async fn send_keys(&self, query: &Query, keys: Keys, delivery: &Delivery<'_>) -> Result<()> {
        if keys.rows.is_empty() {
            return Ok(());
        }
        let Some(strategy) = keys.bind_strategy(query, &self.source) else {
            return self.send(query, delivery, |rows| rows).await.map(drop);
        };
        let next = AtomicUsize::new(0);
        let worker = || async {
            loop {
                let size = if matches!(strategy, BindStrategy::Table) {
                    self.batch.load(Relaxed)
                } else {
                    1
                };
                let start = next.fetch_add(size, Relaxed);
                let range = start..keys.rows.len().min(start + size);
                match strategy {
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
                self.send(query, delivery, |rows| rows).await.map(drop)
            }
            outcome => outcome.map(drop),
        }
    }

    /// Sends the keys in `range`, in smaller batches if they or their rows are too many for the
    /// store. A timeout has kept the store busy for long, so it gets only one further chance.
    async fn send_batch(
        &self,
        query: &Query,
        keys: &Keys,
        range: Range<usize>,
        delivery: &Delivery<'_>,
    ) -> Result<()> {
        let mut pending = vec![(range, false)];
        while let Some((range, follows_timeout)) = pending.pop() {
            let started = Instant::now();
            let error = match self
                .send(&keys.joined_with(query, range.clone()), delivery, |rows| rows)
                .await
            {
                Err(error) => error,
                Ok(_) if started.elapsed() >= FAST_BATCH_TIME => continue,
                Ok(_) => {
                    self.batch.fetch_max(
                        (range.len() * 2).min(self.batch_ceiling.load(Relaxed)),
                        Relaxed,
                    );
                    continue;
                }
            };
            let timed_out = error.kind() == ErrorKind::Timeout;
            let may_try_fewer = match timed_out {
                true => !follows_timeout && range.len() > PARTS_OF_FAILED_BATCH,
                false => range.len() > 1 && may_be_too_large(&error),
            };
            if !may_try_fewer || delivery.fetch_context.context.check().is_err() {
                return Err(error);
            }
            let size = range.len().div_ceil(PARTS_OF_FAILED_BATCH);
            self.batch_ceiling.fetch_min(size, Relaxed);
            self.batch.fetch_min(size, Relaxed);
            let part =
                |start: usize| (start..range.end.min(start + size), follows_timeout || timed_out);
            pending.extend(range.clone().step_by(size).rev().map(part));
        }
        Ok(())
    }

    async fn send_blank_rows(
        &self,
        request: &Arc<Request>,
        wanted: &Wanted,
        delivery: &Delivery<'_>,
    ) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        if !request.may_return_blanks {
            self.cache.forget(&self.source);
            let message =
                "it has blank nodes that its summary does not; ask again for a new summary";
            return Err(Error::new(ErrorKind::Data, message));
        }
        for rows in self.blank_rows.fetch(self, request, wanted, delivery.fetch_context).await? {
            self.deliver(delivery.restored(rows), delivery).await?;
        }
        Ok(())
    }
}

impl Delivery<'_> {
    fn widened(&self, mut keys: Keys) -> Keys {
        self.respellings.iter().for_each(|respellings| respellings.widen(&mut keys));
        keys
    }

    fn restored(&self, rows: RowBatch) -> RowBatch {
        match &self.respellings {
            Some(respellings) => respellings.restore(&rows),
            None => rows,
        }
    }

    /// `rows` without those that are held back.
    fn hold_back_blanks(&self, rows: RowBatch) -> RowBatch {
        let Some(held_back) = &self.held_back else { return rows };
        let (ground, blank) = split_off_blanks(rows);
        let mut held_back = held_back.lock();
        blank.rows().for_each(|row| held_back.push(row.cells()));
        ground
    }

    fn take_held_back(&self) -> Option<RowBatch> {
        Some(self.held_back.as_ref()?.lock().take()).filter(|rows| !rows.is_empty())
    }

    /// Keys that select at least `rows`, if they are only some first rows of the request.
    fn keys_of_prefix(&self, rows: &RowBatch) -> Option<Keys> {
        self.fetch_context.prefix.as_ref()?;
        let is_ground = |&column: &usize| {
            rows.rows().all(|row| row.get(column).is_some_and(|it| !it.is_blank()))
        };
        Keys::of_rows(rows, (0..rows.width()).filter(is_ground).collect())
            .usable(&self.request.query)
    }
}

/// `query`, for only its first `rows`.
pub(super) fn limited(query: &Query, rows: u64) -> Query {
    let mut query = query.clone();
    query.goal.limit = Some(rows);
    query
}

/// The rows without blank nodes, and those with.
fn split_off_blanks(rows: RowBatch) -> (RowBatch, RowBatch) {
    let [mut ground, mut blank] = [(); 2].map(|()| RowBatch::new(rows.width()));
    if !rows.rows().any(has_blank) {
        return (rows, blank);
    }
    for row in rows.rows() {
        if has_blank(row) { blank.push(row.cells()) } else { ground.push(row.cells()) }
    }
    (ground, blank)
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
