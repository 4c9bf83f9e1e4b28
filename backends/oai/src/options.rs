//! What a source's URL and options say.

use std::path::PathBuf;
use std::time::Duration;

use qel_backend::{Error, Result, SourceConfig};
use serde::Deserialize;
use serde_json::Value;
use sha2::{Digest, Sha256};
use url::Url;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Options {
    pub(crate) metadata_prefix: String,
    pub(crate) sets: Vec<String>,
    pub(crate) from: Option<String>,
    pub(crate) until: Option<String>,
    /// An e-mail address, at which the repository's keepers can reach whoever harvests it.
    pub(crate) contact: Option<String>,
    pub(crate) lenient: bool,
    pub(crate) list_unread: bool,
    pub(crate) mapping: Option<PathBuf>,
    #[serde(with = "humantime_serde")]
    pub(crate) refresh: Duration,
    #[serde(with = "humantime_serde")]
    pub(crate) reconcile: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            metadata_prefix: "oai_dc".to_owned(),
            sets: Vec::new(),
            from: None,
            until: None,
            contact: None,
            lenient: false,
            list_unread: false,
            mapping: None,
            refresh: DAY,
            reconcile: 7 * DAY,
        }
    }
}

pub(crate) struct Settings {
    /// Without the protocol's own arguments. It may hold secrets.
    pub(crate) url: Url,
    /// The same without secrets, for messages.
    pub(crate) name: String,
    pub(crate) options: Options,
}

impl Settings {
    pub(crate) fn of(source: &SourceConfig) -> Result<Self> {
        let address = source.url.split_once('+').map_or("", |(_, address)| address);
        let mut url = Url::parse(address).map_err(|why| {
            Error::config(format!("write the URL as oai+https://HOST/PATH ({why})"))
        })?;
        let mut options: Options = take_options(&mut url, source.clone())?.parse_options()?;
        options.sets.sort();
        options.sets.dedup();
        let midnight = |day| humantime::parse_rfc3339(&format!("{day}T00:00:00Z"));
        for (key, day) in [("from", &options.from), ("until", &options.until)] {
            if day.as_ref().is_some_and(|day| midnight(day).is_err()) {
                return Err(Error::in_option(key, "expected a day from 1970 on, as in 2024-12-31"));
            }
        }
        if options.until.is_some() && options.until < options.from {
            return Err(Error::in_option("until", "this day is before `from`"));
        }
        if options
            .contact
            .as_ref()
            .is_some_and(|it| !it.contains('@') || !it.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            return Err(Error::in_option("contact", "expected an e-mail address"));
        }
        let name = format!("{}{}", url.origin().ascii_serialization(), url.path());
        Ok(Self { url, name, options })
    }

    /// The same for sources that get the same records, whatever their mapping or password.
    pub(crate) fn cache_name(&self) -> String {
        let Options { metadata_prefix, sets, from, until, .. } = &self.options;
        let (user, query) = (self.url.username(), self.url.query());
        let key = serde_json::json!([self.name, user, query, metadata_prefix, sets, from]);
        // The first release had no `until`, and its caches keep their names.
        let digest = Sha256::digest(key.to_string() + until.as_deref().unwrap_or_default());
        digest[..16].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// Moves options from the query string to `source`, and leaves what is meant for the server.
fn take_options(url: &mut Url, mut source: SourceConfig) -> Result<SourceConfig> {
    let pairs: Vec<_> = url.query_pairs().into_owned().collect();
    url.set_query(None);
    let mut sets = Vec::new();
    for (key, value) in pairs {
        match key.as_str() {
            "verb" => {}
            "set" => sets.push(Value::from(value)),
            "metadataPrefix" => source = source.with_option("metadata-prefix", value),
            "lenient" => source = source.with_option("lenient", value != "false"),
            "metadata-prefix" | "from" | "until" | "contact" | "mapping" | "refresh"
            | "reconcile" => {
                source = source.with_option(&key, value);
            }
            "resumptionToken" | "identifier" => {
                return Err(Error::config(format!("the URL of a source cannot hold `{key}`")));
            }
            _ => drop(url.query_pairs_mut().append_pair(&key, &value)),
        }
    }
    Ok(if sets.is_empty() { source } else { source.with_option("sets", sets) })
}
