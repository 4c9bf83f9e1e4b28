//! The limits of a peer, and the memory that its queries hold.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use qel_model::{Limit, Limits};

use crate::{Error, Result, machine};

/// The limits of some calls, and the memory that they hold together. Clones share it.
///
/// One call may take all of [`Limit::Memory`]. When several pass it together, those that hold more
/// than an equal share are refused, so that a runaway query does not take the small ones with it.
#[derive(Debug, Clone)]
pub struct Budget(Arc<Pool>);

#[derive(Debug)]
struct Pool {
    limits: Limits,
    held: AtomicUsize,
    /// The calls that hold anything.
    holders: AtomicUsize,
}

/// The budget of the calls that were given none.
static DEFAULT_BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Limits::default()));

impl Budget {
    /// An unused budget. Unless `limits` sets the memory, it is a third of what the process may use.
    pub fn new(limits: Limits) -> Self {
        // A third, in whole MiB. The rest is for the data, and for the copy that a growing table makes.
        let share = |bytes: usize| Limits::default().with(Limit::Memory, (bytes / 3) >> 20 << 20);
        let limits = limits.or(machine::memory().map(share).unwrap_or_default());
        Self(Arc::new(Pool { limits, held: AtomicUsize::new(0), holders: AtomicUsize::new(0) }))
    }

    /// The limits.
    pub fn limits(&self) -> &Limits {
        &self.0.limits
    }
}

/// Memory that counts against a call's [`Budget`] until this is dropped.
#[derive(Debug)]
pub struct Reservation {
    account: Arc<Account>,
    bytes: usize,
}

impl Reservation {
    /// Counts `bytes` more.
    ///
    /// # Errors
    /// When the call may not hold that much. The count is then as it was.
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        self.resize(self.bytes.saturating_add(bytes))
    }

    /// Counts `bytes` in all.
    ///
    /// # Errors
    /// As [`grow`](Self::grow), and so never when it shrinks.
    pub fn resize(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.bytes {
            self.account.acquire(bytes - self.bytes)?;
        } else if bytes < self.bytes {
            self.account.release(self.bytes - bytes);
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let _ = self.resize(0);
    }
}

/// The memory that one call and its child contexts hold.
#[derive(Debug, Default)]
pub(crate) struct Account {
    budget: Option<Budget>,
    held: AtomicUsize,
}

impl Account {
    pub(crate) fn new(budget: &Budget) -> Self {
        Self { budget: Some(budget.clone()), held: AtomicUsize::new(0) }
    }

    pub(crate) fn has_budget(&self) -> bool {
        self.budget.is_some()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.pool().limits
    }

    pub(crate) fn reserve(self: &Arc<Self>) -> Reservation {
        Reservation { account: Arc::clone(self), bytes: 0 }
    }

    fn acquire(&self, bytes: usize) -> Result<()> {
        let pool = self.pool();
        // Checked before the shared counters change, so that a huge request cannot overflow them.
        pool.limits
            .check(Limit::Memory, self.held.load(Ordering::Relaxed).saturating_add(bytes))?;
        let own = self.held.fetch_add(bytes, Ordering::Relaxed) + bytes;
        let is_first = usize::from(own == bytes);
        let holders = pool.holders.fetch_add(is_first, Ordering::Relaxed).wrapping_add(is_first);
        let all = pool.held.fetch_add(bytes, Ordering::Relaxed).wrapping_add(bytes);
        let limit = pool.limits.get(Limit::Memory);
        // A call within its equal share may overdraw the pool, but only by a quarter of the limit:
        // the large call that fills it may be waiting for its reader, and free nothing.
        let may_overdraw = own <= limit / holders.max(1) && all.saturating_sub(limit) <= limit / 4;
        if all <= limit || may_overdraw {
            return Ok(());
        }
        self.release(bytes);
        let refusal = Error::from(pool.limits.refusal(Limit::Memory));
        Err(refusal.context("beside the other queries that run now"))
    }

    fn release(&self, bytes: usize) {
        let pool = self.pool();
        pool.held.fetch_sub(bytes, Ordering::Relaxed);
        if self.held.fetch_sub(bytes, Ordering::Relaxed) == bytes {
            pool.holders.fetch_sub(1, Ordering::Relaxed);
        }
    }

    fn pool(&self) -> &Pool {
        &self.budget.as_ref().unwrap_or_else(|| &DEFAULT_BUDGET).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;

    fn calls<const N: usize>() -> [Context; N] {
        let budget = Budget::new(Limits::default().with(Limit::Memory, 1000));
        [(); N].map(|()| Context::default().with_budget(&budget))
    }

    #[test]
    fn the_parts_of_a_call_count_together_until_they_are_dropped() {
        let [call] = calls();
        let (mut first, mut second) = (call.reserve(), call.child().reserve());
        first.grow(600).unwrap();
        second.grow(400).unwrap();
        assert!(second.grow(1).unwrap_err().to_string().contains("the limit `memory` is 1kB"));
        assert!(second.grow(usize::MAX).is_err());
        drop(first);
        second.resize(1000).unwrap();
    }

    #[test]
    fn past_the_limit_the_large_call_is_refused_and_small_ones_go_on_for_a_while() {
        let [mut large, mut small, mut late] = calls().map(|call| call.reserve());
        large.grow(900).unwrap();
        small.grow(200).unwrap();
        assert!(large.grow(1).unwrap_err().to_string().starts_with("beside the other queries"));
        late.grow(150).unwrap();
        assert!(late.grow(1).is_err());
        drop(large);
        late.grow(600).unwrap();
    }
}
