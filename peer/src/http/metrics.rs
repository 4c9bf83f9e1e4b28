//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use axum::http::StatusCode;
use axum::response::Response;

use super::Shared;
use crate::Notice;

/// The upper bounds of the histogram's buckets, in seconds.
const BUCKETS: [f64; 11] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 120.0, 300.0];

pub(super) async fn show(service: Shared) -> Response {
    super::typed("text/plain; version=0.0.4; charset=utf-8", service.metrics.lock().to_string())
}

#[derive(Default)]
pub(super) struct Metrics(Mutex<Counts>);

impl Metrics {
    pub(super) fn count_response(&self, status: StatusCode) {
        *self.lock().responses.entry(status.as_u16()).or_default() += 1;
    }

    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Counts one query, when it is dropped. One that has neither ended nor failed was given up.
pub(super) struct Tally {
    metrics: Arc<Metrics>,
    started: Instant,
    rows: u64,
    outcome: OnceLock<Outcome>,
}

impl Tally {
    pub(super) fn start(metrics: &Arc<Metrics>) -> Self {
        metrics.lock().running += 1;
        let (started, outcome) = (Instant::now(), OnceLock::new());
        Self { metrics: Arc::clone(metrics), started, rows: 0, outcome }
    }

    /// Returns the rows so far.
    pub(super) fn add_rows(&mut self, rows: usize) -> u64 {
        self.rows += rows as u64;
        self.rows
    }

    pub(super) fn fail(&self) {
        self.outcome.get_or_init(|| Outcome::Failed);
    }

    pub(super) fn end(&self, notices: &[Notice]) {
        let is_partial = notices.iter().any(|notice| matches!(notice, Notice::Partial { .. }));
        self.outcome.get_or_init(|| if is_partial { Outcome::Partial } else { Outcome::Complete });
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        let outcome = self.outcome.take().unwrap_or(Outcome::Cancelled);
        let seconds = self.started.elapsed().as_secs_f64();
        tracing::debug!(?outcome, rows = self.rows, seconds, "query over HTTP");
        let mut counts = self.metrics.lock();
        counts.running -= 1;
        counts.outcomes[outcome as usize] += 1;
        counts.rows += self.rows;
        counts.seconds += seconds;
        for (count, bound) in counts.within.iter_mut().zip(BUCKETS) {
            *count += u64::from(seconds <= bound);
        }
    }
}

#[derive(Debug, Clone, Copy)]
enum Outcome {
    Complete,
    Partial,
    Failed,
    Cancelled,
}

/// The labels of the [`Outcome`]s, in their order.
const OUTCOMES: [&str; 4] = ["complete", "partial", "failed", "cancelled"];

#[derive(Default)]
struct Counts {
    responses: BTreeMap<u16, u64>,
    running: u64,
    outcomes: [u64; OUTCOMES.len()],
    rows: u64,
    seconds: f64,
    within: [u64; BUCKETS.len()],
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = head(f, "qel_http_responses_total", "counter", "Responses, by status.")?;
        for (status, count) in &self.responses {
            writeln!(f, "{name}{{status=\"{status}\"}} {count}")?;
        }
        let name = head(f, "qel_http_queries_running", "gauge", "Queries under way.")?;
        writeln!(f, "{name} {}", self.running)?;
        let name = head(f, "qel_http_queries_total", "counter", "Queries, by how they ended.")?;
        for (outcome, count) in OUTCOMES.iter().zip(self.outcomes) {
            writeln!(f, "{name}{{outcome=\"{outcome}\"}} {count}")?;
        }
        let name = head(f, "qel_http_rows_total", "counter", "Rows of the queries that ended.")?;
        writeln!(f, "{name} {}", self.rows)?;
        let name = head(f, "qel_http_query_seconds", "histogram", "Time to a query's last row.")?;
        for (bound, count) in BUCKETS.iter().zip(self.within) {
            writeln!(f, "{name}_bucket{{le=\"{bound}\"}} {count}")?;
        }
        let all: u64 = self.outcomes.iter().sum();
        writeln!(f, "{name}_bucket{{le=\"+Inf\"}} {all}")?;
        writeln!(f, "{name}_sum {}\n{name}_count {all}", self.seconds)?;
        let name = head(f, "qel_tasks", "gauge", "Asynchronous tasks that are alive.")?;
        writeln!(f, "{name} {}", tokio::runtime::Handle::current().metrics().num_alive_tasks())
    }
}

fn head<'a>(
    f: &mut fmt::Formatter<'_>,
    name: &'a str,
    kind: &str,
    help: &str,
) -> Result<&'a str, fmt::Error> {
    writeln!(f, "# HELP {name} {help}\n# TYPE {name} {kind}").map(|()| name)
}
