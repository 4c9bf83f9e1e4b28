//! Polling a future again in place when it wakes itself.
//!
//! hyper wakes a connection's own task whenever it hands over a request's body. Tokio takes that
//! for a yield, and wakes another worker to share the load: two system calls and a thread switch
//! for each request, which is as much as all the rest of a small query.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use futures::task::AtomicWaker;

/// After this many polls in a row the future does yield, so that it cannot hold its thread.
const MAX_POLLS: usize = 3;

const IDLE: u8 = 0;
const POLLING: u8 = 1;
const WOKEN: u8 = 2;

#[derive(Default)]
struct Relay {
    state: AtomicU8,
    task: AtomicWaker,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(WOKEN, Ordering::AcqRel) == IDLE {
            self.task.wake();
        }
    }
}

/// Runs `future`. A wake that comes while it is being polled does not reach the scheduler.
pub(super) async fn in_place<T>(future: impl Future<Output = T>) -> T {
    let (mut future, relay) = (pin!(future), Arc::new(Relay::default()));
    let waker = Waker::from(Arc::clone(&relay));
    poll_fn(|cx| {
        relay.task.register(cx.waker());
        for _ in 0..MAX_POLLS {
            relay.state.swap(POLLING, Ordering::AcqRel);
            let poll = future.as_mut().poll(&mut Context::from_waker(&waker));
            if poll.is_ready() || relay.state.swap(IDLE, Ordering::AcqRel) == POLLING {
                return poll;
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn waking_itself(mut times: usize) -> impl Future<Output = ()> {
        poll_fn(move |cx| {
            let Some(left) = times.checked_sub(1) else { return Poll::Ready(()) };
            times = left;
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    }

    #[tokio::test]
    async fn a_few_wakes_are_absorbed_and_none_is_lost() {
        assert!(in_place(waking_itself(MAX_POLLS - 1)).now_or_never().is_some());
        assert!(in_place(waking_itself(MAX_POLLS)).now_or_never().is_none());
        in_place(waking_itself(100)).await;
        in_place(tokio::task::spawn_blocking(std::thread::yield_now)).await.unwrap();
    }
}
