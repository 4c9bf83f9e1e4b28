//! Runs a residual program in the engine, whose external relations are the parts.
//!
//! The engine asks for a part with the keys that it needs. Each source is then sent those keys
//! (a bound join) or asked for all its rows (a download), whichever is expected to cost less.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures::executor::block_on_stream;
use qel_backend::{Error, ErrorKind, Result, RowStream};
use qel_engine::{BoxError, Estimate, Evaluation, External, Fetched, Store};
use qel_model::{Query, RowBatch};

use super::channel::{ReadAhead, crashed, spawn_producer};
use super::keys::Keys;
use super::session::limited;
use super::{FetchContext, Prefix, Run, TargetFetch};
use crate::plan::{Part, REQUEST_COST, Route, Split, Target};
use crate::profile::{DownloadReason, Shared, recording_in};

const STACK_SIZE: usize = 8 << 20;
/// The bounds of the limit on a download under a `limit`, and its factor from one round to the next.
const MIN_PREFIX: u64 = 32;
const MAX_PREFIX: u64 = 200_000;
const PREFIX_GROWTH: u64 = 16;

/// Sends the rows of `split`, or those with one of `keys`.
pub(super) async fn finish(
    run: Arc<Run>,
    split: Arc<Split>,
    keys: Option<Keys>,
    mut fetch_context: FetchContext,
) -> Result<()> {
    let scope = fetch_context.context.scoped();
    fetch_context.context = scope.clone();
    fetch_context.once &= keys.is_none() && split.asks_once();
    on_own_thread(move || {
        let keyed = keys.map(|keys| keys.joined_with(&split.residual, 0..keys.rows.len()));
        evaluate(&run, &split, keyed.as_ref().unwrap_or(&split.residual), &fetch_context)
    })
    .await
}

/// Runs `work` on a thread of its own. Engines wait for other engines and for blocking backends,
/// so on a bounded pool they could all wait for ever.
pub(crate) async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, result) = tokio::sync::oneshot::channel();
    let thread = std::thread::Builder::new().name("qel-engine".to_owned()).stack_size(STACK_SIZE);
    thread.spawn(move || drop(sender.send(work()))).map_err(|error| crashed(&error))?;
    result.await.map_err(|_| Error::new(ErrorKind::Failed, "the evaluation crashed"))?
}

fn evaluate(
    run: &Arc<Run>,
    split: &Split,
    query: &Query,
    fetch_context: &FetchContext,
) -> Result<()> {
    let externals: Vec<_> = split
        .parts
        .iter()
        .map(|(_, part)| ExternalPart::new(run, part, fetch_context, split.rows_wanted()))
        .collect();
    let store = Store::default();
    let mut evaluation = Evaluation::new(&store);
    for ((signature, part), external) in split.parts.iter().zip(&externals) {
        if let Some(reason) = split.early_download(part, !std::ptr::eq(query, &split.residual)) {
            external.prefetch(reason);
        }
        evaluation = evaluation.with_external(signature.clone(), external);
    }
    let (mut sent, started, mut waited) = (Ok(()), Instant::now(), Duration::ZERO);
    let context = recording_in(&split.operators, &fetch_context.context);
    let outcome = evaluation.run_within(&context, query, |rows| {
        split.profile.lock().rows += rows.len() as u64;
        let sending = Instant::now();
        sent = run.runtime.block_on(fetch_context.context.run(fetch_context.sink.send(rows)));
        waited += sending.elapsed();
        if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    waited += externals.iter().map(|external| external.state.lock().waited).sum();
    split.profile.lock().time += started.elapsed().saturating_sub(waited);
    outcome?;
    sent
}

/// A part, during one evaluation.
struct ExternalPart<'a> {
    run: &'a Arc<Run>,
    part: &'a Part,
    fetch_context: &'a FetchContext,
    /// The rows of the answer after which the engine stops, if it may.
    rows_wanted: Option<u64>,
    state: Shared<State>,
}

struct State {
    /// For each target, what its keys have cost so far; `None` once all its rows have been read.
    spent: Vec<Option<f64>>,
    prefetched: Option<RowStream>,
    /// How long the engine has waited for rows.
    waited: Duration,
}

impl<'a> ExternalPart<'a> {
    fn new(
        run: &'a Arc<Run>,
        part: &'a Part,
        fetch_context: &'a FetchContext,
        rows_wanted: Option<u64>,
    ) -> Self {
        let state = State {
            spent: vec![Some(0.0); part.targets.len()],
            prefetched: None,
            waited: Duration::ZERO,
        };
        Self { run, part, fetch_context, rows_wanted, state: Shared::new(state) }
    }

    fn prefetch(&self, reason: DownloadReason) {
        self.part.targets.iter().for_each(|target| target.profile.lock().download = Some(reason));
        let fetches = self.part.targets.iter().map(|target| (target.clone(), None)).collect();
        self.state.lock().prefetched = Some(self.start(fetches, None));
    }

    fn start(&self, fetches: Vec<TargetFetch>, prefix: Option<Arc<Prefix>>) -> RowStream {
        let read_ahead =
            if self.rows_wanted.is_some() { ReadAhead::Throttled } else { ReadAhead::Large };
        spawn_producer(&self.run.runtime, read_ahead, |sink| {
            let fetch_context = FetchContext {
                sink,
                non_monotonic: self.fetch_context.non_monotonic || self.part.non_monotonic,
                once: self.fetch_context.once && prefix.is_none(),
                to_engine: true,
                prefix,
                ..self.fetch_context.clone()
            };
            self.run.clone().fetch_all(fetches, fetch_context)
        })
    }

    /// The limit on the first requests of `fetches`, if they are downloads that may not be read to their end.
    fn first_prefix(&self, fetches: &[TargetFetch]) -> Option<u64> {
        let rows = self.rows_wanted?.saturating_mul(2).max(MIN_PREFIX);
        let takes_limit = |(target, keys): &TargetFetch| {
            let (Route::Direct(request), None) = (&target.route, keys) else { return false };
            let source = self.run.sessions[&target.source].source();
            request.query.goal.limit.is_none() && source.answers(&limited(&request.query, rows))
        };
        (rows <= MAX_PREFIX && fetches.iter().all(takes_limit)).then_some(rows)
    }

    /// The rows of `fetches`. While the engine goes on reading, they are asked for again with a
    /// higher limit, and at last with none. It ignores the rows that come twice.
    fn growing_prefixes(
        &self,
        fetches: Vec<TargetFetch>,
        first: u64,
    ) -> impl Iterator<Item = Result<RowBatch>> + Send {
        let limits = std::iter::successors(Some(first), |rows| Some(rows * PREFIX_GROWTH));
        let prefixes = limits
            .take_while(|&rows| rows <= MAX_PREFIX)
            .map(|rows| Arc::new(Prefix { rows, is_reached: false.into() }));
        let mut previous: Option<Arc<Prefix>> = None;
        let rounds = prefixes.map(Some).chain([None]).map_while(move |prefix| {
            let previous = std::mem::replace(&mut previous, prefix.clone());
            let is_needed = previous.is_none_or(|it| it.is_reached.load(Relaxed));
            is_needed.then(|| {
                self.start(
                    fetches.iter().map(|(target, _)| (target.clone(), None)).collect(),
                    prefix,
                )
            })
        });
        rounds.fuse().flat_map(block_on_stream)
    }

    /// The fetches that get the rows with `keys`, and the targets that are asked for everything.
    ///
    /// Keys are sent until they have cost as much as the whole would. So however many rounds
    /// follow, the total is at most about twice the least possible.
    fn fetches(&self, keys: Option<qel_engine::Keys<'_>>) -> (Vec<TargetFetch>, Vec<usize>) {
        let (mut fetches, mut whole) = (Vec::new(), Vec::new());
        let mut state = self.state.lock();
        for (index, (target, spent)) in self.part.targets.iter().zip(&mut state.spent).enumerate() {
            let Some(spent) = spent else { continue };
            let source = self.run.sessions[&target.source].source();
            let routed = keys.map(|keys| self.route(keys, target));
            if routed.as_ref().is_some_and(|keys| keys.rows.is_empty()) {
                continue;
            }
            let keys = (routed.ok_or(DownloadReason::NoKeys))
                .and_then(|keys| {
                    keys.usable(target.route.query()).ok_or(DownloadReason::KeysUnusable)
                })
                .and_then(|keys| {
                    *spent += keys.cost(target, source);
                    let is_cheaper = *spent < target.download_cost() + REQUEST_COST;
                    is_cheaper.then_some(keys).ok_or(DownloadReason::KeysCostMore)
                });
            target.profile.lock().record(keys.as_ref().map(|keys| keys.rows.len()));
            let keys = keys.ok();
            whole.extend(keys.is_none().then_some(index));
            fetches.push((target.clone(), keys));
        }
        (fetches, whole)
    }

    /// The keys that can have rows at `target`.
    fn route(&self, keys: qel_engine::Keys<'_>, target: &Target) -> Keys {
        let session = &self.run.sessions[&target.source];
        let mut rows = RowBatch::new(keys.columns.len());
        for key in keys.rows.rows() {
            let fits = key.cells().zip(keys.columns).all(|(cell, &column)| {
                cell.is_some_and(|term| {
                    target.estimate.columns[column].domain.contains(term)
                        && (!term.is_blank() || session.own_label(term).is_some())
                })
            });
            if fits {
                rows.push(key.cells());
            }
        }
        Keys { columns: keys.columns.to_vec(), rows }
    }
}

impl External for ExternalPart<'_> {
    fn estimate(&self) -> Estimate {
        self.part.estimate()
    }

    fn fetch(&self, keys: Option<qel_engine::Keys<'_>>) -> Result<Fetched<'_>, BoxError> {
        let prefetched = self.state.lock().prefetched.take();
        let (mut rows, whole): (Box<dyn Iterator<Item = _> + Send>, Vec<_>) = match prefetched {
            Some(rows) => (Box::new(block_on_stream(rows)), (0..self.part.targets.len()).collect()),
            None => {
                let (fetches, whole) = self.fetches(keys);
                match self.first_prefix(&fetches).filter(|_| keys.is_none()) {
                    Some(first) => (Box::new(self.growing_prefixes(fetches, first)), whole),
                    None => (Box::new(block_on_stream(self.start(fetches, None))), whole),
                }
            }
        };
        let is_all = whole.len() == self.state.lock().spent.iter().flatten().count();
        let batches = std::iter::from_fn(move || {
            let started = Instant::now();
            let batch = rows.next();
            self.state.lock().waited += started.elapsed();
            batch.map(|batch| Ok(batch?))
        });
        // A target counts as read only at the end, because the engine may stop before it.
        let end = std::iter::from_fn(move || {
            let mut state = self.state.lock();
            whole.iter().for_each(|&index| state.spent[index] = None);
            None
        });
        Ok(Fetched { whole: is_all, batches: Box::new(batches.chain(end)) })
    }
}
