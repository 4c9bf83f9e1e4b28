//! Accepting connections.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::extract::ConnectInfo;
use axum::http::uri::Scheme;
use axum::serve::Listener;
use axum::{Router, http};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use qel_backend::{Error, ErrorKind};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Config, Guard, repoll, tls};
use crate::{Context, Peer, Result};

/// How long a connection may take to send its next request's head.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the answers under way get to end when the server stops.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// An HTTP server for a peer. Dropping it closes every connection at once.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    scheme: Scheme,
    stopping: CancellationToken,
    queries: Context,
    task: AbortOnDropHandle<()>,
}

impl Server {
    /// Answers on `listener` from now on. It must be called within a Tokio runtime.
    ///
    /// # Errors
    /// Those of [`Config::check`].
    pub fn start(listener: TcpListener, peer: Peer, config: &Config) -> Result<Self> {
        let address =
            listener.local_addr().map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        let mut guard = Guard::new(config)?;
        guard.takes_any_host = config.hosts.is_empty() && !address.ip().is_loopback();
        let (stopping, queries) = (CancellationToken::new(), Context::default());
        // A client that has read nothing for so long has lost its query in any case.
        let write_timeout = peer.limits().time().saturating_add(SHUTDOWN_GRACE);
        let routes = super::routes(peer, guard, queries.clone());
        let tls = tls::acceptor(config)?;
        let scheme = if tls.is_some() { Scheme::HTTPS } else { Scheme::HTTP };
        let handler = Handler { routes, tls, write_timeout, stopping: stopping.clone() };
        let task = AbortOnDropHandle::new(tokio::spawn(accept(listener, handler)));
        Ok(Self { address, scheme, stopping, queries, task })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The URL of its root, such as `https://127.0.0.1:7480/`.
    pub fn url(&self) -> String {
        format!("{}://{}/", self.scheme, self.address)
    }

    /// Takes no more requests, and lets the answers under way take their time.
    #[cfg(feature = "cli")]
    pub(crate) async fn finish(self) {
        self.stopping.cancel();
        let _ = self.task.await;
    }

    /// Takes no more requests, and gives the answers under way a few seconds to end.
    pub async fn stop(mut self) {
        self.stopping.cancel();
        if tokio::time::timeout(SHUTDOWN_GRACE, &mut self.task).await.is_err() {
            self.queries.cancel();
            // Long enough to tell the callers why.
            let _ = tokio::time::timeout(SHUTDOWN_GRACE / 10, self.task).await;
        }
    }
}

async fn accept(mut listener: TcpListener, handler: Handler) {
    let mut connections = JoinSet::new();
    // Unlike Tokio's own, this `accept` waits and tries again when the process is out of files.
    while let Some((socket, caller)) =
        handler.stopping.run_until_cancelled(Listener::accept(&mut listener)).await
    {
        while connections.try_join_next().is_some() {}
        let own = Handler { stopping: handler.stopping.child_token(), ..handler.clone() };
        connections.spawn(repoll::in_place(own.serve(socket, caller)));
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// What serving a connection takes.
#[derive(Clone)]
struct Handler {
    routes: Router,
    tls: Option<TlsAcceptor>,
    write_timeout: Duration,
    stopping: CancellationToken,
}

impl Handler {
    /// An error on the way only means that the client has left or misbehaved, and is dropped.
    async fn serve(self, socket: TcpStream, caller: SocketAddr) {
        // Otherwise the last piece of an answer waits for the client's delayed acknowledgement.
        let _ = socket.set_nodelay(true);
        // hyper times only its reads, so a client that stops reading would keep its connection.
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(self.write_timeout));
        let socket = Box::pin(socket);
        let Some(tls) = &self.tls else { return self.serve_http(socket, caller).await };
        let handshake = tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(socket));
        if let Some(Ok(Ok(stream))) = self.stopping.run_until_cancelled(handshake).await {
            self.serve_http(stream, caller).await;
        }
    }

    async fn serve_http(&self, stream: impl AsyncRead + AsyncWrite + Unpin, caller: SocketAddr) {
        let routes = TowerToHyperService::new(self.routes.clone());
        let service = service_fn(|mut request: http::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(caller));
            if self.tls.is_some() {
                request.extensions_mut().insert(Scheme::HTTPS);
            }
            routes.call(request)
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT)
            .serve_connection(TokioIo::new(stream), service);
        let mut connection = pin!(connection);
        if self.stopping.run_until_cancelled(&mut connection).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
