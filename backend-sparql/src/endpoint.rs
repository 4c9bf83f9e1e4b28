//! The backend.

use std::fmt;
use std::sync::Arc;

use qel_backend::{
    Backend, ChangeStream, Context, Freshness, Result, RowStream, SourceConfig, Translation,
    WriteReport, async_trait, blocking_stream,
};
use qel_model::{Capabilities, Query, Summary};

use crate::answer::Answer;
use crate::dialect::Dialect;
use crate::http::{Client, header};
use crate::options::Settings;
use crate::portions::Portions;
use crate::select::Select;
use crate::translate::translate;
use crate::{describe, update};

/// A SPARQL 1.1 endpoint.
pub struct Endpoint {
    client: Arc<Client>,
    dialect: Dialect,
    portions: Arc<Portions>,
}

impl Endpoint {
    /// Opens the endpoint of `source`, and asks it what it is unless the option `dialect` tells.
    ///
    /// # Errors
    /// When the URL or an option is wrong, or the endpoint does not answer.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let client = Arc::new(Client::new(Settings::of(source)?)?);
        let dialect = match client.settings.dialect {
            Some(dialect) => dialect,
            None => detect_dialect(&client, context).await?,
        };
        Ok(Self { client, dialect, portions: Arc::new(Portions::new(dialect)) })
    }

    /// Streams the rows that `fetch` adds to an answer with `width` columns.
    fn stream(
        &self,
        width: usize,
        context: &Context,
        fetch: impl FnOnce(&mut Answer<'_>) -> Result<()> + Send + 'static,
    ) -> RowStream {
        let (client, dialect, caller) = (Arc::clone(&self.client), self.dialect, context.clone());
        blocking_stream(context, move |sender| {
            let mut answer = Answer::new(&client, dialect, width, sender);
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
        self.dialect.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, self.dialect)?.translation())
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
        update::write(&self.client, self.dialect, changes, context).await?;
        Ok(WriteReport::default())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = qel_backend::redact(self.client.settings.query_url.as_str());
        f.debug_struct("Endpoint").field("url", &url).field("dialect", &self.dialect).finish()
    }
}

/// A proxy may hide Virtuoso's name, but not that its JSON has the keys of an early draft.
async fn detect_dialect(client: &Client, context: &Context) -> Result<Dialect> {
    let mut reply = client.query("SELECT (1 AS ?one) WHERE {}", context).await?;
    let is_named = header(&reply.response, "server").is_some_and(|name| name.contains("Virtuoso"));
    let start = context.run(async { Ok(reply.response.chunk().await.ok().flatten()) }).await?;
    let has_its_keys =
        String::from_utf8_lossy(&start.unwrap_or_default()).contains("\"distinct\": false");
    Ok(if is_named || has_its_keys { Dialect::Virtuoso } else { Dialect::Standard })
}
