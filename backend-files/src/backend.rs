//! The backend over files.

use std::ops::ControlFlow;
use std::sync::Arc;

use qel_backend::{
    Backend, BatchSender, Context, Error, ErrorKind, Result, RowStream, Translation, async_trait,
    blocking_stream,
};
use qel_engine::{Evaluation, Store};
use qel_model::{Capabilities, Query, Summary};
use qel_syntax::rdf::{Progress, Report};

use crate::Options;
use crate::error::engine_error;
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
        options: Options,
        progress: impl Fn(Progress) + Send + Sync + 'static,
        context: &Context,
    ) -> Result<Self> {
        let start = move |context: &Context| Watcher::start(options, &progress, context);
        let (watcher, report) = blocking(context, start).await?;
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
        Capabilities::all()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_syntax::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (watcher, query) = (Arc::clone(&self.watcher), query.clone());
        Ok(blocking_stream(context, move |sender| {
            evaluate(&watcher.current(sender.context())?.store, &query, sender)
        }))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let watcher = Arc::clone(&self.watcher);
        blocking(context, move |context| Ok(Some(watcher.current(context)?.summary().clone())))
            .await
    }
}

fn evaluate(store: &Store, query: &Query, sender: &BatchSender) -> Result<()> {
    let context = sender.context();
    let interrupt = || context.check().is_err();
    let mut sent = Ok(());
    Evaluation::new(store)
        .with_interrupt(&interrupt)
        .with_memory_limit(context.memory_limit().unwrap_or(usize::MAX))
        .run(query, &mut |rows| {
            sent = sender.send(rows);
            if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
        .map_err(|error| engine_error(error, context))?;
    sent
}

/// Runs `work` off the async threads.
async fn blocking<T: Send + 'static>(
    context: &Context,
    work: impl FnOnce(&Context) -> Result<T> + Send + 'static,
) -> Result<T> {
    let own = context.clone();
    let task = tokio::task::spawn_blocking(move || work(&own));
    context
        .run(async { task.await.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))? })
        .await
}
