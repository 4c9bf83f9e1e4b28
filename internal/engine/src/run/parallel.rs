//! Sharing a run among the cores.
//!
//! Threads are started for one run, and only once it has proved long. A pool would let a query
//! whose reader is slow, or whose work is heavy, hold up all others.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::worker::{Shared, Worker};
use super::{Halt, Runtime, Sink, Task};

/// Starting a thread takes about a tenth of this.
const TIME_BEFORE_SHARING: Duration = Duration::from_micros(300);

/// The most rows of the driver that a thread takes at once.
const LARGEST_SHARE: usize = 1024;

/// A worker recurses once for each literal of a clause.
const STACK_SIZE: usize = 8 << 20;

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

pub(super) fn run<'a>(
    runtime: &Runtime<'a>,
    task: &Task<'_, 'a>,
    sink: Sink<'_>,
) -> Result<(), Halt> {
    let sink = Mutex::new(sink);
    let halted = AtomicBool::new(false);
    let deliver = |rows: &_| {
        let mut sink = sink.lock().unwrap_or_else(PoisonError::into_inner);
        if halted.load(Ordering::Relaxed) {
            return Err(Halt::Enough);
        }
        sink(rows).inspect_err(|_| halted.store(true, Ordering::Relaxed))
    };
    let shared = Shared { runtime, task, halted: &halted, deliver: &deliver };
    let mut first = Worker::new(&shared);
    let rows = task.portion.clone().or_else(|| first.driver_rows());
    let Some(rows) = rows.clone().filter(|rows| rows.len() > 1 && !runtime.budget.is_brief())
    else {
        return first.run(rows).and_then(|()| first.flush());
    };

    let share = (rows.len() / 64).clamp(1, LARGEST_SHARE);
    let next = AtomicUsize::new(rows.start);
    let take = || {
        Some(next.fetch_add(share, Ordering::Relaxed))
            .filter(|&start| start < rows.end)
            .map(|start| start..rows.end.min(start + share))
    };
    let started = Instant::now();
    while started.elapsed() < TIME_BEFORE_SHARING {
        let Some(share) = take() else { return first.flush() };
        first.run(Some(share))?;
    }
    let finish = |mut worker: Worker<'_, 'a>| {
        let outcome = std::iter::from_fn(take)
            .try_for_each(|share| worker.run(Some(share)))
            .and_then(|()| worker.flush());
        outcome.inspect_err(|_| halted.store(true, Ordering::Relaxed))
    };
    std::thread::scope(|scope| {
        // If a thread cannot be started, the others do its work.
        let start = |_| {
            let thread = std::thread::Builder::new().stack_size(STACK_SIZE);
            thread.spawn_scoped(scope, || finish(Worker::new(&shared))).ok()
        };
        let helpers: Vec<_> = (1..cores()).filter_map(start).collect();
        let own = finish(first);
        let others = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        // A thread that was only told to halt must not hide the failure of another.
        others.fold(own, |kept, other| {
            if matches!(kept, Err(Halt::Failed(_))) || other.is_ok() { kept } else { other }
        })
    })
}
