//! A peer whose sources are open.

use std::fmt;
use std::sync::Arc;

use qel_backend::{Backend, Budget, ChangeStream, Context, ErrorKind, WriteReport};
use qel_formats::results::Format;
use qel_mapping::{Mapped, Mapping};
use qel_mediator::{Mediator, Mode, Plan, Source};
use qel_model::{Diagnostic, EncodedTerm, Feature, Limits, Prefixes, Row, RowBatch};
use qel_sparql::Output;

use crate::entailment::first_step;
use crate::open::{Member, in_source};
use crate::{Answer, Form, Input, PeerBuilder, Prepared, Preparer, Result, sparql};

/// Answers queries over the union of its sources. Clones are cheap, and share everything.
#[derive(Clone)]
pub struct Peer {
    mediator: Mediator,
    /// One for each of the mediator's sources, in their order.
    members: Arc<[Member]>,
    /// The sources that only `SERVICE` reaches.
    pub(crate) service_only: Arc<[(Source, Member)]>,
    /// The same sources with the views over them, as one source.
    viewed: Option<(Mediator, Mapping)>,
    preparer: Arc<Preparer>,
    budget: Budget,
    /// Updates take turns.
    pub(crate) updating: Arc<tokio::sync::Mutex<()>>,
    #[cfg(feature = "network")]
    pub(crate) joined: Option<Arc<crate::net::NetworkSources>>,
    /// Queries from others pass here, whichever way they arrive.
    #[cfg(any(feature = "http", feature = "network"))]
    pub(crate) admission: Arc<crate::admission::Admission>,
}

impl Peer {
    /// A builder without sources.
    pub fn builder() -> PeerBuilder {
        PeerBuilder::default()
    }

    pub(crate) fn new(
        mediator: Mediator,
        members: Vec<Member>,
        preparer: Preparer,
        budget: Budget,
    ) -> Self {
        Self {
            mediator,
            members: members.into(),
            service_only: Arc::default(),
            viewed: None,
            preparer: Arc::new(preparer),
            updating: Arc::default(),
            #[cfg(feature = "network")]
            joined: None,
            #[cfg(any(feature = "http", feature = "network"))]
            admission: Arc::new(crate::admission::Admission::new(budget.clone())),
            budget,
        }
    }

    pub(crate) fn with_views(self, views: Mapping) -> Self {
        let own = Source::new("views", Arc::new(self.mediator.clone()));
        let viewed = Source::new("views", Arc::new(Mapped::new(own, vec![views.clone()])));
        Self { viewed: Some((Mediator::new(vec![viewed]), views)), ..self }
    }

    /// The limits that the peer keeps to.
    pub fn limits(&self) -> &Limits {
        self.budget.limits()
    }

    /// `context`, held to the peer's limits.
    pub(crate) fn limited(&self, context: &Context) -> Context {
        context.clone().with_budget(&self.budget)
    }

    #[cfg(any(feature = "cli", feature = "http"))]
    pub(crate) fn preparer(&self) -> Arc<Preparer> {
        Arc::clone(&self.preparer)
    }

    /// Reads and checks a query, with the peer's rules.
    pub fn prepare(&self, input: impl Into<Input>) -> Result<Prepared> {
        self.preparer.prepare(input)
    }

    /// Prepares a query and starts to answer it.
    pub async fn query(&self, input: impl Into<Input>, context: &Context) -> Result<Answer> {
        self.execute(&self.prepare(input)?, context).await
    }

    /// Starts to answer a query. Give each one a `context` of its own, because it collects the notices.
    pub async fn execute(&self, prepared: &Prepared, context: &Context) -> Result<Answer> {
        let context = &self.limited(context);
        let tells_apart = prepared.provenance || prepared.mode != Mode::Union;
        if tells_apart {
            prepared.whole("telling the sources apart")?;
        }
        let mediator = self.mediator_for(prepared, tells_apart, context).await?;
        let query = self.entailed(prepared, context).await?;
        let mediator = mediator.with_native(prepared.native_for(&query));
        let query = self.completed(query, &prepared.services, &mediator, context).await?;
        let rows =
            sparql::converted(mediator.execute(&query, context).await?, &prepared.output, context);
        let columns = match prepared.output {
            Output::Rows => mediator.column_names(&prepared.query),
            _ => prepared.output.columns(&prepared.query),
        };
        Ok(Answer::new(columns, self.prefixes_for(prepared), rows, context).shaped_as(prepared))
    }

    /// Starts the answer that `format` writes: for a graph format and a query of rows, its [`graph`](Self::graph).
    pub async fn answer_in(
        &self,
        prepared: &Prepared,
        format: Format,
        context: &Context,
    ) -> Result<Answer> {
        if format.is_graph() && prepared.form != Form::Graph {
            self.graph(prepared, context).await
        } else {
            self.execute(prepared, context).await
        }
    }

    /// Starts to find the data's triples that support the answer, as rows of subject, property and object.
    ///
    /// # Errors
    /// Also when a `limit` keeps a row with a blank node that the sources would not know again.
    pub async fn graph(&self, prepared: &Prepared, context: &Context) -> Result<Answer> {
        let context = &self.limited(context);
        prepared.whole("the answer graph")?;
        let mediator =
            self.all_sources(prepared.mode != Mode::Union, context).await?.with_mode(prepared.mode);
        let query = sparql::with_now(self.entailed(prepared, context).await?);
        let mut kept = None;
        if query.goal.limit.is_some() || query.goal.offset > 0 {
            let rows = kept.insert(first_step(&mediator, &query, context).await?);
            let mut cells = rows.iter().flat_map(RowBatch::rows).flat_map(Row::cells).flatten();
            let knows_labels = Backend::capabilities(&mediator).has(Feature::StableBlankNodes);
            if cells.any(EncodedTerm::is_blank) && !knows_labels {
                let message =
                    "a row has a blank node, which these sources cannot be asked about again";
                let hint = "drop `limit` and `offset`, or leave the blank node's column out";
                return Err(Diagnostic::new(message, &query.goal.span).with_hint(hint).into());
            }
        }
        let graph = qel_rules::answer_graph(&query, kept.as_deref());
        let rows = mediator.execute(&graph, context).await?;
        Ok(Answer::new(graph.column_names(), self.prefixes_for(prepared), rows, context))
    }

    /// What each source would be sent, and what stays here.
    pub async fn explain(&self, prepared: &Prepared, context: &Context) -> Result<Plan> {
        let context = &self.limited(context);
        let query = self.entailed(prepared, context).await?;
        let mediator = self
            .mediator_for(prepared, true, context)
            .await?
            .with_native(prepared.native_for(&query));
        let mut query = sparql::with_now(query);
        for service in &*prepared.services {
            service.fill_in(query.to_mut(), None);
        }
        let plan = mediator.explain(&query, context).await?;
        Ok(sparql::with_own_operators(plan, prepared))
    }

    /// Runs the query, and returns its plan with the requests, rows, bytes and time of each source.
    pub async fn analyze(&self, prepared: &Prepared, context: &Context) -> Result<Plan> {
        let context = &self.limited(context);
        let query = self.entailed(prepared, context).await?;
        let mediator = self
            .mediator_for(prepared, true, context)
            .await?
            .with_native(prepared.native_for(&query));
        let query = self.completed(query, &prepared.services, &mediator, context).await?;
        let plan = mediator.analyze(&query, context).await?;
        Ok(sparql::with_own_operators(plan, prepared))
    }

    /// Applies `changes` to the source called `name`: all of them or, after any error, none.
    ///
    /// # Errors
    /// Also when the source is not [writable](crate::SourceSpec::writable).
    pub async fn write(
        &self,
        name: &str,
        changes: ChangeStream,
        context: &Context,
    ) -> Result<WriteReport> {
        let context = &self.limited(context);
        let written = match self.member(name)? {
            member if member.writable => member.backend.write(changes, context).await,
            _ => Err(qel_backend::Error::new(ErrorKind::Denied, "it is not marked writable")),
        };
        // A write that failed on its way back may still have been made.
        self.refresh();
        Ok(written.map_err(|error| in_source(name, error))?)
    }

    /// Forgets what is known about the sources' contents, so that the next query asks them again.
    pub fn refresh(&self) {
        self.mediator.forget_summaries();
    }

    /// The peer's own sources with its views, without the network, as a source for another peer.
    pub fn to_backend(&self) -> Arc<dyn Backend> {
        Arc::new(self.mediator().clone())
    }

    /// The peer's own sources with its views.
    pub(crate) fn mediator(&self) -> &Mediator {
        self.viewed.as_ref().map_or(&self.mediator, |(viewed, _)| viewed)
    }

    /// Closes the connections, but leaves the data in memory to the end of the process, which frees it faster.
    #[cfg(feature = "cli")]
    pub(crate) fn close_for_exit(self) {
        for member in self.members.iter().filter(|member| member.in_memory) {
            std::mem::forget(Arc::clone(&member.backend));
        }
    }

    pub(crate) fn member(&self, name: &str) -> qel_backend::Result<&Member> {
        let mut members = self.mediator.sources().iter().zip(&*self.members);
        let found = members.find(|(source, _)| source.name() == name).map(|(_, member)| member);
        let unknown = || qel_backend::Error::config("the peer has no source of this name");
        found.ok_or_else(|| in_source(name, unknown()))
    }

    /// The only source, without its mappings.
    #[cfg(feature = "network")]
    pub(crate) fn sole_store(&self) -> Option<Source> {
        let ([only], [source]) = (&self.members[..], self.mediator.sources()) else { return None };
        Some(only.as_stored(source.name()))
    }

    /// The mappings of all sources, and then the views.
    #[cfg(feature = "network")]
    pub(crate) fn mappings(&self) -> Vec<Mapping> {
        let views = self.viewed.iter().map(|(_, views)| views);
        self.members.iter().flat_map(|member| &member.mappings).chain(views).cloned().collect()
    }

    /// Whether qel, in this process or another, can write to one of the sources.
    #[cfg(feature = "network")]
    pub(crate) fn can_be_written_to(&self) -> bool {
        self.members.iter().any(|member| member.writable || member.backend.replicable().is_some())
    }

    /// A peer of the source called `name` as it is stored, without rules, mappings or summaries.
    pub(crate) fn alone(&self, name: &str) -> qel_backend::Result<Self> {
        let member = self.member(name)?;
        let source = member.as_stored(name);
        let endpoint = member.endpoint.clone();
        let members = vec![Member { endpoint, ..Member::new(Arc::clone(&member.backend)) }];
        Ok(Self::new(
            Mediator::new(vec![source]),
            members,
            Preparer::default(),
            self.budget.clone(),
        ))
    }

    #[cfg(any(feature = "http", feature = "network"))]
    pub(crate) fn writable_sources(&self) -> impl Iterator<Item = &str> {
        let members = self.mediator.sources().iter().zip(&*self.members);
        members.filter(|(_, member)| member.writable).map(|(source, _)| source.name())
    }

    /// The source that a `SERVICE` clause means by `iri`: its endpoint, its name, or `source:` and its name.
    pub(crate) fn source_at(&self, iri: &str) -> Option<Source> {
        let is_meant = |(source, member): &(&Source, &Member)| {
            member.endpoint.as_deref() == Some(iri)
                || source.name() == iri.strip_prefix("source:").unwrap_or(iri)
        };
        self.service_sources().find(is_meant).map(|(source, _)| source.clone())
    }

    /// The URL of each source that is a SPARQL endpoint.
    pub(crate) fn endpoint_iris(&self) -> impl Iterator<Item = &str> {
        self.service_sources().filter_map(|(_, member)| member.endpoint.as_deref())
    }

    fn service_sources(&self) -> impl Iterator<Item = (&Source, &Member)> {
        let apart = self.service_only.iter().map(|(source, member)| (source, member));
        self.mediator.sources().iter().zip(&*self.members).chain(apart)
    }

    /// Whether this process reads all of the peer's own sources itself.
    pub(crate) fn is_all_local(&self) -> bool {
        self.members.iter().all(|member| member.is_local)
    }

    /// The sources that this process reads itself.
    pub(crate) fn local_mediator(&self) -> Mediator {
        if self.is_all_local() {
            return self.mediator.clone();
        }
        let members = self.mediator.sources().iter().zip(&*self.members);
        Mediator::new(
            members
                .filter(|(_, member)| member.is_local)
                .map(|(source, _)| source.clone())
                .collect(),
        )
    }

    /// The peer's own sources and its network, where `apart` makes each provider a source.
    #[cfg_attr(not(feature = "network"), allow(unused_variables))]
    pub(crate) async fn all_sources(&self, apart: bool, context: &Context) -> Result<Mediator> {
        #[cfg(feature = "network")]
        if let Some(joined) = &self.joined {
            return Ok(joined.mediator(apart, context).await?);
        }
        Ok(self.mediator().clone())
    }

    async fn mediator_for(
        &self,
        prepared: &Prepared,
        apart: bool,
        context: &Context,
    ) -> Result<Mediator> {
        let mediator = self.all_sources(apart, context).await?;
        Ok(mediator.with_mode(prepared.mode).with_provenance(prepared.provenance))
    }

    /// The query's prefixes, and those of the data that it leaves free.
    fn prefixes_for(&self, prepared: &Prepared) -> Prefixes {
        self.add_prefixes(prepared.query.prefixes.clone())
    }

    /// `prefixes`, and those of the data that they leave free.
    pub(crate) fn add_prefixes(&self, mut prefixes: Prefixes) -> Prefixes {
        for (prefix, namespace) in self.members.iter().flat_map(|member| &member.prefixes) {
            if !prefixes.iter().any(|(name, iri)| name == prefix || iri == namespace) {
                prefixes.insert(prefix, namespace);
            }
        }
        prefixes
    }
}

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peer").field("sources", &self.mediator.sources()).finish_non_exhaustive()
    }
}
