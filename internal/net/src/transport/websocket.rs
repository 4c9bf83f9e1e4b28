//! WebSocket, with or without TLS, as a byte stream. It passes firewalls that let only the web through.
//!
//! TLS is only for their sake: Noise runs inside, and it is what proves the peers' ids.

use std::future::ready;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use futures::{SinkExt, TryStreamExt};
use hyper::Uri;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use rw_stream_sink::RwStreamSink;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, accept_async_with_config, client_async_with_config};

use super::sockets::Socket;

/// No peer writes more than a Noise frame at once, so a longer message is not read.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// The files of a server's certificate. They are read for each connection, so a renewed one is used at once.
#[derive(Clone)]
pub(super) struct Certificate {
    pub chain: PathBuf,
    pub key: PathBuf,
}

impl Certificate {
    pub(super) fn read(&self) -> io::Result<ServerConfig> {
        let wrong = |path: &Path, cause: &dyn std::fmt::Display| {
            io::Error::other(format!("{}: {cause}", path.display()))
        };
        let chain = CertificateDer::pem_file_iter(&self.chain)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|cause| wrong(&self.chain, &cause))?;
        // The parser's own message could quote the key.
        let key = PrivateKeyDer::from_pem_file(&self.key)
            .map_err(|_| wrong(&self.key, &"cannot read a private key in PEM from it"))?;
        ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|cause| wrong(&self.chain, &cause))
    }
}

pub(super) async fn accept(
    stream: TcpStream,
    certificate: Option<Certificate>,
) -> io::Result<Socket> {
    let Some(certificate) = certificate else {
        return accept_async_with_config(stream, settings())
            .await
            .map(bytes_of)
            .map_err(io::Error::other);
    };
    let config = tokio::task::spawn_blocking(move || certificate.read()).await?;
    let config =
        config.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))?;
    let stream = TlsAcceptor::from(Arc::new(config)).accept(stream).await?;
    accept_async_with_config(stream, settings()).await.map(bytes_of).map_err(io::Error::other)
}

pub(super) async fn connect(stream: TcpStream, target: &Uri, uses_tls: bool) -> io::Result<Socket> {
    /// The system's authorities, or those in `SSL_CERT_FILE`.
    static ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    });
    if !uses_tls {
        return request(stream, target).await;
    }
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_root_certificates(Arc::clone(&ROOTS))
        .with_no_client_auth();
    let host = target.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let name = ServerName::try_from(host).map_err(io::Error::other)?;
    request(TlsConnector::from(Arc::new(config)).connect(name, stream).await?, target).await
}

async fn request(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    target: &Uri,
) -> io::Result<Socket> {
    let url = target.to_string().replacen("https", "ws", 1);
    let (socket, _) =
        client_async_with_config(url, stream, settings()).await.map_err(io::Error::other)?;
    Ok(bytes_of(socket))
}

#[allow(deprecated, reason = "the rest of qel uses ring, and a program can install another")]
fn provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default().cloned().unwrap_or_else(|| ring::default_provider().into())
}

fn settings() -> Option<WebSocketConfig> {
    let limit = Some(MAX_MESSAGE_BYTES);
    Some(WebSocketConfig::default().max_message_size(limit).max_frame_size(limit))
}

fn bytes_of(
    socket: WebSocketStream<impl AsyncRead + AsyncWrite + Send + Unpin + 'static>,
) -> Socket {
    let payload = |message| match message {
        Message::Binary(bytes) => Some(Vec::from(bytes)),
        _ => None,
    };
    let messages = socket
        .map_err(io::Error::other)
        .try_filter_map(move |message| ready(Ok(payload(message))))
        .sink_map_err(io::Error::other)
        .with(|bytes: Vec<u8>| ready(io::Result::Ok(Message::binary(bytes))));
    Box::new(RwStreamSink::new(messages))
}
