//! The backend.

use std::fmt;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{
    Backend, ChangeStream, Context, Error, ErrorKind, Freshness, NativeQuery, Result, RowStream,
    SourceConfig, Translation, WriteReport, async_trait, blocking_stream, stream_of,
};
use qel_model::{Atom, Capabilities, Query, Summary};
use tokio_util::task::AbortOnDropHandle;

use crate::answer::{Answer, short_answer};
use crate::batches::BatchSize;
use crate::detection::DetectedDialect;
use crate::dialect::Dialect;
use crate::estimate::VoidSizes;
use crate::graphs::Graphs;
use crate::http::{Client, Reply};
use crate::native::NativeCheck;
use crate::options::Settings;
use crate::select::Select;
use crate::translate::translate;
use crate::{describe, estimate, native, update};

/// A SPARQL 1.1 endpoint.
pub struct Endpoint {
    server: Server,
    batch_size: Arc<BatchSize>,
    native_check: NativeCheck,
    pub(crate) void_sizes: VoidSizes,
}

/// What a stream needs of its endpoint.
#[derive(Clone)]
struct Server {
    client: Arc<Client>,
    detected: Arc<DetectedDialect>,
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
        let (native_check, void_sizes) = Default::default();
        Ok(Self { server: Server { client, detected }, batch_size, native_check, void_sizes })
    }

    pub(crate) fn client(&self) -> &Client {
        &self.server.client
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.server.detected.dialect
    }

    /// Streams the rows of `select`, none of which repeats another.
    pub(crate) fn select(&self, select: Select, context: &Context) -> RowStream {
        let (server, context) = (self.server.clone(), context.clone());
        let request = AbortOnDropHandle::new(tokio::spawn(async move {
            let reply = server.client.query(&select, &context).await.map_err(Error::from);
            Ok::<_, Error>(server.read(select, server.detected.confirm(reply)?, &context))
        }));
        let rows =
            async { request.await.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))? };
        stream::once(rows).try_flatten().boxed()
    }
}

impl Server {
    /// Streams the rows of `select`, whose first reply this is.
    fn read(&self, select: Select, reply: Reply, context: &Context) -> RowStream {
        let is_virtuoso = self.detected.dialect == Dialect::Virtuoso;
        if !is_virtuoso && let Some(rows) = short_answer(&select, &reply) {
            return stream_of(rows);
        }
        self.stream(select.columns.len(), context, move |answer| {
            if is_virtuoso && !select.is_native {
                answer.remove_repeats();
            }
            answer.add(&select, reply)
        })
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
}

#[async_trait]
impl Backend for Endpoint {
    fn capabilities(&self) -> Capabilities {
        self.dialect().capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, self.dialect(), &Graphs::assumed(self.client()))?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let graphs = Graphs::for_query(query, self.client(), context).await?;
        if self.batch_size.is_one_request(query) {
            return Ok(self.select(translate(query, self.dialect(), &graphs)?, context));
        }
        let (query, batch_size) = (query.clone(), Arc::clone(&self.batch_size));
        Ok(self.server.stream(query.goal.columns.len(), context, move |answer| {
            batch_size.fetch(&query, &graphs, answer)
        }))
    }

    fn keeps_spelling(&self) -> bool {
        false
    }

    async fn takes_native(&self, query: &NativeQuery, context: &Context) -> bool {
        query.language == crate::LANGUAGE
            && (query.is_addressed
                || self.native_check.passes(self.client(), self.dialect(), context).await)
    }

    async fn execute_native(
        &self,
        query: &NativeQuery,
        context: &Context,
    ) -> Result<Option<RowStream>> {
        let select = native::select(query);
        let reply = match self.client().query(&select, context).await.map_err(Error::from) {
            // The server may lack a function that a translation does without, as QLever lacks `sameTerm`.
            Err(error) if error.kind() == ErrorKind::Failed && !query.is_addressed => {
                return Ok(None);
            }
            reply => self.server.detected.confirm(reply)?,
        };
        Ok(Some(self.server.read(select, reply, context)))
    }

    async fn estimate_matches(
        &self,
        patterns: &[Atom],
        context: &Context,
    ) -> Result<Option<Vec<Option<u64>>>> {
        estimate::estimate(self, patterns, context).await.map(Some)
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        describe::describe(self, context).await
    }

    async fn freshness(&self, _: &Context) -> Result<Freshness> {
        Ok(Freshness::Unknown)
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        update::write(self.client(), self.dialect(), changes, context).await?;
        Ok(WriteReport::default())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = qel_backend::redact(self.client().settings.query_url.as_str());
        f.debug_struct("Endpoint").field("url", &url).field("dialect", &self.dialect()).finish()
    }
}
