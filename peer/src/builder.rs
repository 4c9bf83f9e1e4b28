//! Putting a peer together.

use std::future::ready;
use std::mem::take;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use qel_backend::{Backend, Budget, Context};
use qel_mediator::Mediator;

use crate::choice::BackendChoice;
#[cfg(feature = "files")]
use crate::files::Data;
use crate::open::{Member, Pending};
use crate::{Config, Limits, Peer, Preparer, Result, SourceSpec};

/// The sources and settings of a [`Peer`]. Nothing is read or contacted before [`open`](Self::open).
#[derive(Default)]
#[must_use]
pub struct PeerBuilder {
    pending: Vec<Pending>,
    specs: Vec<SourceSpec>,
    preparer: Preparer,
    views: Vec<PathBuf>,
    pub(crate) state_dir: Option<PathBuf>,
    summary_lifetime: Option<Duration>,
    refreshed: bool,
    /// Whether others will see the sources' names, which then leave out folders.
    pub(crate) is_served: bool,
    #[cfg(feature = "network")]
    pub(crate) network: crate::net::Settings,
    limits: Limits,
}

impl PeerBuilder {
    /// A builder with all that `config` says.
    ///
    /// # Errors
    /// When its rules cannot be read.
    pub fn from_config(config: Config) -> Result<Self> {
        let mut builder = Self {
            pending: Vec::new(),
            preparer: config.preparer()?,
            views: config.views,
            specs: Vec::new(),
            state_dir: config.state,
            summary_lifetime: config.summary_lifetime,
            refreshed: false,
            is_served: false,
            #[cfg(feature = "network")]
            network: crate::net::Settings {
                config: config.network,
                identity: None,
                selection: config.offer,
            },
            limits: config.limits,
        };
        if !config.data.is_empty() {
            // Through the registry, so that a program without the files backend says what it lacks.
            let paths = config.data.iter().map(|path| path.to_string_lossy());
            let files = SourceSpec::new("file:").named("data");
            builder = builder.source(files.with_option("paths", paths.collect::<Vec<_>>()));
        }
        Ok(config.sources.into_iter().fold(builder, Self::source))
    }

    /// Adds a store, by its URL or a [`SourceSpec`].
    pub fn source(mut self, source: impl Into<SourceSpec>) -> Self {
        let source = source.into();
        // A second copy would have blank nodes of its own, and double their rows.
        if !self.specs.iter().any(|earlier| earlier.repeats(&source)) {
            self.specs.push(source);
        }
        self
    }

    /// Adds RDF files as one source, by a path or a [`Data`].
    #[cfg(feature = "files")]
    pub fn data(mut self, data: impl Into<Data>) -> Self {
        self.pending.push(data.into().into());
        self
    }

    /// Adds a backend that is open already, and need not be registered.
    pub fn backend(mut self, name: impl Into<String>, backend: Arc<dyn Backend>) -> Self {
        let open = move |_| ready(Ok(Member::new(Arc::clone(&backend))));
        self.pending.push(Pending::new(name.into(), open));
        self
    }

    /// Sets the rules and the entailment of every query.
    pub fn preparer(mut self, preparer: Preparer) -> Self {
        self.preparer = preparer;
        self
    }

    /// Publishes what the rules in `file` derive from the peer's own sources, as more of its data.
    pub fn views(mut self, file: impl Into<PathBuf>) -> Self {
        self.views.push(file.into());
        self
    }

    /// Sets the folder for the identity and caches. Without one, nothing is kept between runs.
    pub fn state_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.state_dir = Some(dir.into());
        self
    }

    /// Sets how long to trust the summary of a store that cannot tell whether it has changed.
    pub fn summary_lifetime(mut self, lifetime: Duration) -> Self {
        self.summary_lifetime = Some(lifetime);
        self
    }

    /// Says whether to drop the summaries that earlier runs have kept.
    pub fn refreshed(mut self, refreshed: bool) -> Self {
        self.refreshed = refreshed;
        self
    }

    /// Sets what queries, files and callers may take.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Opens all sources at once, within the deadline of `context`.
    ///
    /// If `context` allows partial answers, opening gets half of its time, and a source that fails
    /// to open counts as failed in each query until one finds that it opens.
    ///
    /// # Errors
    /// A fault in the configuration, or else the first source that fails, by name.
    pub async fn open(mut self, context: &Context) -> Result<Peer> {
        let peer = self.open_sources(context).await?;
        #[cfg(feature = "network")]
        let peer = context.run(self.connect(peer)).await?;
        Ok(peer)
    }

    /// Takes the sources and rules out of this builder, and opens a peer with them.
    pub(crate) async fn open_sources(&mut self, context: &Context) -> Result<Peer> {
        let views = crate::config::mappings::views(&self.views)?;
        let budget = Budget::new(self.limits);
        let context = &context.clone().with_budget(&budget);
        let mut pending = take(&mut self.pending);
        for spec in take(&mut self.specs) {
            let name = spec.name();
            if spec.has_own_name() && name.trim().is_empty() {
                return Err(spec.error(None, "its name is empty"));
            }
            if spec.has_own_name() && pending.iter().any(|other| other.name == name) {
                return Err(spec.error(None, "another source has the same name"));
            }
            pending.push(BackendChoice::new(spec, self.state_dir.as_deref())?.into());
        }
        if views.is_some() && pending.is_empty() {
            let cause = "`views` read the peer's own sources, and it has none";
            return Err(qel_backend::Error::config(cause).into());
        }
        for source in pending.iter_mut().filter(|_| self.is_served) {
            source.name = qel_backend::hide_folders(&source.name);
        }
        Pending::make_names_unique(&mut pending);
        let opened = try_join_all(pending.into_iter().map(|source| source.open(context))).await?;

        let (service_only, opened): (Vec<_>, Vec<_>) =
            opened.into_iter().partition(|(_, member)| member.is_service_only);
        let (sources, members) = opened.into_iter().unzip();
        let mut mediator = Mediator::new(sources);
        if let Some(dir) = &self.state_dir {
            mediator = mediator.with_state_dir(dir);
        }
        if let Some(lifetime) = self.summary_lifetime {
            mediator = mediator.with_summary_lifetime(lifetime);
        }
        if self.refreshed {
            mediator.forget_summaries();
        }
        self.preparer.set_limits(self.limits);
        let mut peer = Peer::new(mediator, members, take(&mut self.preparer), budget);
        peer.service_only = service_only.into();
        Ok(views.into_iter().fold(peer, Peer::with_views))
    }
}
