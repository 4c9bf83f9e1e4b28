//! The engine's side of a split: it asks for parts, and each source is sent keys or asked for
//! everything, whichever moves less.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use qel_backend::{Error, ErrorKind, Result, RowStream};
use qel_engine::{BoxError, Estimate, Evaluation, External, Fetched, Store};
use qel_model::{Query, RowBatch};

use super::feed::{Pace, crashed, feed};
use super::keys::{Keys, REQUEST_COST};
use super::{Ask, Order, Run};
use crate::plan::{Part, Split, Target};

const STACK_SIZE: usize = 8 << 20;

/// Sends the rows of `split`, or those with one of `keys`.
pub(super) async fn finish(
    run: Arc<Run>,
    split: Arc<Split>,
    keys: Option<Keys>,
    mut ask: Ask,
) -> Result<()> {
    let scope = ask.context.scoped();
    ask.context = scope.clone();
    ask.once &= keys.is_none() && split.asks_once();
    off_the_pool(move || {
        let keyed = keys.map(|keys| keys.joined_with(&split.residual, 0..keys.rows.len()));
        evaluate(&run, &split, keyed.as_ref().unwrap_or(&split.residual), &ask)
    })
    .await
}

/// Runs `work` on a thread of its own. Engines wait for other engines and for blocking backends,
/// so on a bounded pool they could all wait for ever.
pub(super) async fn off_the_pool<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, result) = tokio::sync::oneshot::channel();
    let thread = std::thread::Builder::new().name("qel-engine".to_owned()).stack_size(STACK_SIZE);
    thread.spawn(move || drop(sender.send(work()))).map_err(|error| crashed(&error))?;
    result.await.map_err(|_| Error::new(ErrorKind::Failed, "the evaluation crashed"))?
}

fn evaluate(run: &Arc<Run>, split: &Split, query: &Query, ask: &Ask) -> Result<()> {
    let pace = if split.may_stop_early() { Pace::Hesitant } else { Pace::Eager };
    let remotes: Vec<_> =
        split.parts.iter().map(|(_, part)| Remote::new(run, part, ask, pace)).collect();
    let store = Store::default();
    let mut evaluation = Evaluation::new(&store);
    for ((signature, part), remote) in split.parts.iter().zip(&remotes) {
        let is_whole_anyway = part.wanted_whole && std::ptr::eq(query, &split.residual);
        if is_whole_anyway || (!split.may_stop_early() && remote.takes_no_keys()) {
            remote.prefetch();
        }
        evaluation = evaluation.with_external(signature.clone(), remote);
    }
    let mut sent = Ok(());
    evaluation.run_within(&ask.context, query, |rows| {
        sent = run.runtime.block_on(ask.context.run(ask.sink.send(rows)));
        if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    sent
}

/// A part, during one evaluation.
struct Remote<'a> {
    run: &'a Arc<Run>,
    part: &'a Part,
    ask: &'a Ask,
    pace: Pace,
    state: Mutex<State>,
}

struct State {
    /// For each target, what its keys have cost so far; `None` once all its rows have been read.
    spent: Vec<Option<f64>>,
    prefetched: Option<RowStream>,
}

impl<'a> Remote<'a> {
    fn new(run: &'a Arc<Run>, part: &'a Part, ask: &'a Ask, pace: Pace) -> Self {
        let state = State { spent: vec![Some(0.0); part.targets.len()], prefetched: None };
        Self { run, part, ask, pace, state: Mutex::new(state) }
    }

    /// Whether keys could neither shrink the reply nor spare a source.
    fn takes_no_keys(&self) -> bool {
        match &self.part.targets[..] {
            [only] => only.share.rows <= REQUEST_COST,
            targets => targets.iter().all(|target| target.share.columns.is_empty()),
        }
    }

    fn prefetch(&self) {
        let orders = self.part.targets.iter().map(|target| (target.clone(), None)).collect();
        self.state().prefetched = Some(self.start(orders));
    }

    fn start(&self, orders: Vec<Order>) -> RowStream {
        feed(&self.run.runtime, self.pace, |sink| {
            let fragile = self.ask.fragile || self.part.fragile;
            let ask = Ask { sink, fragile, to_engine: true, ..self.ask.clone() };
            self.run.clone().gather(orders, ask)
        })
    }

    /// The orders that get the rows with `keys`, and the targets that are asked for everything.
    ///
    /// Keys are sent until they have cost as much as the whole would. So however many rounds
    /// follow, the total is at most about twice the least possible.
    fn orders(&self, keys: Option<qel_engine::Keys<'_>>) -> (Vec<Order>, Vec<usize>) {
        let (mut orders, mut whole) = (Vec::new(), Vec::new());
        let mut state = self.state();
        for (index, (target, spent)) in self.part.targets.iter().zip(&mut state.spent).enumerate() {
            let Some(spent) = spent else { continue };
            let source = self.run.links[&target.source].source();
            let routed = keys.map(|keys| self.route(keys, target));
            if routed.as_ref().is_some_and(|keys| keys.rows.is_empty()) {
                continue;
            }
            let keys = routed.and_then(|keys| keys.usable(target.route.query())).filter(|keys| {
                *spent += keys.cost(target, source);
                *spent < target.share.rows + REQUEST_COST
            });
            whole.extend(keys.is_none().then_some(index));
            orders.push((target.clone(), keys));
        }
        (orders, whole)
    }

    /// The keys that can have rows at `target`.
    fn route(&self, keys: qel_engine::Keys<'_>, target: &Target) -> Keys {
        let link = &self.run.links[&target.source];
        let mut rows = RowBatch::new(keys.columns.len());
        for key in keys.rows.rows() {
            let fits = key.cells().zip(keys.columns).all(|(cell, &column)| {
                cell.is_some_and(|term| {
                    target.share.columns[column].domain.contains(term)
                        && (!term.is_blank() || link.own_label(term).is_some())
                })
            });
            if fits {
                rows.push(key.cells());
            }
        }
        Keys { columns: keys.columns.to_vec(), rows }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl External for Remote<'_> {
    fn estimate(&self) -> Estimate {
        let shares = || self.part.targets.iter().map(|target| &target.share);
        let width = shares().next().map_or(0, |share| share.columns.len());
        Estimate {
            rows: shares().map(|share| share.rows).sum(),
            distinct: (0..width).map(|c| shares().map(|s| s.columns[c].distinct).sum()).collect(),
        }
    }

    fn fetch(&self, keys: Option<qel_engine::Keys<'_>>) -> Result<Fetched<'_>, BoxError> {
        let prefetched = self.state().prefetched.take();
        let (rows, whole) = match prefetched {
            Some(rows) => (rows, (0..self.part.targets.len()).collect()),
            None => {
                let (orders, whole) = self.orders(keys);
                (self.start(orders), whole)
            }
        };
        let is_all = whole.len() == self.state().spent.iter().flatten().count();
        let batches = futures::executor::block_on_stream(rows).map(|batch| Ok(batch?));
        // A target counts as read only at the end, because the engine may stop before it.
        let end = std::iter::from_fn(move || {
            let mut state = self.state();
            whole.iter().for_each(|&index| state.spent[index] = None);
            None
        });
        Ok(Fetched { whole: is_all, batches: Box::new(batches.chain(end)) })
    }
}
