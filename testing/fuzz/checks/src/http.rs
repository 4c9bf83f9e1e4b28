//! Requests to a peer that has no source. They travel through memory.

use std::sync::LazyLock;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use qel_peer::{Context, Limit, Limits, Peer, http};
use tokio::runtime::{Builder, Runtime};

static SERVER: LazyLock<(Runtime, Router)> = LazyLock::new(|| {
    // Without an I/O driver, this runtime could not open a socket.
    let runtime = Builder::new_current_thread().enable_time().build().expect("a runtime");
    let limits = Limits::default().with(Limit::Time, 1000).with(Limit::Rate, 1_000_000);
    let builder = Peer::builder().limits(limits);
    let peer = runtime.block_on(builder.open(&Context::default())).expect("nothing to open");
    (runtime, http::router(peer, &http::Config::default()).expect("the defaults are valid"))
});

/// A request's head, an empty line and its body. The status must never be 500.
pub fn http_request(bytes: &[u8]) {
    let end = bytes.windows(2).position(|pair| pair == b"\n\n").unwrap_or(bytes.len());
    let (head, body) = (&bytes[..end], bytes.get(end + 2..).unwrap_or_default());
    let length = format!("\ncontent-length: {}\nconnection: close\n\n", body.len());
    let request = [head, length.as_bytes(), body].concat();

    let (runtime, router) = &*SERVER;
    let mut response = Vec::new();
    let stream = TokioIo::new(tokio::io::join(&request[..], &mut response));
    let service = TowerToHyperService::new(router.clone());
    // It is an error if the bytes are not HTTP.
    let _ =
        runtime.block_on(http1::Builder::new().half_close(true).serve_connection(stream, service));
    assert_ne!(response.get(9..12), Some(&b"500"[..]), "{}", String::from_utf8_lossy(&response));
}
