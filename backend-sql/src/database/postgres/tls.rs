//! TLS, with the meaning that libpq gives to `sslmode` and `sslrootcert`.

use std::path::Path;
use std::sync::Arc;

use qel_backend::{Error, ErrorKind, Result, SourceConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tokio_postgres::config::SslMode as Negotiation;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::certificate::Parsed;
use crate::options::{Options, SslMode};

/// Sets whether `config` asks for TLS, and gives the connector that checks the server.
pub(super) fn connector(
    config: &mut tokio_postgres::Config,
    options: &Options,
    source: &SourceConfig,
) -> Result<MakeRustlsConnect> {
    // A socket has no TLS, so libpq does not even open the files.
    let is_tcp = |host| matches!(host, &tokio_postgres::config::Host::Tcp(_));
    let needs_files = config.get_hosts().iter().any(is_tcp) || !config.get_hostaddrs().is_empty();
    let root = options.sslrootcert.as_deref().filter(|_| needs_files);
    let mode = options.sslmode.unwrap_or(if root.is_some() {
        SslMode::VerifyFull
    } else {
        SslMode::Prefer
    });
    config.ssl_mode(match mode {
        SslMode::Disable => Negotiation::Disable,
        SslMode::Prefer => Negotiation::Prefer,
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => Negotiation::Require,
    });
    let is_system = root.is_none_or(|root| root == Path::new("system"));
    let roots = match (root, mode) {
        (None, SslMode::Prefer | SslMode::Require) | (_, SslMode::Disable) => None,
        (Some(path), _) if !is_system => Some(certificates("sslrootcert", &source.resolve(path))?),
        _ => Some(rustls_native_certs::load_native_certs().certs),
    };
    #[allow(deprecated, reason = "the rest of qel uses ring, and a program can install another")]
    let provider = CryptoProvider::get_default()
        .cloned()
        .unwrap_or_else(|| rustls::crypto::ring::default_provider().into());
    let verifier = Verifier {
        roots: roots.map(|all| all.into_iter().map(|der| (Parsed::new(&der).ok(), der)).collect()),
        // Anyone can get a certificate from a public authority, so only the name proves anything.
        checks_name: mode == SslMode::VerifyFull || is_system,
        algorithms: provider.signature_verification_algorithms,
    };
    let unusable = |cause: rustls::Error| Error::caused_by(ErrorKind::Config, &cause);
    let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions()
        .map_err(unusable)?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    Ok(MakeRustlsConnect::new(match (&options.sslcert, &options.sslkey) {
        (None, None) => builder.with_no_client_auth(),
        (Some(certificate), Some(key)) => {
            let key = source.resolve(key);
            let key = PrivateKeyDer::from_pem_slice(text("sslkey", &key)?.as_bytes())
                .map_err(|cause| unreadable("sslkey", &key, cause))?;
            // `with_client_auth_cert` would refuse a certificate of X.509 version 1.
            let identity = CertifiedKey::new(
                certificates("sslcert", &source.resolve(certificate))?,
                provider.key_provider.load_private_key(key).map_err(unusable)?,
            );
            if let Err(
                mismatch @ rustls::Error::InconsistentKeys(rustls::InconsistentKeys::KeyMismatch),
            ) = identity.keys_match()
            {
                return Err(unusable(mismatch));
            }
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
        _ => return Err(Error::config("the options `sslcert` and `sslkey` go together")),
    }))
}

fn certificates(option: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(text(option, path)?.as_bytes())
        .collect::<Result<Vec<_>, _>>()
    {
        Ok(certificates) if certificates.is_empty() => {
            Err(unreadable(option, path, "it holds no PEM certificate"))
        }
        Ok(certificates) => Ok(certificates),
        Err(cause) => Err(unreadable(option, path, cause)),
    }
}

/// A key is often pasted into an editor, whose byte-order mark would hide its first line.
fn text(option: &str, path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| unreadable(option, path, cause))?;
    Ok(qel_formats::decode::text(&bytes).map_err(|cause| unreadable(option, path, cause))?.text)
}

fn unreadable(option: &str, path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::in_option(option, format!("cannot read {}: {cause}", path.display()))
}

#[derive(Debug)]
struct Verifier {
    /// The trusted certificates. Without them the connection is encrypted, but to any server.
    roots: Option<Vec<(Option<Parsed>, CertificateDer<'static>)>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let by_rustls = || {
            // `rustls` would not look at the dates of a root.
            let valid = roots
                .iter()
                .filter(|(root, _)| root.as_ref().is_none_or(|it| it.check_time(now).is_ok()));
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(valid.map(|(_, der)| der.clone()));
            let parsed = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &store,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name { verify_server_name(&parsed, name) } else { Ok(()) }
        };
        if by_rustls().is_err() {
            let parsed = Parsed::new(certificate)?;
            let intermediates: Vec<_> =
                intermediates.iter().flat_map(|der| Parsed::new(der)).collect();
            let trusted: Vec<_> = roots.iter().filter_map(|(root, _)| root.as_ref()).collect();
            parsed.check_chain(&intermediates, &trusted, now, self.algorithms.all)?;
            if self.checks_name {
                parsed.check_name(name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms).or_else(|_| {
            // `rustls` cannot take the key out of a certificate of version 1.
            let parsed = Parsed::new(certificate)?;
            let mut schemes =
                self.algorithms.mapping.iter().filter(|(it, _)| *it == signature.scheme);
            schemes
                .any(|(_, algorithms)| parsed.verifies(message, signature.signature(), algorithms))
                .then(HandshakeSignatureValid::assertion)
                .ok_or(CertificateError::BadSignature.into())
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms).or_else(|_| {
            let key = Parsed::new(certificate)?.public_key()?.into();
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
