//! A backend, as the mediator knows it.

use std::fmt;
use std::sync::Arc;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qel_backend::{Backend, ErrorKind};
use qel_model::oxrdf::NamedNode;
use qel_model::{Capabilities, Feature, Literal, Query, Summary, Support};
use qel_rules::needs;

use crate::locality::Contents;
use crate::pattern::{atoms, untraced};
use crate::statistics::SourceMemory;

/// A backend with a name. Clones share what has been learnt about its contents, so keep one
/// between queries.
#[derive(Clone)]
pub struct Source {
    name: Arc<str>,
    backend: Arc<dyn Backend>,
    capabilities: Arc<Capabilities>,
    /// Whether the user has taken away some of the backend's capabilities.
    pub(crate) is_narrowed: bool,
    pub(crate) cache_key: Option<Arc<str>>,
    pub(crate) declared: Option<Arc<Contents>>,
    pub(crate) memory: Arc<SourceMemory>,
}

impl Source {
    /// `name` appears in errors, plans and provenance, so it must hold no secret.
    pub fn new(name: impl Into<String>, backend: Arc<dyn Backend>) -> Self {
        Self {
            name: name.into().into(),
            capabilities: Arc::new(backend.capabilities()),
            backend,
            is_narrowed: false,
            cache_key: None,
            declared: None,
            memory: Arc::default(),
        }
    }

    /// Sends the backend only what `capabilities` also allow. It keeps [`Feature::Quads`], because
    /// the engine cannot make up for that: only the store knows each triple's graph.
    #[must_use]
    pub fn narrowed(mut self, capabilities: &Capabilities) -> Self {
        let allowed = capabilities.clone().with_features([Feature::Quads]);
        self.capabilities = Arc::new(self.capabilities.intersection(&allowed));
        self.is_narrowed = true;
        self
    }

    /// Lets the source's summary be kept on disk, under a hash of `key`.
    ///
    /// The key is all that decides which data the backend sees, such as its URL, user and graphs,
    /// but no password.
    #[must_use]
    pub fn with_cache_key(mut self, key: impl Into<String>) -> Self {
        self.cache_key = Some(key.into().into());
        self
    }

    /// Says what the source holds, so that the backend is never asked to describe itself.
    #[must_use]
    pub fn with_summary(mut self, summary: Arc<Summary>) -> Self {
        self.declared = Some(Arc::new(Contents::summarised(summary)));
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The backend.
    pub fn backend(&self) -> &Arc<dyn Backend> {
        &self.backend
    }

    /// What the backend can do and is allowed to.
    pub fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    /// The fourth term of `qel:quad`, for a backend that has none of its own.
    pub(crate) fn iri(&self) -> NamedNode {
        source_iri(self.name())
    }

    /// The source's contents, if the engine holds them in memory and may be sent any query.
    pub(crate) fn resident(
        &self,
        context: &qel_backend::Context,
    ) -> Option<Arc<dyn qel_backend::Resident>> {
        self.backend.resident(context).filter(|_| !self.is_narrowed && self.declared.is_none())
    }

    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.capabilities.has(feature)
    }

    /// Whether the backend gives exactly the rows of `query`.
    pub(crate) fn answers(&self, query: &Query) -> bool {
        self.capabilities.lacks(&needs(query)).is_empty() && self.translates(query)
    }

    /// Whether the backend gives the rows of `query`, and others only for an inexact filter
    /// that stands directly in the goal.
    pub(crate) fn approximates(&self, query: &Query) -> bool {
        let mut exact = query.clone();
        exact.goal.body.retain(|literal| !self.is_inexact(literal));
        let mut needed = needs(query);
        let exact = needs(&exact);
        (needed.builtins, needed.functions) = (exact.builtins, exact.functions);
        self.capabilities.lacks(&needed).is_empty() && self.translates(query)
    }

    /// Whether the backend takes `query`, which was made from ones that it takes, with no new filter.
    pub(crate) fn takes_variant(&self, query: &Query) -> bool {
        let mut needed = needs(query);
        needed.builtins.clear();
        needed.functions.clear();
        self.capabilities.lacks(&needed).is_empty() && self.translates(query)
    }

    /// Whether `literal` is a filter that the backend may let too many rows through.
    pub(crate) fn is_inexact(&self, literal: &Literal) -> bool {
        let support = match literal {
            Literal::Builtin(call) => self.capabilities.support(call.builtin),
            Literal::Condition(condition) => self.capabilities.expression_support(condition),
            _ => None,
        };
        support == Some(Support::Inexact)
    }

    /// Any other error than a refusal is left for the request itself to report.
    fn translates(&self, query: &Query) -> bool {
        atoms(query).all(|atom| untraced(&atom.predicate).is_none())
            && !self.backend.translate(query).is_err_and(|e| e.kind() == ErrorKind::Unsupported)
    }
}

/// The IRI by which queries name the source called `name`.
pub fn source_iri(name: &str) -> NamedNode {
    NamedNode::new(name).unwrap_or_else(|_| {
        let name = utf8_percent_encode(name, NON_ALPHANUMERIC);
        NamedNode::new_unchecked(format!("urn:qel:source:{name}"))
    })
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
