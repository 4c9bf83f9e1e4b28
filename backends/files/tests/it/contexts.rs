//! Fetching JSON-LD contexts from a web server.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::http::header::LINK;
use axum::routing::get;
use qel_backend::{Context, SourceConfig};

use crate::{count, open};

#[tokio::test]
async fn a_context_is_fetched_once_and_only_on_request() {
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&requests);
    let page = async move || {
        counter.fetch_add(1, SeqCst);
        ([(LINK, r#"</context>; rel="alternate"; type="application/ld+json""#)], "<html>")
    };
    let site = axum::Router::new()
        .route("/", get(page))
        .route("/context", get(async || r#"{"@context": {"p": "e:p"}}"#));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, site).into_future());

    let folder = tempfile::tempdir().unwrap();
    for name in ["a.jsonld", "b.jsonld"] {
        let document = format!(r#"{{"@context": "http://{address}/", "p": "{name}"}}"#);
        std::fs::write(folder.path().join(name), document).unwrap();
    }
    let config = SourceConfig::new(format!("file:{}", folder.path().display()));

    assert!(open(config.clone()).await.err().unwrap().to_string().contains("no local copy"));
    assert_eq!(requests.load(SeqCst), 0);
    let files = open(config.with_option("fetch-contexts", true)).await.unwrap();
    assert_eq!(count(&*files, "?- <e:p>(X, Y).", &Context::default()).await.unwrap(), 2);
    assert_eq!(requests.load(SeqCst), 1);
}
