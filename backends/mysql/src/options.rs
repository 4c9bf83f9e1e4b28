//! A source's URL and options.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use mysql_async::{ClientIdentity, OptsBuilder, SslOpts};
use percent_encoding::percent_decode_str;
use qel_backend::{Error, Result, SourceConfig};
use serde::Deserialize;
use url::Url;

const DEFAULT_PORT: u16 = 3306;
/// The idle time before the first TCP keepalive probe.
const KEEPALIVE: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Options {
    password: Option<String>,
    pub(crate) pool_size: Option<NonZeroU16>,
    socket: Option<PathBuf>,
    ssl_mode: Option<SslMode>,
    ssl_ca: Option<PathBuf>,
    ssl_cert: Option<PathBuf>,
    ssl_key: Option<PathBuf>,
}

/// The modes of the `mysql` client, which takes them in either case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SslMode {
    #[serde(alias = "DISABLED")]
    Disabled,
    #[serde(alias = "PREFERRED")]
    Preferred,
    #[serde(alias = "REQUIRED")]
    Required,
    #[serde(alias = "VERIFY_IDENTITY", alias = "verify_identity")]
    VerifyIdentity,
}

impl Options {
    pub(crate) fn ssl_mode(&self) -> SslMode {
        match self.ssl_mode {
            _ if self.socket.is_some() => SslMode::Disabled,
            Some(SslMode::Disabled) => SslMode::Disabled,
            _ if self.ssl_ca.is_some() => SslMode::VerifyIdentity,
            mode => mode.unwrap_or(SslMode::Preferred),
        }
    }

    /// How the driver is to connect.
    pub(crate) fn for_driver(&self, config: &SourceConfig) -> Result<OptsBuilder> {
        let malformed = || {
            Error::config(
                "a MySQL source's URL is `mysql://USER@HOST/DATABASE`, with `/`, `?` and `#` in a password percent-encoded",
            )
        };
        let url = Url::parse(&config.url).map_err(|_| malformed())?;
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let database = url
            .path()
            .strip_prefix('/')
            .filter(|name| !name.is_empty() && url.fragment().is_none());
        Ok(OptsBuilder::default()
            .ip_or_hostname(url.host_str().unwrap_or("localhost").trim_matches(['[', ']']))
            .tcp_port(url.port().unwrap_or(DEFAULT_PORT))
            .user(Some(decode(url.username())))
            .pass(self.password.clone().or(url.password().map(decode)))
            .db_name(Some(decode(database.ok_or_else(malformed)?)))
            .socket(self.socket.as_ref().map(|path| config.resolve(path).display().to_string()))
            // Otherwise the driver would move to whatever socket the server names.
            .prefer_socket(false)
            .tcp_keepalive(Some(KEEPALIVE))
            .ssl_opts(self.tls(config)?))
    }

    fn tls(&self, config: &SourceConfig) -> Result<Option<SslOpts>> {
        let mode = self.ssl_mode();
        if mode == SslMode::Disabled {
            return Ok(None);
        }
        let read = |option, path: &Option<PathBuf>| {
            let Some(path) = path.as_ref().map(|path| config.resolve(path)) else {
                return Ok(None);
            };
            let unreadable = |cause| {
                Error::in_option(option, format!("cannot read {}: {cause}", path.display()))
            };
            let bytes = std::fs::read(&path).map_err(unreadable)?;
            // An editor's byte-order mark would hide the first line.
            Ok::<_, Error>(Some(
                bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec(),
            ))
        };
        let identity = match (read("ssl-cert", &self.ssl_cert)?, read("ssl-key", &self.ssl_key)?) {
            (None, None) => None,
            (Some(certificate), Some(key)) => {
                Some(ClientIdentity::new(certificate.into(), key.into()))
            }
            _ => return Err(Error::config("the options `ssl-cert` and `ssl-key` go together")),
        };
        let roots = Vec::from_iter(read("ssl-ca", &self.ssl_ca)?.map(Into::into));
        let tls = SslOpts::default()
            .with_disable_built_in_roots(!roots.is_empty())
            .with_root_certs(roots)
            .with_client_identity(identity)
            .with_danger_accept_invalid_certs(mode != SslMode::VerifyIdentity);
        Ok(Some(tls))
    }
}
