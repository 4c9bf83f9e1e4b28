//! The limit on each caller's requests a second.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use governor::clock::{Clock, MonotonicClock};
use governor::middleware::StateInformationMiddleware;
use governor::state::keyed::HashMapStateStore;
use governor::{Quota, RateLimiter};

type Caller = Option<IpAddr>;

/// Lets a caller send one second's worth of requests at once. The next second's worth are delayed
/// to keep the rate, and any more are refused.
///
/// At a rate of 2, five requests at once wait 0, 0, 0.5 and 1 s, and the fifth is refused.
pub(super) struct RateLimit<C: Clock = MonotonicClock> {
    /// Its burst covers the requests that pass at once and those that are delayed.
    limiter: RateLimiter<Caller, HashMapStateStore<Caller>, C, StateInformationMiddleware>,
    per_second: u32,
    /// Idle callers are forgotten when this many are known.
    cleanup_threshold: AtomicUsize,
}

impl<C: Clock> RateLimit<C> {
    pub(super) fn new(per_second: usize, clock: C) -> Self {
        let rate = u32::try_from(per_second).ok().and_then(NonZeroU32::new);
        let rate = rate.unwrap_or(NonZeroU32::MIN);
        let quota = Quota::per_second(rate).allow_burst(rate.saturating_add(rate.get()));
        let limiter = RateLimiter::hashmap_with_clock(quota, clock).with_middleware();
        Self { limiter, per_second: rate.get(), cleanup_threshold: AtomicUsize::new(0) }
    }

    /// Counts a request of `caller`, and says how long it has to wait.
    ///
    /// # Errors
    /// The time after which a request would pass without a wait.
    pub(super) fn acquire(&self, caller: Caller) -> Result<Duration, Duration> {
        const SECOND: Duration = Duration::from_secs(1);
        if self.limiter.len() >= self.cleanup_threshold.load(Ordering::Relaxed) {
            self.limiter.retain_recent();
            self.cleanup_threshold.store(2 * self.limiter.len() + 64, Ordering::Relaxed);
        }
        match self.limiter.check_key(&caller) {
            Ok(state) => {
                let queued = self.per_second.saturating_sub(state.remaining_burst_capacity());
                Ok(SECOND * queued / self.per_second)
            }
            Err(refusal) => Err(SECOND + refusal.wait_time_from(self.limiter.clock().now())),
        }
    }
}

#[cfg(test)]
mod tests {
    use governor::clock::FakeRelativeClock;

    use super::*;

    #[test]
    fn a_caller_past_its_rate_waits_and_is_then_refused_while_others_pass() {
        let clock = FakeRelativeClock::default();
        let limit = RateLimit::new(2, clock.clone());
        let [one, other] = [1, 2].map(|host| Some(IpAddr::from([127, 0, 0, host])));
        let waits = [(); 4].map(|()| limit.acquire(one).unwrap().as_millis());
        assert_eq!(waits, [0, 0, 500, 1000]);
        assert_eq!(limit.acquire(one), Err(Duration::from_millis(1500)));
        assert_eq!(limit.acquire(other), Ok(Duration::ZERO));
        clock.advance(Duration::from_secs(2));
        assert_eq!(limit.acquire(one), Ok(Duration::ZERO));
    }
}
