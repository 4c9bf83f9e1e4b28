//! `peer.toml`.

pub(crate) mod abilities;
pub(crate) mod mappings;
mod secrets;
mod source;
#[cfg(any(feature = "cli", feature = "http"))]
pub(crate) mod units;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use qel_model::{Diagnostic, SourceText, Span};
use serde::Deserialize;

pub use source::SourceSpec;

use crate::{Entailment, Error, Input, Preparer, Result};

/// The contents of a `peer.toml`.
///
/// ```
/// use qel_peer::{Config, Context, PeerBuilder};
///
/// # #[tokio::main] async fn main() -> qel_peer::Result<()> {
/// # std::env::set_current_dir("..").unwrap();
/// let context = Context::default();
/// let peer = PeerBuilder::from_config(Config::read("examples/peer.toml")?)?.open(&context).await?;
/// assert!(!peer.query("?- about(Book, Topic) .", &context).await?.to_rows().await?.is_empty());
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Config {
    /// The folder for the peer's identity and caches.
    pub state: Option<PathBuf>,
    /// How long to trust the summary of a store that cannot tell whether it has changed.
    #[serde(with = "humantime_serde")]
    pub summary_lifetime: Option<Duration>,
    /// RDF files, and folders of them.
    pub data: Vec<PathBuf>,
    /// Files of rules that every query may call.
    pub rules: Vec<PathBuf>,
    /// Files of rules over the peer's own sources, whose properties it publishes as data.
    pub views: Vec<PathBuf>,
    /// What every query sees beyond the stated triples.
    pub entailment: Entailment,
    /// The stores.
    #[serde(rename = "source")]
    pub sources: Vec<SourceSpec>,
    /// The hubs to join, and how to serve.
    #[cfg(feature = "network")]
    pub network: qel_net::Config,
    /// The part of the data that other peers get.
    #[cfg(feature = "network")]
    pub offer: crate::net::Selection,
    /// Where to answer HTTP, and whom.
    #[cfg(feature = "http")]
    pub http: crate::http::Config,
    /// What queries, files and callers may take.
    pub limits: crate::Limits,
    #[serde(skip)]
    warnings: Vec<Diagnostic>,
}

impl Config {
    /// Reads a file. The paths in it start from its folder.
    ///
    /// # Errors
    /// Names the place of an unknown key or an ill-typed value.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse(Input::read(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// Like [`read`](Self::read), for a text whose paths start from `base_dir`.
    pub fn parse(input: Input, base_dir: &Path) -> Result<Self> {
        let text = &input.text;
        let mut config: Self =
            toml::from_str(text.text()).map_err(|error| explain(&error, text))?;
        let files = [&mut config.data, &mut config.rules, &mut config.views];
        for path in config.state.iter_mut().chain(files.into_iter().flatten()) {
            *path = base_dir.join(&*path);
        }
        #[cfg(feature = "http")]
        for path in config.http.tls_certificate.iter_mut().chain(&mut config.http.tls_key) {
            *path = base_dir.join(&*path);
        }
        #[cfg(feature = "network")]
        for path in [
            &mut config.network.tls_certificate,
            &mut config.network.tls_key,
            &mut config.offer.access,
        ]
        .into_iter()
        .flatten()
        {
            *path = base_dir.join(&*path);
        }
        for source in &mut config.sources {
            source.written_in(text, base_dir);
        }
        Ok(Self { warnings: input.warnings, ..config })
    }

    /// Whether there is anything to ask: data, a store or a network.
    #[cfg(feature = "cli")]
    pub(crate) fn has_sources(&self) -> bool {
        #[cfg(feature = "network")]
        if self.network.joins() {
            return true;
        }
        !self.data.is_empty() || !self.sources.is_empty()
    }

    /// The guesses that were made about the file's encoding.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Reads the rules, so that a query can be checked before any source is opened.
    pub fn preparer(&self) -> Result<Preparer> {
        let mut preparer = Preparer::default();
        preparer.set_entailment(self.entailment);
        preparer.set_limits(self.limits);
        for path in &self.rules {
            preparer.add_rules(Input::read(path)?)?;
        }
        Ok(preparer)
    }
}

fn explain(error: &toml::de::Error, text: &Arc<SourceText>) -> Error {
    let span = Span::new(text, error.span().unwrap_or_default());
    let message = error.message().trim_end().replace("unknown field", "unknown key");
    let mut diagnostic = Diagnostic::new(message, &span);
    let line = span.line_and_column().and_then(|(line, _)| text.text().lines().nth(line - 1));
    diagnostic.hint = match qel_model::closest_expected(&diagnostic.message) {
        Some(known) => Some(format!("did you mean `{known}`?")),
        None => hint_for(&diagnostic.message, line.unwrap_or_default()).map(str::to_owned),
    };
    Error::Config(diagnostic)
}

/// What to do about the usual slips, from the parser's `message` and the `line` that it is about.
fn hint_for(message: &str, line: &str) -> Option<&'static str> {
    if message.starts_with("unknown key") {
        message.contains("`options`").then_some("a backend's own keys go under `[source.options]`")
    } else if message.ends_with("map, expected a sequence") {
        Some("each source starts with `[[source]]`, in double brackets")
    } else if message.ends_with("expected a sequence") {
        Some("put even a single value in square brackets")
    } else if line.contains(['“', '”', '‘', '’', '\u{a0}']) {
        Some("the line has a typographic quote or a no-break space, which TOML does not know")
    } else if line.contains('\\') {
        Some("put a path with backslashes in single quotes")
    } else {
        None
    }
}
