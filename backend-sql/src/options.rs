//! A source's options, which may also stand in its URL.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use qel_backend::{Error, Result, SourceConfig};
use serde::Deserialize;
use serde_json::Value;

/// The keys that are taken out of a PostgreSQL URL. The driver reads the others.
const OWN_KEYS: [&str; 8] =
    ["table", "columns", "mapping", "pool-size", "sslmode", "sslrootcert", "sslcert", "sslkey"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Options {
    pub(crate) table: Option<String>,
    pub(crate) columns: Option<[String; 3]>,
    pub(crate) mapping: Option<PathBuf>,
    pub(crate) password: Option<String>,
    pub(crate) pool_size: Option<std::num::NonZeroU16>,
    pub(crate) sslmode: Option<SslMode>,
    pub(crate) sslrootcert: Option<PathBuf>,
    pub(crate) sslcert: Option<PathBuf>,
    pub(crate) sslkey: Option<PathBuf>,
}

/// The modes of libpq.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SslMode {
    Disable,
    #[serde(alias = "allow")]
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Options {
    /// The source's URL without qel's options, and all its options.
    pub(crate) fn of(config: &SourceConfig) -> Result<(String, Self)> {
        let is_sqlite = is_sqlite(&config.url);
        let (address, query) = split_query(&config.url, is_sqlite);
        let (mut merged, mut others) = (config.clone(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=').filter(|(key, _)| is_sqlite || OWN_KEYS.contains(key)) {
                Some((key, value)) => {
                    if merged.options.insert(key.to_owned(), typed(key, value)).is_some() {
                        return Err(Error::in_option(key, "it is given twice"));
                    }
                }
                None => others.push(pair),
            }
        }
        // Whoever demands TLS of every client through libpq's variables must get it here too.
        for (key, variable) in [("sslmode", "PGSSLMODE"), ("sslrootcert", "PGSSLROOTCERT")] {
            if let Some(value) =
                std::env::var(variable).ok().filter(|it| !is_sqlite && !it.is_empty())
            {
                merged.options.entry(key).or_insert(value.into());
            }
        }
        let is_for_postgres = |key: &&String| !OWN_KEYS[..3].contains(&key.as_str());
        let options: Self = merged.parse_options()?;
        if let Some(key) = merged.options.keys().find(is_for_postgres).filter(|_| is_sqlite) {
            return Err(Error::in_option(key, "only PostgreSQL takes it"));
        }
        if options.mapping.is_some() && options.table.is_some() {
            return Err(Error::in_option(
                "table",
                "a source has a `table` or a `mapping`, not both",
            ));
        }
        if options.columns.is_some() && options.table.is_none() {
            return Err(Error::in_option("columns", "it needs the option `table`"));
        }
        let url = if others.is_empty() {
            address.to_owned()
        } else {
            format!("{address}?{}", others.join("&"))
        };
        Ok((url, options))
    }
}

pub(crate) fn is_sqlite(url: &str) -> bool {
    url.get(..7).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sqlite:"))
}

/// A `?` may also be part of a file's name or of a password.
fn split_query(url: &str, is_sqlite: bool) -> (&str, &str) {
    let position = if is_sqlite {
        url.rfind('?').filter(|&position| url[position..].contains('='))
    } else {
        let credentials = url.find('@').filter(|&at| !url[..at].contains('=')).unwrap_or(0);
        url[credentials..].find('?').map(|position| credentials + position)
    };
    position.map_or((url, ""), |position| (&url[..position], &url[position + 1..]))
}

fn typed(key: &str, value: &str) -> Value {
    let value = percent_decode_str(value).decode_utf8_lossy();
    match (key, value.parse::<u64>()) {
        ("columns", _) => value.split(',').map(str::trim).collect(),
        ("pool-size", Ok(number)) => number.into(),
        _ => value.into(),
    }
}
