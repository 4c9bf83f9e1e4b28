//! Opening a source of any kind.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use qel_backend::{Backend, Context, ErrorKind};
use qel_mapping::{Mapped, Mapping};
use qel_mediator::Source;
use qel_model::Capabilities;

use crate::reopen::Reopening;
use crate::{Error, Result};

/// The share of the time left that a step before the query may take, such as opening a source.
pub(crate) const PRELIMINARY_SHARE_OF_DEADLINE: f64 = 0.5;

/// A source that is yet to be opened.
pub(crate) struct Pending {
    pub(crate) name: String,
    /// The error of a file names that file, which says more than the source's name.
    pub(crate) is_files: bool,
    open: Opener,
    /// Makes its [`Member`] around a placeholder backend, if it fails to open.
    pub(crate) placeholder: Box<dyn FnOnce(Arc<dyn Backend>) -> Member + Send + Sync>,
}

pub(crate) type Opener = Box<dyn Fn(Context) -> BoxFuture<'static, Result<Member>> + Send + Sync>;

/// An open source, with what the peer knows about it beside its backend.
pub(crate) struct Member {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) narrow: Option<Capabilities>,
    /// What queries see beside the backend's own triples.
    pub(crate) mappings: Vec<Mapping>,
    pub(crate) cache_key: Option<String>,
    /// The URL that SPARQL calls it by, if it is an endpoint.
    pub(crate) endpoint: Option<String>,
    pub(crate) writable: bool,
    /// Whether only SPARQL's `SERVICE` reaches it.
    pub(crate) is_service_only: bool,
    /// The abbreviations that its data declares.
    pub(crate) prefixes: BTreeMap<String, String>,
    /// Whether dropping it does nothing but free memory.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub(crate) in_memory: bool,
    /// Whether it is read by this process, so that one more question costs next to nothing.
    pub(crate) is_local: bool,
}

impl Pending {
    pub(crate) fn new<Opening: Future<Output = Result<Member>> + Send + 'static>(
        name: String,
        open: impl Fn(Context) -> Opening + Send + Sync + 'static,
    ) -> Self {
        let open = Box::new(move |context| open(context).boxed());
        Self { name, is_files: false, open, placeholder: Box::new(Member::new) }
    }

    /// Numbers the sources that share a name, such as two URLs that differ only in a secret.
    pub(crate) fn make_names_unique(sources: &mut [Self]) {
        let mut taken = HashSet::new();
        for source in sources {
            let (stem, mut number) = (source.name.clone(), 1);
            while !taken.insert(source.name.clone()) {
                number += 1;
                source.name = format!("{stem} ({number})");
            }
        }
    }

    pub(crate) async fn open(self, context: &Context) -> Result<(Source, Member)> {
        let member = match (self.open)(context.with_deadline_share(PRELIMINARY_SHARE_OF_DEADLINE))
            .await
        {
            Err(Error::Backend(error)) if is_tolerated(&error, context) => {
                let stand_in = Reopening::new(self.name.clone(), self.open, &error.into());
                (self.placeholder)(Arc::new(stand_in))
            }
            Err(Error::Backend(error)) if self.is_files && error.kind() != ErrorKind::Timeout => {
                return Err(error.into());
            }
            Err(Error::Backend(error)) => return Err(in_source(&self.name, error).into()),
            outcome => outcome?,
        };
        let mut source = member.as_stored(&self.name);
        let mut cache_key = member.cache_key.clone();
        if !member.mappings.is_empty() {
            source = Source::new(self.name, Arc::new(Mapped::new(source, member.mappings.clone())));
            cache_key = cache_key.map(|key| format!("{key} {:?}", member.mappings));
        }
        if let Some(key) = cache_key {
            source = source.with_cache_key(key);
        }
        Ok((source, member))
    }
}

impl Member {
    pub(crate) fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            narrow: None,
            mappings: Vec::new(),
            cache_key: None,
            endpoint: None,
            writable: false,
            is_service_only: false,
            prefixes: BTreeMap::new(),
            in_memory: false,
            is_local: false,
        }
    }

    /// The source called `name` that shows its stored triples, without its mappings.
    pub(crate) fn as_stored(&self, name: &str) -> Source {
        self.narrow.iter().fold(Source::new(name, Arc::clone(&self.backend)), Source::narrowed)
    }
}

/// `error`, with the name of the source that it came from.
pub(crate) fn in_source(name: &str, error: qel_backend::Error) -> qel_backend::Error {
    match error.kind() {
        ErrorKind::Cancelled => error,
        _ => error.context(format_args!("source `{name}`")),
    }
}

fn is_tolerated(error: &qel_backend::Error, context: &Context) -> bool {
    context.allows_partial() && !matches!(error.kind(), ErrorKind::Config | ErrorKind::Cancelled)
}
