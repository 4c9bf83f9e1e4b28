//! The server's certificate and key.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use qel_backend::{Error, Result};
use rustls::ServerConfig;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use super::Config;

/// What makes the handshakes, if `config` asks for TLS.
pub(super) fn acceptor(config: &Config) -> Result<Option<TlsAcceptor>> {
    let (certificate, key) = match (&config.tls_certificate, &config.tls_key) {
        (Some(certificate), Some(key)) => (certificate, key),
        (None, None) => return Ok(None),
        _ => return Err(Error::config("TLS needs both `tls-certificate` and `tls-key`")),
    };
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|chain| if chain.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(chain) })
        .map_err(|cause| unreadable("certificate", certificate, cause))?;
    let secret =
        PrivateKeyDer::from_pem_file(key).map_err(|cause| unreadable("private key", key, cause))?;
    #[allow(deprecated, reason = "the rest of qel uses ring, and a program can install another")]
    let provider =
        CryptoProvider::get_default().cloned().unwrap_or_else(|| ring::default_provider().into());
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|cause| fault(key, format_args!("it does not fit the certificate: {cause}")))?;
    server.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Some(Arc::new(server).into()))
}

/// The parser's own messages may quote a line of the key.
fn unreadable(what: &str, file: &Path, cause: pem::Error) -> Error {
    match cause {
        pem::Error::Io(cause) => fault(file, cause),
        _ => fault(file, format_args!("it holds no {what} in PEM")),
    }
}

fn fault(file: &Path, cause: impl Display) -> Error {
    Error::config(format!("cannot use {} for TLS: {cause}", file.display()))
}
