//! Timing a query on several stores, and what counts as much slower.

use std::time::Duration;

use crate::query::Query;
use crate::server::{Failure, Server};

const MIN_RUNS: usize = 4;
/// A quick query is repeated for this long, since one delay would outweigh it.
const MIN_TOTAL: Duration = Duration::from_millis(20);
/// A slow query is not repeated after this long.
const MAX_TOTAL: Duration = Duration::from_secs(1);

/// The best time of `query` on a server that has run it before.
pub(crate) fn best_time(server: &mut Server<'_>, query: &Query) -> Result<Duration, Failure> {
    let (mut best, mut total, mut runs) = (Duration::MAX, Duration::ZERO, 0);
    while total < MIN_TOTAL || (runs < MIN_RUNS && total < MAX_TOTAL) {
        let time = server.time(query)?;
        (best, total, runs) = (best.min(time), total + time, runs + 1);
    }
    Ok(best)
}

/// Whether `own` is over three times as long as `rival`, and over 30 ms longer.
pub(crate) fn is_cliff(own: Duration, rival: Duration) -> bool {
    own > 3 * rival && own > rival + Duration::from_millis(30)
}

/// `None` if there are no ratios.
pub(crate) fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<_> = ratios.map(f64::ln).collect();
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}

pub(crate) fn milliseconds(time: Duration) -> String {
    format!("{:.2} ms", time.as_secs_f64() * 1e3)
}
