//! `/metrics`, in the OpenMetrics text format that Prometheus reads.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::http::StatusCode;
use axum::response::Response;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use tokio::runtime::Handle;

use super::{Problem, Shared};
use crate::Notice;

/// The upper bounds of the histogram's buckets, in seconds.
const BUCKETS: [f64; 11] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 120.0, 300.0];

pub(super) async fn show(service: Shared) -> Result<Response, Problem> {
    let (mut body, registry) = (String::new(), service.metrics.registry());
    #[cfg(feature = "network")]
    let registry =
        service.peer.network().and_then(|it| it.status()).iter().fold(registry, with_network);
    text::encode(&mut body, &registry)
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(super::typed("application/openmetrics-text; version=1.0.0; charset=utf-8", body))
}

/// Counters that differ in one label.
type CounterBy<Value> = Family<[(&'static str, Value); 1], Counter>;

pub(super) struct Metrics {
    responses: CounterBy<u16>,
    running: Gauge,
    queries: CounterBy<&'static str>,
    rows: Counter,
    seconds: Histogram,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let queries = CounterBy::default();
        // A series that starts at its first event would hide that event from `rate()`.
        for outcome in [Outcome::Complete, Outcome::Partial, Outcome::Failed, Outcome::Cancelled] {
            drop(queries.get_or_create(&outcome.label()));
        }
        Self {
            responses: Family::default(),
            running: Gauge::default(),
            queries,
            rows: Counter::default(),
            seconds: Histogram::new(BUCKETS),
        }
    }

    pub(super) fn count_response(&self, status: StatusCode) {
        self.responses.get_or_create(&[("status", status.as_u16())]).inc();
    }

    /// The counters, and the gauges that are read for each scrape.
    fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("qel");
        registry.register("http_responses", "Responses, by status", self.responses.clone());
        registry.register("http_queries_running", "Queries under way", self.running.clone());
        registry.register("http_queries", "Queries, by how they ended", self.queries.clone());
        registry.register("http_rows", "Rows of the queries that ended", self.rows.clone());
        registry.register("http_query_seconds", "Time to a query's last row", self.seconds.clone());
        let tasks = Handle::current().metrics().num_alive_tasks();
        registry.register("tasks", "Asynchronous tasks that are alive", gauge(tasks));
        registry
    }
}

/// Adds the state of a peer that serves others.
#[cfg(feature = "network")]
fn with_network(mut all: Registry, node: &qel_net::Status) -> Registry {
    use prometheus_client::metrics::counter::ConstCounter;

    let registry = all.sub_registry_with_prefix("network");
    registry.register(
        "hubs",
        "Hubs that this peer should be registered with",
        gauge(node.hubs.len()),
    );
    registry.register(
        "registrations",
        "Hubs that it is registered with",
        gauge(node.registrations()),
    );
    registry.register("members", "Peers that are connected to this hub", gauge(node.members));
    registry.register(
        "absent_members",
        "Peers that should be, and are not",
        gauge(node.absent_members),
    );
    let queries = CounterBy::default();
    for (outcome, count) in [
        (Outcome::Complete, node.queries_answered),
        (Outcome::Failed, node.queries_failed),
        (Outcome::Cancelled, node.queries_cancelled),
    ] {
        queries.get_or_create(&outcome.label()).inc_by(count);
    }
    registry.register("queries", "Queries of other peers, by how they ended", queries);
    registry.register(
        "forwarded_queries",
        "Queries passed on to other peers",
        ConstCounter::new(node.queries_forwarded),
    );
    registry.register(
        "refused_requests",
        "Requests of peers that are not served",
        ConstCounter::new(node.requests_refused),
    );
    all
}

fn gauge(value: usize) -> Gauge {
    let gauge = Gauge::default();
    gauge.set(value.try_into().unwrap_or(i64::MAX));
    gauge
}

/// Records one query when it is dropped: as cancelled, unless it has ended or failed.
pub(super) struct QueryRecorder {
    metrics: Arc<Metrics>,
    started: Instant,
    rows: u64,
    outcome: OnceLock<Outcome>,
}

impl QueryRecorder {
    pub(super) fn start(metrics: &Arc<Metrics>) -> Self {
        metrics.running.inc();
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

impl Drop for QueryRecorder {
    fn drop(&mut self) {
        let outcome = self.outcome.take().unwrap_or(Outcome::Cancelled);
        let seconds = self.started.elapsed().as_secs_f64();
        tracing::debug!(?outcome, rows = self.rows, seconds, "query over HTTP");
        self.metrics.running.dec();
        self.metrics.rows.inc_by(self.rows);
        self.metrics.seconds.observe(seconds);
        self.metrics.queries.get_or_create(&outcome.label()).inc();
    }
}

#[derive(Debug, Clone, Copy)]
enum Outcome {
    Complete,
    Partial,
    Failed,
    Cancelled,
}

impl Outcome {
    fn label(self) -> [(&'static str, &'static str); 1] {
        let value = match self {
            Self::Complete => "complete",
            Self::Partial => "partial",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        };
        [("outcome", value)]
    }
}
