//! The backend.

use std::fmt;
use std::sync::Arc;

use qel_backend::{
    Backend, ChangeStream, Context, Freshness, Result, RowStream, SourceConfig, Translation,
    WriteReport, async_trait, blocking_stream,
};
use qel_model::{Capabilities, Query, Summary};

use crate::answer::Answer;
use crate::batches::BatchSize;
use crate::detection::DetectedDialect;
use crate::http::Client;
use crate::options::Settings;
use crate::select::Select;
use crate::translate::translate;
use crate::{describe, update};

/// A SPARQL 1.1 endpoint.
pub struct Endpoint {
    client: Arc<Client>,
    detected: Arc<DetectedDialect>,
    batch_size: Arc<BatchSize>,
}

impl Endpoint {
    /// Opens the endpoint of `source`, and asks it what it is unless the option `dialect` or the
    /// state folder tells.
    ///
    /// # Errors
    /// When the URL or an option is wrong, or the endpoint does not answer.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let client = Arc::new(Client::new(Settings::of(source)?)?);
        let detected = Arc::new(DetectedDialect::of(&client, source, context).await?);
        let batch_size = Arc::new(BatchSize::new(detected.dialect));
        Ok(Self { client, detected, batch_size })
    }

    /// Streams the rows that `fetch` adds to an answer with `width` columns.
    fn stream(
        &self,
        width: usize,
        context: &Context,
        fetch: impl FnOnce(&mut Answer<'_>) -> Result<()> + Send + 'static,
    ) -> RowStream {
        let (client, detected) = (Arc::clone(&self.client), Arc::clone(&self.detected));
        let caller = context.clone();
        blocking_stream(context, move |sender| {
            let mut answer = Answer::new(&client, &detected, width, sender);
            let fetched = fetch(&mut answer);
            caller.add_received(usize::try_from(sender.context().received()).unwrap_or(usize::MAX));
            fetched.and_then(|()| answer.finish())
        })
    }

    pub(crate) fn select(&self, select: Select, context: &Context) -> RowStream {
        self.stream(select.columns.len(), context, move |answer| {
            answer.add(&select, answer.request(&select)?)
        })
    }
}

#[async_trait]
impl Backend for Endpoint {
    fn capabilities(&self) -> Capabilities {
        self.detected.dialect.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, self.detected.dialect)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (query, batch_size) = (query.clone(), Arc::clone(&self.batch_size));
        Ok(self.stream(query.goal.columns.len(), context, move |answer| {
            batch_size.fetch(&query, answer)
        }))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        if self.client.settings.describe {
            describe::describe(self, context).await
        } else {
            Ok(None)
        }
    }

    async fn freshness(&self, _: &Context) -> Result<Freshness> {
        Ok(Freshness::Unknown)
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        update::write(&self.client, self.detected.dialect, changes, context).await?;
        Ok(WriteReport::default())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = qel_backend::redact(self.client.settings.query_url.as_str());
        f.debug_struct("Endpoint")
            .field("url", &url)
            .field("dialect", &self.detected.dialect)
            .finish()
    }
}
