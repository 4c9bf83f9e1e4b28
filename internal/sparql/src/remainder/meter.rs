//! Counting what `spareval` holds, and stopping it.
//!
//! Its cancellation is not enough: joins, sorts and groups collect errors and go on, and those of
//! rows in memory never look. So the terms that it is given count their own copies, and a copy that
//! is past a limit unwinds the evaluation, in the way of a panic but without its message.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use spareval::CancellationToken;

use super::{BoxError, Host};

/// How often the host is asked whether to stop.
const WATCH_EVERY: Duration = Duration::from_millis(50);

/// The host is asked at once when this many bytes more are held than it knows of.
const STEP: usize = 256 << 10;

/// What one run holds, with the runs for its `SERVICE` clauses.
pub(super) struct Meter {
    pub(super) host: Arc<dyn Host>,
    /// It is cancelled at the first failure. Where panics abort, it alone stops the run.
    pub(super) cancellation: CancellationToken,
    held: AtomicUsize,
    told: AtomicUsize,
    failure: Mutex<Option<BoxError>>,
}

/// What a run unwinds with.
struct Stopped;

impl Meter {
    pub(super) fn new(host: Arc<dyn Host>) -> Self {
        Self {
            host,
            cancellation: CancellationToken::new(),
            held: AtomicUsize::new(0),
            told: AtomicUsize::new(0),
            failure: Mutex::default(),
        }
    }

    /// Runs `work` until it ends or the host objects. A failure that `spareval` swallowed still comes out.
    pub(super) fn watch(
        &self,
        work: impl FnOnce() -> Result<(), BoxError>,
    ) -> Result<(), BoxError> {
        let outcome = std::thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            std::thread::Builder::new().spawn_scoped(scope, move || {
                while ended.recv_timeout(WATCH_EVERY) == Err(RecvTimeoutError::Timeout) {
                    self.tell();
                }
            })?;
            // Nothing that the work leaves half done is used again.
            catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
                if payload.is::<Stopped>() { Ok(()) } else { resume_unwind(payload) }
            })
        });
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(outcome, Err)
    }

    /// Counts `bytes` more. It unwinds if they are too many, or the run has failed.
    #[inline]
    pub(super) fn take(&self, bytes: usize) {
        // No machine has this much, and sums of it do not overflow.
        let bytes = bytes.min(usize::MAX / 4);
        let held = self.held.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes);
        if held.saturating_sub(self.told.load(Ordering::Relaxed)) > STEP {
            self.tell();
        }
        self.stop_if_failed();
    }

    #[inline]
    pub(super) fn give_back(&self, bytes: usize) {
        self.held.fetch_sub(bytes.min(usize::MAX / 4), Ordering::Relaxed);
    }

    /// Counts `bytes` for what has been counted as `peak` so far, if they are more.
    pub(super) fn reach(&self, peak: &mut usize, bytes: usize) {
        self.take(bytes.saturating_sub(*peak));
        *peak = bytes.max(*peak);
    }

    #[inline]
    pub(super) fn stop_if_failed(&self) {
        if cfg!(panic = "unwind") && self.has_failed() {
            resume_unwind(Box::new(Stopped));
        }
    }

    #[inline]
    pub(super) fn has_failed(&self) -> bool {
        self.cancellation.is_cancelled()
    }

    pub(super) fn fail(&self, error: impl Into<BoxError>) {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error.into());
        self.cancellation.cancel();
    }

    fn tell(&self) {
        let held = self.held.load(Ordering::Relaxed);
        self.told.store(held, Ordering::Relaxed);
        if let Err(error) = self.host.check(held) {
            self.fail(error);
        }
    }
}
