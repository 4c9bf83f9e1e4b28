//! One query, asked of many sources.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use qel_backend::{
    Backend, ChangeStream, Context, Error, ErrorKind, NativeQuery, Result, RowStream, Translation,
    WriteReport, async_trait,
};
use qel_model::{Arg, Capabilities, Feature, Literal, Output, Query, Summary};

use crate::explain::{Knowledge, Outcome};
use crate::failure::name_source;
use crate::native::NativeRequest;
use crate::plan::{Planner, Program};
use crate::run::{Run, count_rows, crashed};
use crate::statistics::{Statistics, SummaryCache, merged_summary};
use crate::{Plan, Source, provenance};

/// Answers queries from its sources. Clones are cheap, and share the sources.
#[derive(Debug, Clone)]
pub struct Mediator {
    sources: Arc<[Source]>,
    cache: SummaryCache,
    mode: Mode,
    provenance: bool,
    native: Option<Arc<NativeQuery>>,
}

/// What a query is asked of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// The union of all sources' triples, as if they were in one store.
    #[default]
    Union,
    /// Each source alone. The rows are merged, and no join crosses sources.
    Each,
}

/// A query that is planned and ready to run.
struct Prepared {
    program: Program,
    knowledge: Vec<Knowledge>,
    run: Arc<Run>,
}

impl Mediator {
    /// A mediator over the union of `sources`, which keeps summaries only in memory.
    pub fn new(sources: Vec<Source>) -> Self {
        Self {
            sources: sources.into(),
            cache: SummaryCache::default(),
            mode: Mode::Union,
            provenance: false,
            native: None,
        }
    }

    /// Asks `sources` instead, with the same settings.
    #[must_use]
    pub fn with_sources(mut self, sources: Vec<Source>) -> Self {
        self.sources = sources.into();
        self
    }

    /// Keeps the summaries of the sources that have a cache key in a subfolder of `dir`.
    #[must_use]
    pub fn with_state_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.cache.state_dir = Some(dir.into().into());
        self
    }

    /// Trusts for `lifetime` the summary of a source that cannot tell whether it has changed.
    ///
    /// By default such a source is probed for each query, and no query waits for its summary.
    #[must_use]
    pub fn with_summary_lifetime(mut self, lifetime: Duration) -> Self {
        self.cache.lifetime = Some(lifetime);
        self
    }

    /// Sets what queries are asked of.
    #[must_use]
    pub fn with_mode(mut self, mode: Mode) -> Self {
        self.mode = mode;
        self
    }

    /// Says whether answers get a last column with the names of the sources that each row came from.
    #[must_use]
    pub fn with_provenance(mut self, provenance: bool) -> Self {
        self.provenance = provenance;
        self
    }

    /// Gives the text that the next query was lowered from. A source that answers the whole query
    /// alone, and speaks that language, is sent the text instead of a translation.
    #[must_use]
    pub fn with_native(mut self, native: Option<Arc<NativeQuery>>) -> Self {
        self.native = native;
        self
    }

    /// The sources.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// The names of the columns that [`execute`](Self::execute) gives for `query`.
    pub fn column_names(&self, query: &Query) -> Vec<String> {
        let mut names = query.column_names();
        names.extend(self.provenance.then(|| provenance::column_name(query)));
        names
    }

    /// Streams the answer to `query`, which has passed [`qel_rules::check`].
    ///
    /// Dropping the stream stops every request. Once it has ended, `context` has all its notices.
    ///
    /// # Errors
    /// Here or in the stream: a source that fails, by name, unless `context` allows a partial answer.
    pub async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        if let ([only], false) = (&self.sources[..], self.provenance)
            && let Some(rows) = crate::direct::execute(only, query, context).await
        {
            return rows;
        }
        let (native, prepared) = self.choose(query, context).await?;
        if let Some(native) = native
            && let Some(rows) = native.execute(context).await?
        {
            return Ok(rows);
        }
        Ok(self.rows(query, &self.prepare_unless(prepared, query, context).await?, context))
    }

    /// Plans `query` without running it. Sources may still be described or probed.
    ///
    /// # Errors
    /// A source that fails meanwhile, unless `context` allows a partial answer.
    pub async fn explain(&self, query: &Query, context: &Context) -> Result<Plan> {
        let (native, prepared) = self.choose(query, context).await?;
        if let Some(native) = native {
            return Ok(native.plan(&self.sources, prepared.map(|it| it.knowledge), None));
        }
        let Prepared { program, knowledge, run } =
            self.prepare_unless(prepared, query, context).await?;
        run.report_missing(context);
        crate::explain::operators::collect(&program, &self.sources, context).await?;
        Plan::of(&program, &self.sources, &knowledge, None)
    }

    /// Runs `query`, drops its rows, and returns its plan with what each source cost.
    ///
    /// # Errors
    /// Those of [`execute`](Self::execute).
    pub async fn analyze(&self, query: &Query, context: &Context) -> Result<Plan> {
        let started = Instant::now();
        let (native, prepared) = self.choose(query, context).await?;
        if let Some(native) = native
            && let Some(usage) = native.measure(context).await?
        {
            let outcome = Outcome { rows: usage.rows, time: started.elapsed() };
            return Ok(native.plan(
                &self.sources,
                prepared.map(|it| it.knowledge),
                Some((usage, outcome)),
            ));
        }
        let prepared = self.prepare_unless(prepared, query, context).await?;
        let context = &context.clone().with_profiler(qel_backend::Profiler::default());
        let rows = count_rows(self.rows(query, &prepared, context)).await?;
        let outcome = Outcome { rows, time: started.elapsed() };
        let mut plan =
            Plan::of(&prepared.program, &self.sources, &prepared.knowledge, Some(outcome))?;
        for (index, source) in plan.sources.iter_mut().enumerate() {
            source.usage = Some(prepared.run.usage(index));
        }
        Ok(plan)
    }

    /// Whether no source has a triple with any of `properties`, as far as that is known at once.
    pub fn is_known_to_lack(&self, properties: &[impl AsRef<str>], context: &Context) -> bool {
        self.sources.iter().all(|source| {
            let resident = source.backend().resident(context);
            resident
                .is_some_and(|store| !properties.iter().any(|it| store.has_property(it.as_ref())))
        })
    }

    /// Drops every kept summary, so that the next query sees the sources as they are.
    pub fn forget_summaries(&self) {
        self.sources.iter().for_each(|source| self.cache.forget(source));
    }

    /// The request that sends the user's own text, if there can be one, and the plan that was needed to tell.
    async fn choose(
        &self,
        query: &Query,
        context: &Context,
    ) -> Result<(Option<NativeRequest<'_>>, Option<Prepared>)> {
        let is_plain = self.mode == Mode::Union && !self.provenance && !context.allows_partial();
        let Some(native) = self.native.as_deref().filter(|_| is_plain) else {
            return Ok((None, None));
        };
        if self.sources.len() == 1 {
            return Ok((NativeRequest::offer(native, &self.sources, 0, context).await, None));
        }
        let prepared = self.prepare(query, context).await?;
        let Some(index) = prepared.program.only_source() else { return Ok((None, Some(prepared))) };
        Ok((NativeRequest::offer(native, &self.sources, index, context).await, Some(prepared)))
    }

    async fn prepare_unless(
        &self,
        done: Option<Prepared>,
        query: &Query,
        context: &Context,
    ) -> Result<Prepared> {
        match done {
            Some(prepared) => Ok(prepared),
            None => self.prepare(query, context).await,
        }
    }

    async fn prepare(&self, query: &Query, context: &Context) -> Result<Prepared> {
        let mut query = qel_rules::normalize(query);
        if self.sources.len() > 1 && names_a_blank_node(&query) {
            let message =
                "a blank node's label means nothing across sources, so a query cannot use one";
            return Err(Error::new(ErrorKind::Query, message));
        }
        if self.provenance {
            provenance::check_size(&query, context.limits())?;
        }
        let Statistics { catalog, knowledge, missing } =
            Statistics::for_query(&query, &self.sources, &self.cache, context).await?;
        let mediator = self.clone();
        let planning = tokio::task::spawn_blocking(move || {
            if mediator.provenance {
                query = provenance::rewrite(&query);
            }
            let planner = Planner { sources: &mediator.sources, catalog: &catalog };
            match mediator.mode {
                Mode::Each if mediator.sources.len() > 1 => planner.each(&query),
                _ => planner.union(&query),
            }
        });
        let program =
            context.run(async { planning.await.map_err(|panic| crashed(&panic)) }).await?;
        let run = Run::new(&program, &self.sources, &self.cache, missing);
        Ok(Prepared { program, knowledge, run })
    }

    fn rows(&self, query: &Query, prepared: &Prepared, context: &Context) -> RowStream {
        let rows = prepared.run.rows(&prepared.program, context);
        if self.provenance { provenance::gather(rows, query.goal.clone(), context) } else { rows }
    }
}

/// A mediator is itself a source, so mediators compose.
#[async_trait]
impl Backend for Mediator {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::of_engine();
        if !matches!(&self.sources[..], [only] if only.has(Feature::StableBlankNodes)) {
            capabilities.features.remove(&Feature::StableBlankNodes);
        }
        capabilities
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        Self::execute(&self.clone().with_provenance(false), query, context).await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let context = context.clone().with_partial_answers(false);
        merged_summary(&self.sources, &self.cache, &context).await
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        let [source] = &self.sources[..] else {
            return Err(Error::unsupported("a write needs exactly one source"));
        };
        let report = source.backend().write(changes, context).await;
        self.forget_summaries();
        report.map_err(|error| name_source(source, &error))
    }
}

/// Whether `query` has a blank node as a constant.
pub fn names_a_blank_node(query: &Query) -> bool {
    let is_blank = |arg: &Arg| arg.term().is_some_and(|term| term.is_blank_node());
    let mut outputs = query.rules.iter().flat_map(|rule| &rule.head).chain(query.goal.outputs());
    let mut found = outputs.any(|output| matches!(output, Output::Arg(arg) if is_blank(arg)));
    for literal in query.bodies().flatten() {
        literal.walk(&mut |literal| {
            found |= match literal {
                Literal::Atom(atom) | Literal::Optional(atom) => atom.args.iter().any(is_blank),
                Literal::Builtin(call) => {
                    call.left.args().into_iter().chain(call.right.args()).any(is_blank)
                }
                Literal::Table(table) => table.rows.rows().any(crate::run::has_blank),
                _ => false,
            };
        });
    }
    found
}
