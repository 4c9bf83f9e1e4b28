//! Running a program.

mod blank;
mod engine;
mod feed;
mod keys;
mod link;

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::Arc;

pub(crate) use feed::crashed;
use futures::{StreamExt, TryStreamExt, stream};
pub(crate) use keys::has_blank;
use qel_backend::{Context, Result, RowStream};
use qel_model::RowBatch;
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use self::feed::{Pace, Sink, feed};
use self::keys::Keys;
use self::link::Link;
use crate::Source;
use crate::explain::Usage;
use crate::failure::Missing;
use crate::plan::{Program, Route, Target};
use crate::survey::Cache;

/// The share of the time left that one source gets for a part, if the answer may lack it.
const PATIENCE: f64 = 0.75;

/// The state of one query's execution.
pub(crate) struct Run {
    /// The sources that the program may ask, by index.
    links: BTreeMap<usize, Link>,
    missing: Missing,
    runtime: Handle,
}

/// The circumstances in which rows are asked for.
#[derive(Clone)]
struct Ask {
    context: Context,
    sink: Sink,
    /// Whether missing rows can make the answer wrong.
    fragile: bool,
    /// Whether these rows will not be asked for again.
    once: bool,
    /// Whether the rows go to the engine, which ignores those that come twice.
    to_engine: bool,
    /// Whether this is within one source's share, so that a failure is blamed further out.
    nested: bool,
}

/// A target, and the keys that it is asked for; without keys, all its rows.
type Order = (Arc<Target>, Option<Keys>);

impl Run {
    /// A run of `program`. `missing` are the sources that have failed already.
    pub(crate) fn new(
        program: &Program,
        sources: &[Source],
        cache: &Cache,
        missing: Missing,
    ) -> Arc<Self> {
        let mut requests = BTreeMap::<_, Vec<_>>::new();
        for target in program.targets() {
            requests.entry(target.source).or_default().extend(target.route.requests());
        }
        let links = requests.into_iter().map(|(index, requests)| {
            let label_prefix = (sources.len() > 1).then(|| format!("_:s{index}_"));
            (index, Link::new(sources[index].clone(), cache.clone(), label_prefix, requests))
        });
        Arc::new(Self { links: links.collect(), missing, runtime: Handle::current() })
    }

    /// The answer. When it ends, `context` has heard of every missing source.
    pub(crate) fn rows(self: &Arc<Self>, program: &Program, context: &Context) -> RowStream {
        let run = self.clone();
        let ask = |sink| Ask {
            context: context.clone(),
            sink,
            fragile: false,
            once: true,
            to_engine: false,
            nested: false,
        };
        let rows = match program {
            Program::Concat { part, skip, take } => {
                let orders = part.targets.iter().map(|target| (target.clone(), None)).collect();
                let rows = feed(&self.runtime, Pace::Reader, |sink| run.gather(orders, ask(sink)));
                window(rows, *skip, *take)
            }
            Program::Split(split) => feed(&self.runtime, Pace::Reader, |sink| {
                engine::finish(run, split.clone(), None, ask(sink))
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
        self.links.get(&index).map(Link::usage).unwrap_or_default()
    }

    /// Sends the rows of all `orders`, which run side by side. The first failure ends them all.
    async fn gather(self: Arc<Self>, orders: Vec<Order>, ask: Ask) -> Result<()> {
        let mut tasks = JoinSet::new();
        for order in orders {
            tasks.spawn(self.clone().fill(order, ask.clone()));
        }
        while let Some(outcome) = tasks.join_next().await {
            outcome.map_err(|panic| crashed(&panic))??;
        }
        Ok(())
    }

    /// Sends the rows of one order. A failure here is the failure of its source.
    async fn fill(self: Arc<Self>, order: Order, ask: Ask) -> Result<()> {
        if ask.nested {
            return self.follow(order, ask).await;
        }
        let index = order.0.source;
        if self.missing.misses_again(index, ask.fragile) {
            return Ok(());
        }
        let within =
            Ask { context: ask.context.with_deadline_share(PATIENCE), nested: true, ..ask.clone() };
        self.follow(order, within).await.or_else(|error| {
            // A reader that has enough, as under a limit, is no failure of the source.
            if ask.sink.is_closed() {
                return Ok(());
            }
            let source = (index, self.links[&index].source());
            self.missing.excuse(source, &error, ask.fragile, &ask.context)
        })
    }

    async fn follow(self: &Arc<Self>, (target, keys): Order, ask: Ask) -> Result<()> {
        match &target.route {
            Route::Direct(request) => self.links[&target.source].fetch(request, keys, &ask).await,
            Route::Split(split) => engine::finish(self.clone(), split.clone(), keys, ask).await,
        }
    }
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
