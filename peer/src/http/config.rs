//! The `[http]` of `peer.toml`.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

use qel_backend::{Error, Result};
use serde::Deserialize;

/// Where a peer answers HTTP, and whom.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Config {
    /// The address that `qel serve` listens at. Without one, it does not answer HTTP.
    pub listen: Option<SocketAddr>,
    /// The environment variable that holds the bearer token, if callers need one.
    pub token_env: Option<String>,
    /// The environment variable that holds the bearer token for writes. Without one, there are none.
    pub write_token_env: Option<String>,
    /// The origins whose pages may read answers, such as `https://example.org`, or `*` for all.
    pub cors: Vec<String>,
    /// The names that the server answers to besides `localhost` and IP addresses.
    ///
    /// Without any, a [`Server`](super::Server) that is not on loopback answers to every name.
    pub hosts: Vec<String>,
    /// A PEM file with the server's certificate, followed by its chain. With it the server speaks only HTTPS.
    pub tls_certificate: Option<PathBuf>,
    /// A PEM file with that certificate's private key.
    pub tls_key: Option<PathBuf>,
    #[serde(skip)]
    token: Option<Token>,
}

impl Config {
    /// Requires this bearer token, whatever [`token_env`](Self::token_env) says.
    #[must_use]
    pub fn with_token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(Token(token.into()));
        self
    }

    /// Finds the faults that would keep a server from starting.
    ///
    /// # Errors
    /// The token's variable is not set, an origin is malformed, or the files for TLS are unusable.
    pub fn check(&self) -> crate::Result<()> {
        self.token()?;
        self.write_token()?;
        self.origins()?;
        super::tls::acceptor(self)?;
        Ok(())
    }

    pub(super) fn token(&self) -> Result<Option<String>> {
        match &self.token {
            Some(Token(token)) => checked(token).map(Some),
            None => self.token_env.as_deref().map(|name| read("token-env", name)).transpose(),
        }
    }

    pub(super) fn write_token(&self) -> Result<Option<String>> {
        self.write_token_env.as_deref().map(|name| read("write-token-env", name)).transpose()
    }

    /// The CORS origins, spelled as browsers send them.
    pub(super) fn origins(&self) -> Result<Vec<String>> {
        let normal = |written: &String| match url::Url::parse(written) {
            _ if written == "*" => Ok(written.clone()),
            Ok(url) if url.origin().is_tuple() && url.path() == "/" => {
                Ok(url.origin().ascii_serialization())
            }
            _ => Err(Error::config(format!(
                "`{written}` is no origin for `cors`: write `*`, or one like https://example.org"
            ))),
        };
        self.cors.iter().map(normal).collect()
    }
}

/// The token in the variable `name`, which is not repeated: a token is easily given in its place.
fn read(key: &str, name: &str) -> Result<String> {
    let unset = |_| Error::config(format!("`{key}` names an environment variable that is not set"));
    checked(&std::env::var(name).map_err(unset)?)
}

fn checked(token: &str) -> Result<String> {
    let token = token.trim_start_matches('\u{feff}').trim();
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::config("the HTTP token must be printable ASCII without spaces"));
    }
    Ok(token.to_owned())
}

#[derive(Clone)]
struct Token(String);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("***")
    }
}
