//! What a backend is told about the source that it opens.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::{Error, Result};

/// A source's URL and options. Its `Debug` form hides secrets.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct SourceConfig {
    /// The URL as the user gave it. It may hold a password: show it through [`redact`].
    pub url: String,
    /// The backend's own options, with secrets already read from the environment.
    pub options: Map<String, Value>,
    /// The folder for caches, if the peer has one. A backend creates and keeps to a subfolder of its own.
    pub state_dir: Option<PathBuf>,
    /// The folder that relative paths start from, empty for the working one. See [`resolve`](Self::resolve).
    pub base_dir: PathBuf,
    /// Whether the owner allows writes. Only then may a missing store be created.
    pub writable: bool,
    /// The IRI by which queries name this source. It is the fourth term of `qel:quad` for the
    /// triples that the store holds outside any named graph.
    pub iri: Option<qel_model::oxrdf::NamedNode>,
}

impl SourceConfig {
    /// A read-only source without options.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), ..Self::default() }
    }

    /// Sets one of the backend's options.
    #[must_use]
    pub fn with_option(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.options.insert(key.to_owned(), value.into());
        self
    }

    /// Allows writes.
    #[must_use]
    pub fn writable(mut self) -> Self {
        self.writable = true;
        self
    }

    /// Where a path in the URL or in an option leads: one in `peer.toml` is relative to that file.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.base_dir.join(path)
    }

    /// Reads the options into `T`, which should deny unknown fields.
    ///
    /// ```
    /// #[derive(Debug, serde::Deserialize)]
    /// #[serde(deny_unknown_fields)]
    /// struct Options {
    ///     shelf: u32,
    /// }
    ///
    /// let config = qel_backend::SourceConfig::new("notes:").with_option("shelv", 3);
    /// let error = config.parse_options::<Options>().unwrap_err();
    /// assert!(error.to_string().ends_with("did you mean `shelf`?"));
    /// ```
    ///
    /// # Errors
    /// Names an unknown or ill-typed option, and suggests the nearest known one.
    pub fn parse_options<T: DeserializeOwned>(&self) -> Result<T> {
        serde_path_to_error::deserialize(Value::Object(self.options.clone())).map_err(|error| {
            let message = error.inner().to_string();
            let suggestion = qel_model::closest_expected(&message);
            // The value of an ill-typed option may be a secret, so only the expected type is told.
            let cause = match message.rsplit_once(", expected ") {
                Some((_, expected)) if message.starts_with("invalid ") => {
                    format!("expected {expected}")
                }
                _ => message.clone(),
            };
            let hint =
                suggestion.map(|known| format!("; did you mean `{known}`?")).unwrap_or_default();
            Error::in_option(&error.path().to_string(), format!("{cause}{hint}"))
        })
    }
}

impl fmt::Debug for SourceConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SourceConfig").field("url", &redact(&self.url)).finish_non_exhaustive()
    }
}

/// `url` without its user information and without the values of its query string, fit for a message.
pub fn redact(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    // The last `@` is taken, because people leave `/`, `?` and `@` unescaped in passwords.
    let rest = rest.rsplit_once('@').map_or(rest, |(_, after)| after);
    match rest.split_once('?') {
        None => format!("{scheme}://{rest}"),
        Some((address, query)) => {
            let keys: Vec<_> = query
                .split('&')
                .filter_map(|pair| Some(format!("{}=***", pair.split_once('=')?.0)))
                .collect();
            format!("{scheme}://{address}?{}", keys.join("&"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Options {
        password: String,
    }

    #[test]
    fn secrets_leave_urls() {
        assert_eq!(
            redact("postgres://ana:p@s/s@db.example/x?password=hush"),
            "postgres://db.example/x?password=***"
        );
        assert_eq!(redact("sqlite:a@b.db"), "sqlite:a@b.db");
    }

    #[test]
    fn option_errors_help_without_telling_secrets() {
        let parse = |key, value: Value| {
            SourceConfig::new("x:").with_option(key, value).parse_options::<Options>()
        };
        assert_eq!(parse("password", "hush".into()).unwrap().password, "hush");
        assert!(
            parse("pasword", "hush".into())
                .unwrap_err()
                .to_string()
                .ends_with("did you mean `password`?")
        );
        assert_eq!(
            parse("password", 1234.into()).unwrap_err().to_string(),
            "option `password`: expected a string"
        );
    }
}
