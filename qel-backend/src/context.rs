//! What every call carries: a deadline, cancellation, limits and a way to report.

use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use qel_model::Limits;
use tokio_util::sync::CancellationToken;

use crate::budget::Account;
use crate::{Budget, Error, ErrorKind, Profiler, Reservation, Result, hide_folders};

/// The deadline, cancellation, limits and notices of one call. Clones share them.
///
/// ```
/// use std::time::Duration;
/// use qel_backend::{Context, ErrorKind};
///
/// # #[tokio::main] async fn main() {
/// let context = Context::default().with_timeout(Duration::from_millis(1));
/// let outcome = context.run::<()>(std::future::pending()).await;
/// assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Timeout);
/// # }
/// ```
#[derive(Debug, Clone, Default)]
pub struct Context {
    deadline: Option<Instant>,
    cancellation: CancellationToken,
    account: Arc<Account>,
    allow_partial: bool,
    has_hidden_data: bool,
    received: Arc<AtomicU64>,
    notices: Arc<Mutex<Vec<Notice>>>,
    on_progress: Option<ProgressCallback>,
    via: Arc<[u32]>,
    profiler: Option<Profiler>,
}

#[derive(Clone)]
struct ProgressCallback(Arc<dyn Fn(&str) + Send + Sync>);

impl fmt::Debug for ProgressCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ProgressCallback")
    }
}

/// Something that the user should know about an answer.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Notice {
    /// A remark on an answer that is complete.
    Warning(String),
    /// The answer lacks a source. Allowed only when [`Context::allows_partial`].
    Partial {
        /// The missing source's name.
        source: String,
        /// Why it is missing.
        cause: String,
        /// Whether rows may be wrong as well as missing, because of a negation, outer join or aggregate.
        rows_may_be_wrong: bool,
    },
}

impl Notice {
    /// This notice for a caller on another machine: see [`hide_folders`].
    #[must_use]
    #[doc(hidden)]
    pub fn without_folders(&self) -> Self {
        match self {
            Self::Warning(message) => Self::Warning(hide_folders(message)),
            &Self::Partial { ref source, ref cause, rows_may_be_wrong } => Self::Partial {
                source: hide_folders(source),
                cause: hide_folders(cause),
                rows_may_be_wrong,
            },
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Warning(message) => f.write_str(message),
            Self::Partial { source, cause, rows_may_be_wrong } => {
                let effect = if *rows_may_be_wrong {
                    "rows may be missing and, under a negation, outer join or aggregate, wrong"
                } else {
                    "rows may be missing, but those given are right"
                };
                write!(f, "partial answer without source `{source}` ({cause}): {effect}")
            }
        }
    }
}

impl Context {
    /// Ends the call after `timeout`, or at the present deadline if that is sooner.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.deadline =
            [self.deadline, Instant::now().checked_add(timeout)].into_iter().flatten().min();
        self
    }

    /// Counts the call against `budget`, unless it has one already.
    ///
    /// The calls without a budget have the default limits, and share their memory.
    #[must_use]
    pub fn with_budget(mut self, budget: &Budget) -> Self {
        if !self.account.has_budget() {
            self.account = Arc::new(Account::new(budget));
        }
        self
    }

    /// Says whether an answer may lack a failed source.
    #[must_use]
    pub fn with_partial_answers(mut self, allowed: bool) -> Self {
        self.allow_partial = allowed;
        self
    }

    /// Marks a call that reads more than its caller may see. Whether an evaluation warns about a
    /// value would tell the caller that the value exists, so none does.
    #[doc(hidden)]
    #[must_use]
    pub fn with_hidden_data(mut self) -> Self {
        self.has_hidden_data = true;
        self
    }

    /// See [`with_hidden_data`](Self::with_hidden_data).
    #[doc(hidden)]
    pub fn has_hidden_data(&self) -> bool {
        self.has_hidden_data
    }

    /// Calls `watch`, from any thread, with each line given to [`report_progress`](Self::report_progress).
    #[must_use]
    pub fn with_progress(mut self, watch: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.on_progress = Some(ProgressCallback(Arc::new(watch)));
        self
    }

    /// Has each evaluation by qel's own engine measure its operators, and leave them with `profiler`.
    #[doc(hidden)]
    #[must_use]
    pub fn with_profiler(mut self, profiler: Profiler) -> Self {
        self.profiler = Some(profiler);
        self
    }

    /// Where operators are to be left, if the query is being analysed.
    #[doc(hidden)]
    pub fn profiler(&self) -> Option<&Profiler> {
        self.profiler.as_ref()
    }

    /// Adds `servers` to those that the call has come [`via`](Self::via).
    #[must_use]
    pub fn with_via(mut self, servers: &[u32]) -> Self {
        self.via = [&self.via, servers].concat().into();
        self
    }

    /// A context for a part of this call. It is cancelled with this one or on its own, and counts its own bytes.
    #[must_use]
    pub fn child(&self) -> Self {
        Self {
            cancellation: self.cancellation.child_token(),
            received: Arc::default(),
            ..self.clone()
        }
    }

    /// The former name of [`with_deadline_share`](Self::with_deadline_share).
    #[must_use]
    #[deprecated = "renamed to `with_deadline_share`"]
    pub fn sparing(&self, share: f64) -> Self {
        self.with_deadline_share(share)
    }

    /// A context for asking one source. If partial answers are allowed, it gets only `share` of the
    /// time left, so that a source which hangs leaves time to answer without it.
    ///
    /// With 10 s left and a `share` of 0.5, it ends after 5 s.
    #[must_use]
    pub fn with_deadline_share(&self, share: f64) -> Self {
        let left = self.remaining().filter(|_| self.allow_partial);
        let time = left.and_then(|it| Duration::try_from_secs_f64(it.as_secs_f64() * share).ok());
        time.map_or_else(|| self.clone(), |time| self.clone().with_timeout(time))
    }

    /// Starts an empty list of notices, which the context that this one was cloned from does not see.
    #[must_use]
    pub fn with_own_notices(mut self) -> Self {
        self.notices = Arc::default();
        self
    }

    /// The time left, if there is a deadline.
    pub fn remaining(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// The limits of the call's budget.
    pub fn limits(&self) -> &Limits {
        self.account.limits()
    }

    /// An empty reservation, for memory that the call holds in proportion to its rows.
    pub fn reserve(&self) -> Reservation {
        self.account.reserve()
    }

    /// Whether an answer may lack a failed source, provided that a [`Notice::Partial`] says so.
    pub fn allows_partial(&self) -> bool {
        self.allow_partial
    }

    /// The qel servers that the call has passed, each by the random id that it chose at its start.
    ///
    /// A backend whose store may be such a server sends them along, so that a loop is noticed.
    pub fn via(&self) -> &[u32] {
        &self.via
    }

    /// Stops the call and all its parts.
    pub fn cancel(&self) {
        self.cancellation.cancel();
    }

    /// Checks that the call may go on. Blocking code should call it every few milliseconds.
    ///
    /// # Errors
    /// When the call is cancelled or past its deadline.
    pub fn check(&self) -> Result<()> {
        if self.remaining().is_some_and(|left| left.is_zero()) {
            Err(timed_out())
        } else if self.cancellation.is_cancelled() {
            Err(cancelled())
        } else {
            Ok(())
        }
    }

    /// Waits until the call is cancelled or past its deadline, and says which.
    pub async fn stopped(&self) -> Error {
        let cancellation = self.cancellation.cancelled();
        match self.deadline {
            Some(deadline)
                if tokio::time::timeout_at(deadline.into(), self.cancellation.cancelled())
                    .await
                    .is_err() =>
            {
                timed_out()
            }
            _ => {
                cancellation.await;
                self.check().err().unwrap_or_else(cancelled)
            }
        }
    }

    /// Runs `work`, but drops it when the call is cancelled or past its deadline.
    pub async fn run<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (mut work, mut stopped) = (pin!(work), pin!(self.stopped()));
        // `stopped` is polled last, so work that is ready at once registers no timer.
        poll_fn(|cx| {
            self.check()?;
            match work.as_mut().poll(cx) {
                Poll::Pending => stopped.as_mut().poll(cx).map(Err),
                ready => ready,
            }
        })
        .await
    }

    /// Runs `work` off the async threads. It should [`check`](Self::check) the context that it is
    /// given, because only the wait for it ends when the call is cancelled or past its deadline.
    pub async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let own = self.clone();
        let task = tokio::task::spawn_blocking(move || work(&own));
        self.run(async { task.await.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))? })
            .await
    }

    /// Says in one line how far slow work has come. Each line replaces the last.
    pub fn report_progress(&self, line: &str) {
        if let Some(ProgressCallback(watch)) = &self.on_progress {
            watch(line);
        }
    }

    /// Counts bytes that arrived from the store.
    pub fn add_received(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    /// The bytes counted so far.
    pub fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }

    /// Passes `notice` to the user, once.
    pub fn notify(&self, notice: Notice) {
        let mut notices = self.notices.lock().unwrap_or_else(PoisonError::into_inner);
        if !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    /// The notices so far. They are all there once the rows have ended.
    pub fn notices(&self) -> Vec<Notice> {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn timed_out() -> Error {
    Error::new(ErrorKind::Timeout, "no answer before the deadline")
}

fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}
