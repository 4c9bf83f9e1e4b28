//! One source, as its owner describes it.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use qel_backend::{SourceConfig, redact};
use qel_mapping::Mapping;
use qel_model::{Capabilities, Diagnostic, SourceText, Span};
use serde::Deserialize;
use serde_json::Value;
use toml::Spanned;

use super::{abilities, mappings, secrets};
use crate::{Error, Result};

/// A store to open: a `[[source]]` of `peer.toml`. Its `Debug` form hides secrets.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a `[[source]]` table")]
pub struct SourceSpec {
    url: Spanned<Value>,
    name: Option<String>,
    pub(crate) backend: Option<String>,
    #[serde(default)]
    pub(crate) writable: bool,
    #[serde(default)]
    pub(crate) service_only: bool,
    #[serde(default, deserialize_with = "abilities::required")]
    pub(crate) require: Capabilities,
    #[serde(default, deserialize_with = "abilities::allowed")]
    pub(crate) narrow: Option<Capabilities>,
    #[serde(default)]
    mappings: Vec<String>,
    #[serde(default)]
    options: BTreeMap<Spanned<String>, Value>,
    #[serde(skip)]
    file: Option<Arc<SourceText>>,
    #[serde(skip)]
    base_dir: PathBuf,
}

impl SourceSpec {
    /// A read-only source, opened by the most capable backend for its URL.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: Spanned::new(0..0, Value::String(url.into())),
            name: None,
            backend: None,
            writable: false,
            service_only: false,
            require: Capabilities::default(),
            narrow: None,
            mappings: Vec::new(),
            options: BTreeMap::new(),
            file: None,
            base_dir: PathBuf::new(),
        }
    }

    /// Sets the name in errors, plans and provenance.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Insists on the backend that is registered as `name`.
    #[must_use]
    pub fn with_backend(mut self, name: impl Into<String>) -> Self {
        self.backend = Some(name.into());
        self
    }

    /// Sets one of the backend's options.
    #[must_use]
    pub fn with_option(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.options.insert(Spanned::new(0..0, key.to_owned()), value.into());
        self
    }

    /// Refuses a backend that lacks any of `capabilities`.
    #[must_use]
    pub fn requiring(mut self, capabilities: Capabilities) -> Self {
        self.require = capabilities;
        self
    }

    /// Sends the store nothing beyond `capabilities`, whatever its backend offers.
    #[must_use]
    pub fn narrowed(mut self, capabilities: Capabilities) -> Self {
        self.narrow = Some(capabilities);
        self
    }

    /// Also shows the store as `mapping` says: a shipped one by its name, a file of rules, or an ontology.
    #[must_use]
    pub fn with_mapping(mut self, mapping: impl Into<String>) -> Self {
        self.mappings.push(mapping.into());
        self
    }

    /// Allows writes, and the creation of a missing store.
    #[must_use]
    pub fn writable(mut self) -> Self {
        self.writable = true;
        self
    }

    /// Leaves the source out of what queries see, except through SPARQL's `SERVICE`.
    #[must_use]
    pub fn service_only(mut self) -> Self {
        self.service_only = true;
        self
    }

    /// The name that was set, or else the URL without its secrets.
    pub fn name(&self) -> String {
        match (&self.name, self.url.get_ref()) {
            (Some(name), _) => name.clone(),
            (None, Value::String(url)) if holds_stray_secret(url) => match url.split_once('?') {
                Some((path, _options)) if !path.contains(['=', '@']) => path.to_owned(),
                _ => format!("{}...", url.split([':', '=', '@']).next().unwrap_or_default()),
            },
            (None, Value::String(url)) => redact(url),
            (None, url) => secrets::variable(url).map_or("?".to_owned(), |name| format!("${name}")),
        }
    }

    /// False also if the URL is in an environment variable.
    #[cfg(feature = "cli")]
    pub(crate) fn url_starts_with(&self, start: &str) -> bool {
        self.url.get_ref().as_str().is_some_and(|url| url.trim_start().starts_with(start))
    }

    /// Whether both open the same store in the same way.
    pub(crate) fn repeats(&self, other: &Self) -> bool {
        (&self.url, &self.name, &self.options, &self.mappings, &self.base_dir)
            == (&other.url, &other.name, &other.options, &other.mappings, &other.base_dir)
    }

    pub(crate) fn has_own_name(&self) -> bool {
        self.name.is_some()
    }

    pub(crate) fn read_mappings(&self) -> Result<Vec<Mapping>> {
        self.mappings.iter().map(|name| mappings::mapping(self, name, &self.base_dir)).collect()
    }

    /// What the backend is told, with the secrets read from the environment.
    pub(crate) fn resolve(&self, state_dir: Option<&Path>) -> Result<SourceConfig> {
        let url = secrets::resolve(self.url.get_ref()).map_err(|cause| self.error(None, cause))?;
        let Value::String(url) = url else {
            return Err(self.error(None, "`url` must be a string or `{ env = \"NAME\" }`"));
        };
        let mut config = SourceConfig::new(url.trim());
        for (key, value) in &self.options {
            let key = key.get_ref();
            let value = secrets::resolve(value).map_err(|cause| self.error(Some(key), cause))?;
            config.options.insert(key.clone(), value);
        }
        config.state_dir = state_dir.map(Path::to_owned);
        config.base_dir.clone_from(&self.base_dir);
        config.writable = self.writable;
        config.iri = Some(qel_mediator::source_iri(&self.name()));
        Ok(config)
    }

    /// An error that names this source, and points at `option` or else at the URL.
    pub(crate) fn error(&self, option: Option<&str>, cause: impl fmt::Display) -> Error {
        let key = option.and_then(|path| path.split(['.', '[']).next());
        let written = self.options.keys().find(|written| Some(written.get_ref().as_str()) == key);
        let span = self.span(written.map_or(self.url.span(), Spanned::span));
        Error::Config(Diagnostic::new(format!("source `{}`: {cause}", self.name()), &span))
    }

    pub(super) fn written_in(&mut self, file: &Arc<SourceText>, base_dir: &Path) {
        self.file = Some(Arc::clone(file));
        self.base_dir = base_dir.to_owned();
    }

    fn span(&self, range: Range<usize>) -> Span {
        self.file.as_ref().map(|file| Span::new(file, range)).unwrap_or_default()
    }
}

/// Whether `text` is like `ana:hush@db` or `host=db password=hush`, which `redact` cannot read.
fn holds_stray_secret(text: &str) -> bool {
    let has_user = text.rsplit_once('@').is_some_and(|(user, _)| user.contains(':'));
    !text.contains("://") && (has_user || text.to_ascii_lowercase().contains("password"))
}

impl<Url: Into<String>> From<Url> for SourceSpec {
    fn from(url: Url) -> Self {
        Self::new(url)
    }
}

impl fmt::Debug for SourceSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SourceSpec").field("name", &self.name()).finish_non_exhaustive()
    }
}
