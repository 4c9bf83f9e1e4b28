//! The backend over files.

use std::sync::Arc;

use qel_backend::{
    Backend, Context, Resident, Result, RowStream, Translation, async_trait, blocking_stream,
};
use qel_formats::rdf::{Progress, Report};
use qel_model::{Capabilities, Operator, Query, Summary};

use crate::Options;
use crate::snapshot::Watcher;

/// RDF files and folders as one source. Warnings about the files come with each answer, as notices.
pub struct Files {
    watcher: Arc<Watcher>,
    report: Report,
}

impl Files {
    /// Reads the files that `options` name.
    ///
    /// # Errors
    /// When an option is not valid, or a file is missing or malformed.
    pub async fn open(options: Options, context: &Context) -> Result<Self> {
        Self::open_with_progress(options, |_| {}, context).await
    }

    /// Like [`open`](Self::open), and tells `progress` how far reading has come.
    pub async fn open_with_progress(
        mut options: Options,
        progress: impl Fn(Progress) + Send + Sync + 'static,
        context: &Context,
    ) -> Result<Self> {
        options.limits = options.limits.or(*context.limits());
        let start = move |context: &Context| Watcher::start(options, &progress, context);
        let (watcher, report) = context.run_blocking(start).await?;
        Ok(Self { watcher: Arc::new(watcher), report })
    }

    /// What the files held when they were opened: the number of statements, prefixes and warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

#[async_trait]
impl Backend for Files {
    fn capabilities(&self) -> Capabilities {
        Capabilities::of_engine()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (watcher, query) = (Arc::clone(&self.watcher), query.clone());
        Ok(blocking_stream(context, move |sender| {
            watcher.current(sender.context())?.store.answer(&query, sender)
        }))
    }

    fn resident(&self, context: &Context) -> Option<Arc<dyn Resident>> {
        Some(self.watcher.current_if_ready(context)?.store.clone())
    }

    async fn explain(&self, query: &Query, context: &Context) -> Result<Vec<Operator>> {
        let (watcher, query) = (Arc::clone(&self.watcher), query.clone());
        context
            .run_blocking(move |context| watcher.current(context)?.store.explain(&query, context))
            .await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let watcher = Arc::clone(&self.watcher);
        context
            .run_blocking(move |context| Ok(Some(watcher.current(context)?.summary().clone())))
            .await
    }
}
