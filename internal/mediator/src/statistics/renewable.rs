//! Knowledge that is costly to get, goes stale, and is renewed in the background.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::{BoxFuture, Shared as SharedFuture};

use super::cache::DEFAULT_LIFETIME;
use crate::profile::Shared;

/// A result is relied on for this many times as long as it took to get, so that renewing it takes
/// a small share of a source's time.
const TRUST_PER_COST: u32 = 20;
/// What a result would be relied on for less than this is got anew for each query instead.
const MIN_TRUST: Duration = Duration::from_secs(3);
const MAX_TRUST: Duration = Duration::from_secs(120);

/// The latest result of some work, and the run of it that is under way.
#[derive(Debug)]
pub(super) struct Renewable<T>(Shared<Arc<Shared<State<T>>>>);

#[derive(Debug)]
struct State<T> {
    latest: Option<Attempt<T>>,
    running: Option<Renewal>,
    is_used: bool,
}

/// A run of the work. It goes on whether or not it is awaited.
pub(super) type Renewal = SharedFuture<BoxFuture<'static, ()>>;

/// One finished run.
#[derive(Debug)]
pub(super) struct Attempt<T> {
    /// `None` if it failed.
    pub value: Option<Arc<T>>,
    pub ended: Instant,
    pub took: Duration,
}

impl<T: Send + Sync + 'static> Renewable<T> {
    pub(super) fn latest(&self) -> Option<Attempt<T>> {
        let state = self.0.lock().clone();
        let latest = &state.lock().latest;
        latest.as_ref().map(|it| Attempt { value: it.value.clone(), ..*it })
    }

    /// True for the first caller only.
    pub(super) fn is_first_use(&self) -> bool {
        !std::mem::replace(&mut self.0.lock().lock().is_used, true)
    }

    /// Starts `work`, unless a run is under way.
    pub(super) fn renew(&self, work: impl Future<Output = Option<T>> + Send + 'static) -> Renewal {
        let state = self.0.lock().clone();
        let own = state.clone();
        let run = async move {
            let started = Instant::now();
            // A task of its own, so that a panic counts as a failure.
            let value = tokio::spawn(work).await.ok().flatten().map(Arc::new);
            let latest = Some(Attempt { value, ended: Instant::now(), took: started.elapsed() });
            *own.lock() = State { latest, running: None, is_used: true };
        };
        let mut state = state.lock();
        state.running.get_or_insert_with(|| tokio::spawn(run).map(drop).boxed().shared()).clone()
    }

    /// Drops the latest result, and that of any run which has begun.
    pub(super) fn forget(&self) {
        *self.0.lock() = Self::default().0.lock().clone();
    }
}

impl<T> Default for Renewable<T> {
    fn default() -> Self {
        Self(Shared::new(Arc::new(Shared::new(State {
            latest: None,
            running: None,
            is_used: false,
        }))))
    }
}

impl<T> Attempt<T> {
    /// The value, if a query that began at `query_start` may rely on it.
    pub(super) fn trusted(&self, query_start: Instant) -> Option<&Arc<T>> {
        self.value.as_ref().filter(|_| query_start <= self.ended + self.trust())
    }

    /// Whether it is time for another run. That is a little before the value expires.
    pub(super) fn is_due(&self, query_start: Instant) -> bool {
        let interval = if self.value.is_some() { self.trust() * 3 / 4 } else { DEFAULT_LIFETIME };
        query_start > self.ended + interval
    }

    fn trust(&self) -> Duration {
        Some((self.took * TRUST_PER_COST).min(MAX_TRUST))
            .filter(|&it| it >= MIN_TRUST)
            .unwrap_or_default()
    }
}
