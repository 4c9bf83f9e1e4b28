//! Standing in for a source that failed to open, until it opens.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use qel_backend::{
    Backend, ChangeStream, Context, Error, ErrorKind, Freshness, Result, RowStream, Translation,
    WriteReport, async_trait,
};
use qel_mediator::{Mediator, Source};
use qel_model::{Capabilities, Query, Summary};
use tokio::sync::OnceCell;

use crate::open::Opener;

/// How long a failure is repeated before the store is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Until the store opens, every request fails with the cause, and the mediator treats it as failed.
pub(crate) struct Reopening {
    name: String,
    open: Opener,
    failure: Mutex<(Error, Instant)>,
    opened: OnceCell<Source>,
}

impl Reopening {
    pub(crate) fn new(name: String, open: Opener, cause: &crate::Error) -> Self {
        Self { name, open, failure: Mutex::new(failure(cause)), opened: OnceCell::new() }
    }

    async fn source(&self, context: &Context) -> Result<&Source> {
        let latest = || self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        let attempt = async || {
            if latest().1.elapsed() >= RETRY_INTERVAL {
                match (self.open)(context.clone()).await {
                    Ok(member) => return Ok(member.as_stored(&self.name)),
                    Err(cause) => *latest() = failure(&cause),
                }
            }
            Err(latest().0.clone())
        };
        context.run(self.opened.get_or_try_init(attempt)).await
    }
}

/// The error to repeat. Its kind tells the mediator not to retry, or to ask for less.
fn failure(cause: &crate::Error) -> (Error, Instant) {
    (Error::new(ErrorKind::Unavailable, cause.to_string()), Instant::now())
}

#[async_trait]
impl Backend for Reopening {
    /// The store's own are not known yet. Once it opens, a mediator around it does what it cannot.
    fn capabilities(&self) -> Capabilities {
        Mediator::new(Vec::new()).capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(match self.opened.get() {
            Some(_) => Translation::new("qel", qel_languages::qel::write(query)),
            None => Translation::new("text", "nothing: the source did not open"),
        })
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let mediator = Mediator::new(vec![self.source(context).await?.clone()]);
        // Never partial: only the outer mediator knows whether a missing source makes rows wrong.
        mediator.execute(query, &context.clone().with_partial_answers(false)).await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        self.source(context).await?.backend().describe(context).await
    }

    async fn freshness(&self, context: &Context) -> Result<Freshness> {
        self.source(context).await?.backend().freshness(context).await
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        self.source(context).await?.backend().write(changes, context).await
    }
}
