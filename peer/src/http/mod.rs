//! A peer over HTTP: the SPARQL protocol, queries in every language, plans, metrics and the console.
//!
//! ```
//! use qel_peer::{Context, Peer, http};
//!
//! # #[tokio::main] async fn main() -> qel_peer::Result<()> {
//! let peer = Peer::builder().open(&Context::default()).await?;
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.expect("a free port");
//! let server = http::Server::start(listener, peer, &http::Config::default())?;
//! println!("http://{}/sparql", server.address());
//! server.stop().await;
//! # Ok(()) }
//! ```

mod config;
mod console;
mod description;
mod encode;
mod graph_store;
mod guard;
mod health;
mod metrics;
mod negotiate;
mod parameters;
mod prepare;
mod problem;
mod query;
mod reply;
mod repoll;
mod server;
mod sources;
mod sparql;
mod tls;
mod update;

use std::sync::Arc;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};

pub use config::Config;
use guard::Guard;
use metrics::Metrics;
use prepare::InlinePreparer;
use problem::Problem;
pub use server::Server;

use crate::{Context, Peer, Result};

/// The routes of a [`Server`], for a program that has an `axum` server of its own.
///
/// Serve them with a `ConnectInfo<SocketAddr>`, or else all callers share one rate limit. They
/// answer to the host names in [`Config::hosts`], `localhost` and IP addresses. TLS is left to that server.
///
/// # Errors
/// A token's variable is not set, or an origin is malformed.
pub fn router(peer: Peer, config: &Config) -> Result<Router> {
    Ok(routes(peer, Guard::new(config)?, Context::default()))
}

/// What all requests share.
struct Service {
    peer: Peer,
    inline_preparer: InlinePreparer,
    guard: Guard,
    metrics: Arc<Metrics>,
    /// The parent of every query's context.
    root: Context,
}

type Shared = axum::extract::State<Arc<Service>>;

fn routes(peer: Peer, guard: Guard, root: Context) -> Router {
    let (inline_preparer, metrics) = (InlinePreparer::new(&peer), Arc::new(Metrics::new()));
    let service = Arc::new(Service { peer, inline_preparer, guard, metrics, root });
    let mut for_readers = Router::new()
        .route("/sparql", get(sparql::answer).post(sparql::answer))
        .route("/query", get(query::answer).post(query::answer))
        .route("/plan", get(query::plan).post(query::plan))
        .route("/check", get(query::check).post(query::check))
        .route("/store", get(graph_store::read))
        .route("/sources", get(sources::list))
        .route("/peers", get(sources::peers))
        .route("/metrics", get(metrics::show));
    if service.guard.needs_token() {
        for_readers =
            for_readers.route_layer(from_fn_with_state(Arc::clone(&service), guard::require_token));
    }
    let for_writers = Router::new()
        .route("/update", post(update::apply))
        .route(
            "/store",
            put(graph_store::write).post(graph_store::write).delete(graph_store::write),
        )
        .route_layer(from_fn_with_state(Arc::clone(&service), guard::require_write_token));
    for_readers
        .merge(console::routes())
        .merge(for_writers)
        .route("/health", get(health::show))
        .route("/openapi.json", get(async || typed("application/json", description::OPENAPI)))
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "nothing is here: /openapi.json lists the paths")
        })
        .layer(from_fn_with_state(Arc::clone(&service), guard::check_site))
        .with_state(service)
}

fn typed(media_type: &'static str, body: impl IntoResponse) -> Response {
    ([(CONTENT_TYPE, HeaderValue::from_static(media_type))], body).into_response()
}
