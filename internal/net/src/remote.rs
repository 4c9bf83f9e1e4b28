//! Another peer as a backend.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use qel_backend::model::{Capabilities, Feature, Query, RowBatch, Summary};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Result, RowStream, Standing, Translation,
    async_trait,
};

use crate::contact::Contact;
use crate::topology::Route;
use crate::wire::{
    Advertisement, Channel, Frame, Head, QueryRequest, Reply, Request, Scope, printable,
};
use crate::{MissingPeer, Network, Offer};

pub(crate) struct RemoteBackend {
    network: Network,
    destination: Destination,
}

enum Destination {
    /// A hub, asked for all that it can reach.
    Hub(Arc<Contact>),
    /// A provider, asked for its own data.
    Provider { routes: Vec<Route>, card: Arc<Advertisement> },
}

impl RemoteBackend {
    pub(crate) fn hub(network: &Network, contact: Arc<Contact>) -> Self {
        Self { network: network.clone(), destination: Destination::Hub(contact) }
    }

    pub(crate) fn provider(
        network: &Network,
        routes: Vec<Route>,
        card: Arc<Advertisement>,
    ) -> Self {
        Self { network: network.clone(), destination: Destination::Provider { routes, card } }
    }

    fn offer(&self) -> Option<&Offer> {
        match &self.destination {
            Destination::Hub(_) => None,
            Destination::Provider { card, .. } => card.offer.as_ref(),
        }
    }

    /// Sends `query`, and waits until it is accepted.
    async fn ask(&self, query: &Query, context: &Context) -> Result<Channel> {
        let shared = &self.network.0;
        let timeout_ms = context.remaining().map(Reply::millis);
        let mut ask =
            QueryRequest { timeout_ms, via: context.via().to_vec(), ..QueryRequest::default() };
        let (routes, card) = match &self.destination {
            Destination::Provider { routes, card } => (routes, card),
            Destination::Hub(hub) => {
                // Only a hub may give a partial answer, since only the planner can tell whether a gap makes rows wrong.
                ask.allow_partial = context.allows_partial();
                let head = Head { route: Vec::new(), request: Request::Query(ask) };
                let channel = hub.connect(&shared.transport).await?.request(&head).await?;
                return send(channel, query).await;
            }
        };
        (ask.scope, ask.run) = (Scope::Own, Some(card.run));
        try_routes(routes, |route| {
            let request = Request::Query(ask.clone());
            async move { send(shared.request(route, request).await?, query).await }
        })
        .await
    }
}

/// The outcome of `attempt` by the first of `routes` that is available.
async fn try_routes<'a, T, Attempt: Future<Output = Result<T>>>(
    routes: &'a [Route],
    attempt: impl Fn(&'a Route) -> Attempt,
) -> Result<T> {
    let mut failure = Error::new(ErrorKind::Unavailable, "no hub leads to it");
    for route in routes {
        match attempt(route).await {
            Err(error) if error.kind() == ErrorKind::Unavailable => failure = error,
            outcome => return outcome,
        }
    }
    Err(failure)
}

#[async_trait]
impl Backend for RemoteBackend {
    fn capabilities(&self) -> Capabilities {
        self.offer().map(|offer| offer.capabilities.clone()).unwrap_or_else(|| {
            // A hub's members, and so its labels, can change between two requests.
            let mut all = Capabilities::all();
            all.features.remove(&Feature::StableBlankNodes);
            all
        })
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        // The receiver bounds nesting. What it would refuse is better sent in smaller parts.
        if serde_json::from_slice::<Query>(&encode(query)?)
            .is_err_and(|error| error.to_string().starts_with("recursion limit"))
        {
            return Err(Error::unsupported("the query nests too deeply for one message"));
        }
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let channel = context.run(self.ask(query, context)).await?;
        let answer =
            Answer { channel, width: query.goal.columns.len(), count: 0, context: context.clone() };
        let rows = stream::try_unfold(answer, |mut answer| async move {
            let context = answer.context.clone();
            Ok(context.run(answer.next()).await?.map(|rows| (rows, answer)))
        });
        Ok(rows.boxed())
    }

    async fn describe(&self, _: &Context) -> Result<Option<Summary>> {
        Ok(self.offer().and_then(|offer| offer.summary.as_deref().cloned()))
    }

    async fn standing(&self, context: &Context) -> Result<Standing> {
        let Destination::Provider { routes, .. } = &self.destination else {
            return Ok(Standing::default());
        };
        let asking = try_routes(routes, |route| async move {
            let mut channel = self.network.0.request(route, Request::Position).await?;
            let Reply::Standing { position, age_ms } = channel.receiver.reply().await? else {
                return Err(channel.receiver.unexpected("a reply that is no position"));
            };
            let mut standing = Standing::default();
            (standing.position, standing.age) = (position, age_ms.map(Duration::from_millis));
            Ok(standing)
        });
        context.run(asking).await
    }
}

fn encode(query: &Query) -> Result<Vec<u8>> {
    serde_json::to_vec(query).map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))
}

async fn send(mut channel: Channel, query: &Query) -> Result<Channel> {
    match channel.ask(&Frame::Query(encode(query)?)).await? {
        Reply::Columns(names) if names.len() == query.goal.columns.len() => Ok(channel),
        _ => Err(channel.receiver.unexpected("an answer to another question")),
    }
}

/// An answer on its way in. Dropping it resets the stream, which cancels the query.
struct Answer {
    channel: Channel,
    width: usize,
    count: u64,
    context: Context,
}

impl Answer {
    async fn next(&mut self) -> Result<Option<RowBatch>> {
        let receiver = &mut self.channel.receiver;
        loop {
            let reply = receiver.reply().await?;
            self.context.add_received(receiver.take_received());
            match reply {
                Reply::Rows(rows) if rows.width() == self.width => {
                    self.count += rows.len() as u64;
                    return Ok(Some(rows));
                }
                Reply::End { count } if count == self.count => return Ok(None),
                Reply::Notice(Notice::Warning(text)) => {
                    self.context.notify(Notice::Warning(printable(&text, 4096)));
                }
                Reply::Notice(Notice::Partial { source, cause, rows_may_be_wrong })
                    if self.context.allows_partial() =>
                {
                    let (source, cause) = (printable(&source, 4096), printable(&cause, 4096));
                    self.context.notify(Notice::Partial { source, cause, rows_may_be_wrong });
                }
                _ => return Err(receiver.unexpected("an answer that does not add up")),
            }
        }
    }
}

/// A missing peer may hold anything, so as a source it is asked every query, and fails it.
#[async_trait]
impl Backend for MissingPeer {
    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, _: &Query, _: &Context) -> Result<RowStream> {
        Err(Error::new(ErrorKind::Unavailable, &self.cause))
    }
}
