//! Which backend opens a source.

use std::path::{self, Path};
use std::sync::Arc;

use qel_backend::{Backend, Context, Descriptor, ErrorKind, SourceConfig};
use qel_mapping::Mapping;
use qel_model::{Capabilities, closest};
use serde_json::Value;
use url::Url;

use crate::open::{Member, Pending};
use crate::{Result, SourceSpec};

/// A source with the backends that may open it, the most capable first.
pub(crate) struct BackendChoice {
    spec: SourceSpec,
    config: SourceConfig,
    mappings: Vec<Mapping>,
    candidates: Vec<&'static Descriptor>,
}

impl BackendChoice {
    /// Finds the faults in `spec` that show without contacting the store.
    pub(crate) fn new(spec: SourceSpec, state_dir: Option<&Path>) -> Result<Self> {
        let mut config = spec.resolve(state_dir)?;
        if is_database_path(&config.url) {
            config.url.insert_str(0, "sqlite:");
        }
        let mut candidates = candidates(&qel_backend::registered()?, &spec, &config.url)
            .map_err(|cause| spec.error(None, cause))?;
        let all = Capabilities::all();
        candidates.sort_by_cached_key(|backend| (backend.capabilities)().lacks(&all).len());
        Ok(Self { mappings: spec.read_mappings()?, spec, config, candidates })
    }

    /// Opens the first candidate that can do what is required.
    ///
    /// A store may offer less than its kind does, so the requirements are checked again once it is open.
    async fn open(&self, context: &Context) -> Result<Member> {
        let mut shortfalls = Vec::new();
        for candidate in &self.candidates {
            let mut lacks = (candidate.capabilities)().lacks(&self.spec.require);
            if let Some(open) = candidate.open.filter(|_| lacks.is_empty()) {
                let opening = context.run(open(self.config.clone(), context.clone()));
                let backend = opening.await.map_err(|error| match error.kind() {
                    ErrorKind::Config => self.spec.error(error.option(), &error),
                    _ => error.into(),
                })?;
                lacks = backend.capabilities().lacks(&self.spec.require);
                if lacks.is_empty() {
                    let cache_key = Some(cache_key(candidate.name, &self.config));
                    return Ok(Member { cache_key, ..self.member(backend) });
                }
            }
            shortfalls.push(format!("`{}` lacks {}", candidate.name, lacks.join(", ")));
        }
        let cause = format!("no backend can do what is required: {}", shortfalls.join("; "));
        Err(self.spec.error(None, cause))
    }

    fn member(&self, backend: Arc<dyn Backend>) -> Member {
        Member {
            narrow: self.spec.narrow.clone(),
            mappings: self.mappings.clone(),
            endpoint: self.config.url.strip_prefix("sparql+").map(qel_backend::redact),
            writable: self.spec.writable,
            is_service_only: self.spec.service_only,
            is_local: matches!(self.config.url.split_once(':'), Some(("file" | "sqlite", _))),
            ..Member::new(backend)
        }
    }
}

impl From<BackendChoice> for Pending {
    fn from(choice: BackendChoice) -> Self {
        let choice = Arc::new(choice);
        let to_open = Arc::clone(&choice);
        let mut pending = Self::new(choice.spec.name(), move |context| {
            let choice = Arc::clone(&to_open);
            async move { choice.open(&context).await }
        });
        pending.placeholder = Box::new(move |backend| choice.member(backend));
        pending
    }
}

/// All that decides which data a source shows. Passwords stay out, because a hash of one can be guessed.
fn cache_key(backend: &str, config: &SourceConfig) -> String {
    let mut options = config.options.clone();
    options.remove("password");
    let address = match Url::parse(&config.url) {
        Ok(mut url) if url.has_authority() => {
            let _ = url.set_password(None);
            let query = url.query().unwrap_or_default().split('&');
            let kept: Vec<_> = query.filter(|pair| !pair.starts_with("password=")).collect();
            url.set_query(Some(&kept.join("&")));
            url.into()
        }
        // A relative path names another store in another folder.
        _ => format!("{} in {:?}", config.url, path::absolute(config.resolve(".")).ok()),
    };
    format!("{backend} {address} {}", Value::Object(options))
}

fn candidates(
    registered: &[&'static Descriptor],
    spec: &SourceSpec,
    url: &str,
) -> Result<Vec<&'static Descriptor>, String> {
    let allowed = match &spec.backend {
        Some(name) => vec![named(registered, name)?],
        None => registered.to_vec(),
    };
    let schemes: Vec<_> = allowed.iter().flat_map(|backend| backend.schemes).copied().collect();
    let scheme = scheme(url).ok_or_else(|| without_scheme(&schemes))?.to_ascii_lowercase();
    let serves = |backend: &&Descriptor| backend.schemes.contains(&scheme.as_str());
    let candidates: Vec<_> = allowed.into_iter().filter(serves).collect();
    if !candidates.is_empty() {
        return Ok(candidates);
    }
    let problem = match &spec.backend {
        Some(name) => format!("the backend `{name}` does not open `{scheme}:` URLs"),
        None => format!("no backend opens `{scheme}:` URLs"),
    };
    Err(format!("{problem}; {}", better_scheme(&scheme, &schemes)))
}

fn named(registered: &[&'static Descriptor], name: &str) -> Result<&'static Descriptor, String> {
    let names: Vec<_> = registered.iter().map(|backend| backend.name).collect();
    match registered.iter().find(|backend| backend.name == name) {
        Some(backend) if backend.open.is_some() => Ok(backend),
        Some(_) => Err(format!("the backend `{name}` only translates, and opens no store")),
        None => Err(match closest(name, names.iter().copied()) {
            Some(known) => format!("there is no backend `{name}`; did you mean `{known}`?"),
            None => format!("there is no backend `{name}`; there are {}", names.join(", ")),
        }),
    }
}

/// The scheme of `url`. A single letter is a drive, not a scheme.
fn scheme(url: &str) -> Option<&str> {
    let (scheme, _) = url.split_once(':')?;
    let is_well_formed = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'));
    (is_well_formed && scheme.len() > 1).then_some(scheme)
}

/// SQLite is the default store, so the path of a database needs no scheme.
pub(crate) fn is_database_path(url: &str) -> bool {
    let extension = Path::new(url).extension().unwrap_or_default();
    scheme(url).is_none()
        && ["db", "sqlite", "sqlite3"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

fn without_scheme(schemes: &[&str]) -> String {
    let usual = "give RDF files as data (`--data PATH`), and an SQLite database as `sqlite:PATH`";
    format!("this is not a URL: {usual}; {}", list(schemes))
}

fn better_scheme(scheme: &str, schemes: &[&str]) -> String {
    // `https` says how to reach a store, and `sparql+https` also what to speak to it.
    let carried = |known: &&str| known.split_once('+').is_some_and(|(_, over)| over == scheme);
    let mut near: Vec<_> = schemes.iter().copied().filter(carried).collect();
    if near.is_empty() {
        near.extend(closest(scheme, schemes.iter().copied()));
    }
    if near.is_empty() {
        list(schemes)
    } else {
        format!("did you mean `{}:`?", near.join(":` or `"))
    }
}

fn list(schemes: &[&str]) -> String {
    format!("the schemes are {}", schemes.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cache_key_tells_users_and_graphs_apart_but_holds_no_password() {
        let key = |url| cache_key("x", &SourceConfig::new(url).with_option("password", "hush"));
        let first = key("x://ana:hush@host/db?password=hush&graph=a");
        assert!(!first.contains("hush"), "{first}");
        assert_ne!(first, key("x://ana:hush@host/db?password=hush&graph=b"));
        assert_ne!(first, key("x://bo:hush@host/db?password=hush&graph=a"));
    }
}
