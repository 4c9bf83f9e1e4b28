//! A source's options, which may also stand in its URL.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use qel_backend::{Error, Result, SourceConfig};
use serde::Deserialize;
use serde_json::Value;

const TABLE_KEYS: [&str; 3] = ["table", "columns", "mapping"];
/// With [`TABLE_KEYS`], the keys that are taken out of a PostgreSQL URL. The driver reads the others.
const CONNECTION_KEYS: [&str; 6] =
    ["index", "pool-size", "sslmode", "sslrootcert", "sslcert", "sslkey"];

/// Which of a user's tables hold the triples. Any database takes these options.
#[derive(Deserialize)]
pub(crate) struct TableOptions {
    pub(crate) table: Option<String>,
    pub(crate) columns: Option<[String; 3]>,
    pub(crate) mapping: Option<PathBuf>,
}

/// The options of SQLite and PostgreSQL.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Options {
    pub(crate) index: Option<IndexMode>,
    pub(crate) password: Option<String>,
    pub(crate) pool_size: Option<std::num::NonZeroU16>,
    pub(crate) sslmode: Option<SslMode>,
    pub(crate) sslrootcert: Option<PathBuf>,
    pub(crate) sslcert: Option<PathBuf>,
    pub(crate) sslkey: Option<PathBuf>,
}

/// When a SQLite store answers from its index.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum IndexMode {
    #[default]
    Auto,
    Always,
    Never,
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

impl TableOptions {
    /// These options, and `config` without them. The pairs in its URL whose key `is_option` become options.
    pub(crate) fn split_off(
        config: &SourceConfig,
        is_option: impl Fn(&str) -> bool,
    ) -> Result<(Self, SourceConfig)> {
        let (address, query) = split_query(&config.url);
        let (mut rest, mut kept) = (config.clone(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=').filter(|(key, _)| is_option(key)) {
                Some((key, value)) => {
                    if rest.options.insert(key.to_owned(), typed(key, value)).is_some() {
                        return Err(Error::in_option(key, "it is given twice"));
                    }
                }
                None => kept.push(pair),
            }
        }
        rest.url = if kept.is_empty() {
            address.to_owned()
        } else {
            format!("{address}?{}", kept.join("&"))
        };
        let options: Self = rest.parse_options()?;
        rest.options.retain(|key, _| !TABLE_KEYS.contains(&key.as_str()));
        for key in rest.options.keys() {
            if let Some(known) = qel_model::closest(key, TABLE_KEYS) {
                return Err(Error::in_option(
                    key,
                    format!("it is unknown; did you mean `{known}`?"),
                ));
            }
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
        Ok((options, rest))
    }

    pub(crate) fn are_empty(&self) -> bool {
        self.table.is_none() && self.mapping.is_none()
    }
}

impl Options {
    /// All options of a source, and its configuration with a URL that has none of qel's.
    pub(crate) fn of(config: &SourceConfig) -> Result<(Self, TableOptions, SourceConfig)> {
        let is_sqlite = is_sqlite(&config.url);
        let is_option =
            |key: &str| is_sqlite || TABLE_KEYS.contains(&key) || CONNECTION_KEYS.contains(&key);
        let (tables, mut config) = TableOptions::split_off(config, is_option)?;
        // Whoever demands TLS of every client through libpq's variables must get it here too.
        for (key, variable) in [("sslmode", "PGSSLMODE"), ("sslrootcert", "PGSSLROOTCERT")] {
            if let Some(value) =
                std::env::var(variable).ok().filter(|it| !is_sqlite && !it.is_empty())
            {
                config.options.entry(key).or_insert(value.into());
            }
        }
        let options: Self = config.parse_options()?;
        if let Some(key) = config.options.keys().find(|key| is_sqlite && *key != "index") {
            return Err(Error::in_option(key, "only PostgreSQL takes it"));
        }
        if options.index.is_some() && !(is_sqlite && tables.are_empty()) {
            return Err(Error::in_option("index", "only qel's own store in SQLite takes it"));
        }
        Ok((options, tables, config))
    }
}

pub(crate) fn is_sqlite(url: &str) -> bool {
    url.get(..7).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sqlite:"))
}

/// A `?` may also be part of a file's name or of a password.
fn split_query(url: &str) -> (&str, &str) {
    let position = if is_sqlite(url) {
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
