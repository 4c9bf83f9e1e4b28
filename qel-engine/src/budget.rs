//! The caller's bounds on memory and time.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Error;

/// What an evaluation may still spend. All its threads share one.
pub(crate) struct Budget<'a> {
    memory_limit: usize,
    used: AtomicUsize,
    interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
}

impl<'a> Budget<'a> {
    pub(crate) fn new(
        memory_limit: usize,
        interrupt: Option<&'a (dyn Fn() -> bool + Sync)>,
    ) -> Self {
        Self { memory_limit, used: AtomicUsize::new(0), interrupt }
    }

    /// Counts `bytes` as taken. The next [`check`](Self::check) notices an excess.
    pub(crate) fn charge(&self, bytes: usize) {
        self.used.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.used.load(Ordering::Relaxed) > self.memory_limit {
            let mebibytes = self.memory_limit as f64 / f64::from(1 << 20);
            return Err(Error::Limit(format!(
                "the query needs more than its memory limit of {mebibytes:.0} MiB"
            )));
        }
        if self.interrupt.is_some_and(|interrupt| interrupt()) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    /// An account for one growing structure.
    pub(crate) fn account(&self) -> Account<'_> {
        Account { used: &self.used, bytes: 0 }
    }
}

/// The memory that one structure holds. Dropping the account gives it back.
pub(crate) struct Account<'a> {
    used: &'a AtomicUsize,
    bytes: usize,
}

impl Account<'_> {
    pub(crate) fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            // Atomics wrap, so this also subtracts.
            self.used.fetch_add(bytes.wrapping_sub(self.bytes), Ordering::Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.set(0);
    }
}
