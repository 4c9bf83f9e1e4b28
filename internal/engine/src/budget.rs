//! The caller's bounds on memory, rows and time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Once, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use qel_backend::{Context, ErrorKind, Notice, Reservation};
use qel_model::{Limit, Limits};

use crate::Error;

/// The bytes of a text that some thousand rows can have between two checks without harm.
pub(crate) const SHORT_TEXT: usize = 1024;

/// The copies of a row on their way to the reader: in batches, and written out.
const COPIES_SENT: usize = 8;

/// The planner's cost of the most work that a brief evaluation starts: some hundred microseconds.
const BRIEF_COST: f64 = 100_000.0;

/// The time after which a brief evaluation gives up, because its estimates were wrong.
const BRIEF_TIME: Duration = Duration::from_millis(1);

/// What an evaluation may still spend. All its threads share one.
pub(crate) struct Budget<'a> {
    context: &'a Context,
    interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
    /// Those of the answer.
    columns: usize,
    /// When to give up, if the evaluation runs on a thread that must not be held up.
    brief_until: Option<Instant>,
    used: Arc<AtomicUsize>,
    /// What was used at the last check.
    reserved: Mutex<Reservation>,
    derived: AtomicUsize,
    /// Why a test or an expression gave up. The rows found since then may be wrong.
    failure: OnceLock<qel_backend::Error>,
    warned: Once,
}

impl<'a> Budget<'a> {
    pub(crate) fn new(
        context: &'a Context,
        interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
        columns: usize,
    ) -> Self {
        Self {
            context,
            interrupt,
            columns,
            brief_until: None,
            used: Arc::default(),
            reserved: Mutex::new(context.reserve()),
            derived: AtomicUsize::new(0),
            failure: OnceLock::new(),
            warned: Once::new(),
        }
    }

    /// Makes the evaluation end as [interrupted](Error::Interrupted) rather than take long.
    pub(crate) fn brief(self) -> Self {
        Self { brief_until: Some(Instant::now() + BRIEF_TIME), ..self }
    }

    pub(crate) fn is_brief(&self) -> bool {
        self.brief_until.is_some()
    }

    /// Ends a brief evaluation, from code that has no way to return an error.
    pub(crate) fn give_up(&self) {
        self.fail(not_brief());
    }

    /// Refuses a brief evaluation work of this `cost`, in the planner's units.
    pub(crate) fn expect_work(&self, cost: f64) -> Result<(), Error> {
        if self.is_brief() && cost > BRIEF_COST { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Like [`expect_work`](Self::expect_work), for building an index of `rows`.
    pub(crate) fn expect_index(&self, rows: usize) -> Result<(), Error> {
        self.expect_work(rows as f64 * 20.0)
    }

    /// Gives the caller the evaluation's first warning about its data.
    pub(crate) fn warn_once(&self, warning: impl FnOnce() -> String) {
        if !self.context.has_hidden_data() {
            self.warned.call_once(|| self.context.notify(Notice::Warning(warning())));
        }
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.context.limits()
    }

    /// Counts the `bytes` of a new term, and looks at the limits once in a mebibyte.
    pub(crate) fn charge(&self, bytes: usize) {
        let before = self.used.fetch_add(bytes, Ordering::Relaxed);
        if bytes > SHORT_TEXT || before >> 20 != before.wrapping_add(bytes) >> 20 {
            // Every column of the answer may spell it out.
            self.allows(bytes.saturating_mul(self.columns * COPIES_SENT));
        }
    }

    /// Counts `rows` that rules have derived.
    pub(crate) fn derive(&self, rows: usize) -> Result<(), Error> {
        self.derived.fetch_add(rows, Ordering::Relaxed);
        self.expect_derived(0)
    }

    /// Refuses early what [`derive`](Self::derive) would refuse for `rows`.
    pub(crate) fn expect_derived(&self, rows: usize) -> Result<(), Error> {
        let all = self.derived.load(Ordering::Relaxed).saturating_add(rows);
        Ok(self.limits().check(Limit::DerivedRows, all).map_err(qel_backend::Error::from)?)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.verdict()?;
        self.afford(0)?;
        if self.interrupt.is_some_and(|interrupt| interrupt()) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// Whether slow work on one row may go on, and take `bytes` for a moment.
    ///
    /// It is for the code that has no way to return an error, so a refusal is kept as the [`verdict`](Self::verdict).
    pub(crate) fn allows(&self, bytes: usize) -> bool {
        !self.has_failed() && self.afford(bytes).map_err(|why| self.fail(why)).is_ok()
    }

    /// Like [`allows`](Self::allows), for work on a text of `bytes`. A short one is not worth the look.
    #[inline]
    pub(crate) fn allows_text(&self, bytes: usize) -> bool {
        bytes <= SHORT_TEXT || self.allows(bytes)
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// Ends the evaluation before it passes on another row.
    pub(crate) fn fail(&self, cause: impl Into<qel_backend::Error>) {
        let _ = self.failure.set(cause.into());
    }

    /// Whether the rows found so far are right.
    pub(crate) fn verdict(&self) -> Result<(), Error> {
        self.failure.get().map_or(Ok(()), |cause| Err(cause.clone().into()))
    }

    /// An account for one growing structure.
    pub(crate) fn account(&self) -> Account {
        Account { used: Arc::clone(&self.used), bytes: 0 }
    }

    fn afford(&self, extra: usize) -> qel_backend::Result<()> {
        let mut reserved = self.reserved.lock().unwrap_or_else(PoisonError::into_inner);
        reserved.resize(self.used.load(Ordering::Relaxed).saturating_add(extra))?;
        if self.brief_until.is_some_and(|end| Instant::now() > end) {
            return Err(not_brief());
        }
        self.context.check()
    }
}

fn not_brief() -> qel_backend::Error {
    qel_backend::Error::new(ErrorKind::Cancelled, "the query is not brief")
}

/// The memory that one structure holds. Dropping the account gives it back.
pub(crate) struct Account {
    used: Arc<AtomicUsize>,
    bytes: usize,
}

impl Account {
    pub(crate) fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            // Atomics wrap, so this also subtracts.
            self.used.fetch_add(bytes.wrapping_sub(self.bytes), Ordering::Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.set(0);
    }
}
