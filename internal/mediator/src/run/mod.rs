//! Running a program.

mod blank;
mod call;
mod channel;
mod engine;
mod keys;
mod respell;
mod session;

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub(crate) use channel::crashed;
pub(crate) use engine::on_own_thread;
use futures::{StreamExt, TryStreamExt, stream};
pub(crate) use keys::has_blank;
use qel_backend::{Context, Result, RowStream};
use qel_model::RowBatch;
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use self::channel::{ReadAhead, Sink, spawn_producer};
use self::keys::Keys;
use self::session::SourceSession;
use crate::Source;
use crate::explain::Usage;
use crate::failure::MissingSources;
use crate::plan::{Program, Route, Target};
use crate::statistics::SummaryCache;

/// The share of the time left that one source gets for a part, if the answer may lack it.
const FETCH_SHARE_OF_DEADLINE: f64 = 0.75;

/// The state of one query's execution.
pub(crate) struct Run {
    /// The sources that the program may ask, by index.
    sessions: BTreeMap<usize, SourceSession>,
    missing: MissingSources,
    runtime: Handle,
}

/// Where the rows of a fetch go, and what they are used for.
#[derive(Clone)]
struct FetchContext {
    context: Context,
    sink: Sink,
    /// Whether missing rows can make the answer wrong.
    non_monotonic: bool,
    /// Whether these rows will not be asked for again.
    once: bool,
    /// Whether the rows go to the engine, which ignores those that come twice.
    to_engine: bool,
    /// Whether this is a piece of one source's part, whose failure the enclosing fetch reports.
    nested: bool,
    /// Asks for only the first rows of each request, if the engine may not need more.
    prefix: Option<Arc<Prefix>>,
}

/// A limit on the requests of one fetch.
struct Prefix {
    rows: u64,
    /// Whether a source has given that many, and so may have more.
    is_reached: AtomicBool,
}

/// A target, and the keys that it is asked for; without keys, all its rows.
type TargetFetch = (Arc<Target>, Option<Keys>);

impl Run {
    /// A run of `program`. `missing` are the sources that have failed already.
    pub(crate) fn new(
        program: &Program,
        sources: &[Source],
        cache: &SummaryCache,
        missing: MissingSources,
    ) -> Arc<Self> {
        let mut requests = BTreeMap::<_, Vec<_>>::new();
        for target in program.targets() {
            requests.entry(target.source).or_default().extend(target.route.requests());
        }
        let sessions = requests.into_iter().map(|(index, requests)| {
            let label_prefix = (sources.len() > 1).then(|| format!("_:s{index}_"));
            (
                index,
                SourceSession::new(sources[index].clone(), cache.clone(), label_prefix, requests),
            )
        });
        Arc::new(Self { sessions: sessions.collect(), missing, runtime: Handle::current() })
    }

    /// The answer. When it ends, `context` has heard of every missing source.
    pub(crate) fn rows(self: &Arc<Self>, program: &Program, context: &Context) -> RowStream {
        let run = self.clone();
        let fetch_context = |sink| FetchContext {
            context: context.clone(),
            sink,
            non_monotonic: false,
            once: true,
            to_engine: false,
            nested: false,
            prefix: None,
        };
        let rows = match program {
            Program::Concat { part, skip, take } => {
                let fetches = part.targets.iter().map(|target| (target.clone(), None)).collect();
                let rows = spawn_producer(&self.runtime, ReadAhead::Bounded, |sink| {
                    run.fetch_all(fetches, fetch_context(sink))
                });
                window(rows, *skip, *take)
            }
            Program::Split(split) => spawn_producer(&self.runtime, ReadAhead::Bounded, |sink| {
                engine::finish(run, split.clone(), None, fetch_context(sink))
            }),
        };
        let (run, context) = (self.clone(), context.clone());
        let end = stream::once(async move { run.report_missing(&context) });
        rows.chain(end.filter_map(|()| ready(None))).boxed()
    }

    /// Tells `context` of the sources that the answer lacks.
    pub(crate) fn report_missing(&self, context: &Context) {
        self.missing.report(context);
    }

    /// What the source at `index` has cost so far.
    pub(crate) fn usage(&self, index: usize) -> Usage {
        self.sessions.get(&index).map(SourceSession::usage).unwrap_or_default()
    }

    /// Sends the rows of all `fetches`, which run side by side. The first failure ends them all.
    async fn fetch_all(
        self: Arc<Self>,
        fetches: Vec<TargetFetch>,
        fetch_context: FetchContext,
    ) -> Result<()> {
        let mut tasks = JoinSet::new();
        for fetch in fetches {
            tasks.spawn(self.clone().fetch_or_tolerate(fetch, fetch_context.clone()));
        }
        while let Some(outcome) = tasks.join_next().await {
            outcome.map_err(|panic| crashed(&panic))??;
        }
        Ok(())
    }

    /// Sends the rows of one target. A failure here is the failure of its source.
    async fn fetch_or_tolerate(
        self: Arc<Self>,
        fetch: TargetFetch,
        fetch_context: FetchContext,
    ) -> Result<()> {
        if fetch_context.nested {
            return self.fetch_target(fetch, fetch_context).await;
        }
        let index = fetch.0.source;
        if self.missing.has_failed(index, fetch_context.non_monotonic) {
            return Ok(());
        }
        let within = FetchContext {
            context: fetch_context.context.with_deadline_share(FETCH_SHARE_OF_DEADLINE),
            nested: true,
            ..fetch_context.clone()
        };
        self.fetch_target(fetch, within).await.or_else(|error| {
            // A reader that has enough, as under a limit, is no failure of the source.
            if fetch_context.sink.is_closed() {
                return Ok(());
            }
            let source = (index, self.sessions[&index].source());
            self.missing.tolerate(
                source,
                &error,
                fetch_context.non_monotonic,
                &fetch_context.context,
            )
        })
    }

    async fn fetch_target(
        self: &Arc<Self>,
        (target, keys): TargetFetch,
        fetch_context: FetchContext,
    ) -> Result<()> {
        match &target.route {
            Route::Direct(request) => {
                self.sessions[&target.source].fetch(request, keys, &fetch_context).await
            }
            Route::Split(split) => {
                engine::finish(self.clone(), split.clone(), keys, fetch_context).await
            }
        }
    }
}

/// Reads `rows` to their end.
pub(crate) async fn count_rows(rows: RowStream) -> Result<u64> {
    rows.try_fold(0, |count, batch| ready(Ok(count + batch.len() as u64))).await
}

/// The rows after the first `skip`, up to `take` of them. The rest are never read.
fn window(rows: RowStream, skip: u64, take: Option<u64>) -> RowStream {
    if skip == 0 && take.is_none() {
        return rows;
    }
    let start = (rows, skip, take.unwrap_or(u64::MAX));
    stream::try_unfold(start, |(mut rows, skip, take)| async move {
        let Some(batch) = (if take == 0 { None } else { rows.try_next().await? }) else {
            return Ok(None);
        };
        let skipped = skip.min(batch.len() as u64);
        let taken = take.min(batch.len() as u64 - skipped);
        let mut kept = RowBatch::new(batch.width());
        batch.rows().skip(skipped as usize).take(taken as usize).for_each(|r| kept.push(r.cells()));
        Ok(Some((kept, (rows, skip - skipped, take - taken))))
    })
    .boxed()
}
