//! Watches one connection with pings: whether it is alive, and how much it can carry.
//!
//! All streams share one TCP connection. Left alone, large answers fill every buffer on a slow link,
//! and a small query then waits behind them. So large frames are paced by a window, as in delay-based
//! congestion control. A ping travels behind the bytes sent before it, so its echo acknowledges
//! them, and the time that it took beyond the fastest echo is the time spent in queues:
//!
//! ```text
//! fastest echo 20 ms, this one  25 ms, window 1 MB → 2 MB
//! fastest echo 20 ms, this one 520 ms, window 2 MB → 1 MB
//! ```
//!
//! The pings are libp2p's, so this needs nothing from the other side.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::swarm::StreamUpgradeError;
use libp2p::{Stream, StreamProtocol};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::Connection;
use crate::lock;

pub(super) const PING: StreamProtocol = StreamProtocol::new("/ipfs/ping/1.0.0");
const PING_BYTES: usize = 32;
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// A connection is closed when a ping is unanswered and nothing at all has arrived for this long.
const DEAD_AFTER: Duration = Duration::from_secs(20);

/// Large frames are paced in pieces of this size, which is also the smallest window.
pub(crate) const CHUNK_BYTES: usize = 16 << 10;
const MAX_WINDOW: u64 = 64 << 20;
/// The longest that a ping, and so a small query, should wait in queues.
const TARGET_DELAY: Duration = Duration::from_millis(250);

/// What is known about the path under one connection.
#[derive(Default)]
pub(crate) struct Link {
    window: Mutex<Window>,
    /// Makes the streams that wait for room take turns.
    turn: tokio::sync::Mutex<()>,
    has_room: Notify,
    needs_ping: Notify,
    bytes_received: AtomicU64,
    echoes_received: AtomicU64,
}

struct Window {
    sent: u64,
    acknowledged: u64,
    size: u64,
}

impl Default for Window {
    fn default() -> Self {
        Self { sent: 0, acknowledged: 0, size: 2 * CHUNK_BYTES as u64 }
    }
}

impl Window {
    fn in_flight(&self) -> u64 {
        self.sent - self.acknowledged
    }

    fn is_half_full(&self) -> bool {
        self.in_flight() >= self.size / 2
    }

    /// Takes an echo that was `delay` late, of a ping that followed the first `sent` bytes.
    fn acknowledge(&mut self, sent: u64, delay: Duration) {
        let was_needed = sent - self.acknowledged >= self.size / 2;
        self.acknowledged = sent;
        if delay > TARGET_DELAY {
            let share = TARGET_DELAY.div_duration_f64(delay);
            self.size = ((self.size as f64 * share) as u64).max(CHUNK_BYTES as u64);
        } else if delay < TARGET_DELAY / 2 && was_needed {
            self.size = (self.size * 2).min(MAX_WINDOW);
        }
    }
}

impl Link {
    /// Waits until the window has room, and counts `bytes` as sent.
    pub(crate) async fn reserve(&self, bytes: usize) {
        let _turn = self.turn.lock().await;
        loop {
            let has_room = self.has_room.notified();
            {
                let mut window = lock(&self.window);
                let fits = window.in_flight() < window.size;
                window.sent += if fits { bytes as u64 } else { 0 };
                if window.is_half_full() {
                    self.needs_ping.notify_one();
                }
                if fits {
                    return;
                }
            }
            has_room.await;
        }
    }

    pub(crate) fn count_received(&self, bytes: usize) {
        self.bytes_received.fetch_add(bytes as u64, Relaxed);
    }

    /// The bytes of requests and replies so far.
    pub(crate) fn bytes_received(&self) -> u64 {
        self.bytes_received.load(Relaxed)
    }

    /// Returns once nothing has arrived for `duration`. A link that is slow but busy is never silent.
    pub(crate) async fn silent_for(&self, duration: Duration) {
        // In steps, so that a suspension of this process counts as one step only.
        const STEPS: u32 = 5;
        let activity = || (self.bytes_received(), self.echoes_received.load(Relaxed));
        let mut quiet_steps = 0;
        while quiet_steps < STEPS {
            let before = activity();
            sleep(duration / STEPS).await;
            quiet_steps = if activity() == before { quiet_steps + 1 } else { 0 };
        }
    }

    async fn ping_until_failure(&self, mut stream: Stream) -> std::io::Result<()> {
        let (mut fastest, mut payload) = (Duration::MAX, [0; PING_BYTES]);
        loop {
            let (sent, started) = (lock(&self.window).sent, Instant::now());
            stream.write_all(&payload).await?;
            stream.flush().await?;
            stream.read_exact(&mut payload).await?;
            self.echoes_received.fetch_add(1, Relaxed);
            let round_trip = started.elapsed();
            fastest = fastest.min(round_trip);
            lock(&self.window).acknowledge(sent, round_trip - fastest);
            self.has_room.notify_waiters();
            let _ = timeout(PING_INTERVAL, self.needs_ping.notified()).await;
        }
    }

    fn stop_pacing(&self) {
        lock(&self.window).size = u64::MAX;
        self.has_room.notify_waiters();
    }
}

/// Pings over `connection` for as long as it is open, and closes it when it goes silent.
pub(super) async fn watch(connection: Connection) {
    let link = connection.link();
    let pinging = async {
        match connection.open_stream(PING).await {
            Err(StreamUpgradeError::NegotiationFailed) => false,
            Err(_) => true,
            Ok(mut stream) => {
                stream.ignore_for_keep_alive();
                link.ping_until_failure(stream).await.is_err()
            }
        }
    };
    let is_dead = tokio::select! {
        has_failed = pinging => has_failed,
        () = link.silent_for(PING_INTERVAL + DEAD_AFTER) => true,
        () = connection.closed() => false,
    };
    link.stop_pacing();
    if is_dead {
        tracing::debug!(peer = %connection.caller().peer, "closing a connection that has gone silent");
        connection.close();
    }
}

/// Answers the other side's pings.
pub(super) async fn echo(mut stream: Stream) -> std::io::Result<()> {
    stream.ignore_for_keep_alive();
    let mut payload = [0; PING_BYTES];
    loop {
        stream.read_exact(&mut payload).await?;
        stream.write_all(&payload).await?;
        stream.flush().await?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The window's size after many full windows over a link of `rate` bytes a second.
    fn settled_size(window: &mut Window, rate: u64) -> u64 {
        for _ in 0..40 {
            window.sent += window.size;
            let delay = Duration::from_secs_f64(window.size as f64 / rate as f64);
            window.acknowledge(window.sent, delay);
        }
        window.size
    }

    #[test]
    fn the_window_follows_the_rate_of_the_link() {
        let mut window = Window::default();
        for rate in [100_000_000, 200_000, 5_000_000] {
            let size = settled_size(&mut window, rate);
            assert!((rate / 8..=rate / 4).contains(&size), "{size} bytes at {rate} a second");
        }
    }
}
