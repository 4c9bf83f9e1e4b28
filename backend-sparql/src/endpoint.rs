//! The backend.

use std::fmt;
use std::sync::Arc;

use qel_backend::{
    Backend, ChangeStream, Context, Freshness, Result, RowStream, SourceConfig, Translation,
    WriteReport, async_trait, blocking_stream,
};
use qel_model::{Capabilities, Query, Summary};

use crate::answer::Answer;
use crate::http::Client;
use crate::identity::Identity;
use crate::options::Settings;
use crate::portions::Portions;
use crate::select::Select;
use crate::translate::translate;
use crate::{describe, update};

/// A SPARQL 1.1 endpoint.
pub struct Endpoint {
    client: Arc<Client>,
    identity: Arc<Identity>,
    portions: Arc<Portions>,
}

impl Endpoint {
    /// Opens the endpoint of `source`, and asks it what it is unless the option `dialect` or the
    /// state folder tells.
    ///
    /// # Errors
    /// When the URL or an option is wrong, or the endpoint does not answer.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let client = Arc::new(Client::new(Settings::of(source)?)?);
        let identity = Arc::new(Identity::of(&client, source, context).await?);
        let portions = Arc::new(Portions::new(identity.dialect));
        Ok(Self { client, identity, portions })
    }

    /// Streams the rows that `fetch` adds to an answer with `width` columns.
    fn stream(
        &self,
        width: usize,
        context: &Context,
        fetch: impl FnOnce(&mut Answer<'_>) -> Result<()> + Send + 'static,
    ) -> RowStream {
        let (client, identity) = (Arc::clone(&self.client), Arc::clone(&self.identity));
        let caller = context.clone();
        blocking_stream(context, move |sender| {
            let mut answer = Answer::new(&client, &identity, width, sender);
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
        self.identity.dialect.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, self.identity.dialect)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (query, portions) = (query.clone(), Arc::clone(&self.portions));
        Ok(self.stream(query.goal.columns.len(), context, move |answer| {
            portions.fetch(&query, answer)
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
        update::write(&self.client, self.identity.dialect, changes, context).await?;
        Ok(WriteReport::default())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = qel_backend::redact(self.client.settings.query_url.as_str());
        f.debug_struct("Endpoint")
            .field("url", &url)
            .field("dialect", &self.identity.dialect)
            .finish()
    }
}
