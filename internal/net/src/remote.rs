//! Another peer as a backend.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use qel_backend::model::{Capabilities, Feature, Query, Row, RowBatch, Summary};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Result, RowStream, Standing, Translation,
    async_trait,
};

use crate::contact::Contact;
use crate::signed::Authorship;
use crate::topology::Route;
use crate::wire::{
    Advertisement, Channel, Frame, QueryRequest, Reply, Request, Scope, is_in_version_1, printable,
};
use crate::{MissingPeer, Network, Offer};

#[derive(Clone)]
pub(crate) struct RemoteBackend {
    network: Network,
    destination: Destination,
    /// Whether queries go out in this node's name.
    signs: bool,
}

#[derive(Clone)]
enum Destination {
    /// A hub, asked for all that it can reach.
    Hub(Arc<Contact>),
    /// A provider, asked for its own data.
    Provider { routes: Arc<[Route]>, card: Arc<Advertisement> },
}

impl RemoteBackend {
    pub(crate) fn hub(network: &Network, contact: Arc<Contact>) -> Self {
        Self { network: network.clone(), destination: Destination::Hub(contact), signs: true }
    }

    pub(crate) fn provider(
        network: &Network,
        routes: Vec<Route>,
        card: Arc<Advertisement>,
    ) -> Self {
        let destination = Destination::Provider { routes: routes.into(), card };
        Self { network: network.clone(), destination, signs: true }
    }

    pub(crate) fn anonymous(self) -> Self {
        Self { signs: false, ..self }
    }

    fn offer(&self) -> Option<&Offer> {
        match &self.destination {
            Destination::Hub(_) => None,
            Destination::Provider { card, .. } => card.offer.as_ref(),
        }
    }

    fn routes(&self) -> &[Route] {
        match &self.destination {
            Destination::Hub(_) => &[],
            Destination::Provider { routes, .. } => routes,
        }
    }

    /// Sends a query by the routes from `first_route` on, and waits until it is accepted. It returns
    /// the channel with the number of the next route.
    async fn ask(
        &self,
        query: &Encoded,
        first_route: usize,
        context: &Context,
    ) -> Result<(usize, Channel)> {
        let shared = &self.network.0;
        let timeout_ms = context.remaining().map(Reply::millis);
        let request =
            QueryRequest { timeout_ms, via: context.via().to_vec(), ..QueryRequest::default() };
        let signature =
            |to| self.signs.then(|| Authorship::sign(&query.json, to, &shared.transport().key));
        let (routes, card) = match &self.destination {
            Destination::Provider { routes, card } => (&routes[first_route..], card),
            Destination::Hub(hub) => {
                let connection = hub.connect(shared).await?;
                let signature = signature(connection.caller().peer);
                // Only a hub may give a partial answer, since only the planner can tell whether a gap makes rows wrong.
                let request =
                    QueryRequest { allow_partial: context.allows_partial(), signature, ..request };
                return Ok((
                    0,
                    query.send(connection.request(Request::Query(request)).await?).await?,
                ));
            }
        };
        let signature = routes.first().and_then(|route| signature(*route.last()?));
        let request = QueryRequest { scope: Scope::Own, run: Some(card.run), signature, ..request };
        let sending = try_routes(routes, |route| {
            let request = Request::Query(request.clone());
            async move { query.send(shared.request(route, request).await?).await }
        });
        sending.await.map(|(index, channel)| (first_route + index + 1, channel))
    }

    /// The first reply to a request without a body.
    async fn call(&self, request: Request) -> Result<(Reply, Channel)> {
        let calling = try_routes(self.routes(), |route| {
            let request = request.clone();
            async move {
                let mut channel = self.network.0.request(route, request).await?;
                Ok((channel.receiver.reply().await?, channel))
            }
        });
        Ok(calling.await?.1)
    }
}

/// The outcome of `attempt` by the first of `routes` that is available, and that route's index.
async fn try_routes<'a, T, Attempt: Future<Output = Result<T>>>(
    routes: &'a [Route],
    attempt: impl Fn(&'a Route) -> Attempt,
) -> Result<(usize, T)> {
    let mut failure = Error::new(ErrorKind::Unavailable, "no hub leads to it");
    for (index, route) in routes.iter().enumerate() {
        match attempt(route).await {
            Err(error) if error.kind() == ErrorKind::Unavailable => failure = error,
            outcome => return outcome.map(|value| (index, value)),
        }
    }
    Err(failure)
}

#[async_trait]
impl Backend for RemoteBackend {
    fn capabilities(&self) -> Capabilities {
        self.offer().map(|offer| offer.capabilities.clone()).unwrap_or_else(|| {
            // Nothing is known of a hub's release. Its members, and so its labels, can change between two requests.
            let mut all = Capabilities::all();
            all.features.retain(|&it| is_in_version_1(it) && it != Feature::StableBlankNodes);
            all
        })
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        // The receiver bounds nesting. What it would refuse is better sent in smaller parts.
        if serde_json::from_slice::<Query>(&Encoded::of(query)?.json)
            .is_err_and(|error| error.to_string().starts_with("recursion limit"))
        {
            return Err(Error::unsupported("the query nests too deeply for one message"));
        }
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let query = Encoded::of(query)?;
        let (next_route, channel) = context.run(self.ask(&query, 0, context)).await?;
        let answer = Answer {
            backend: self.clone(),
            query,
            next_route,
            channel,
            received: Checksum::default(),
            delivered: Checksum::default(),
            context: context.clone(),
        };
        let rows = stream::try_unfold(answer, |mut answer| async move {
            let context = answer.context.clone();
            Ok(context.run(answer.next()).await?.map(|rows| (rows, answer)))
        });
        Ok(rows.boxed())
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let Destination::Provider { card, .. } = &self.destination else { return Ok(None) };
        let mut summary = self.offer().and_then(|offer| offer.summary.clone());
        if summary.is_some() && self.offer().is_some_and(|offer| offer.volatile) {
            let request = Request::Confirm { run: card.run, edition: card.edition };
            match context.run(self.call(request)).await {
                Ok((Reply::Confirmation { holds: true, .. }, _)) => {}
                Ok((Reply::Confirmation { summary: present, .. }, _)) => summary = present,
                Ok((_, channel)) => {
                    return Err(channel.receiver.unexpected("a reply that is no confirmation"));
                }
                // A hub of the first release is on the way.
                Err(error) if error.kind() == ErrorKind::Unsupported => summary = None,
                Err(error) => return Err(error),
            }
        }
        Ok(summary.map(Arc::unwrap_or_clone))
    }

    async fn standing(&self, context: &Context) -> Result<Standing> {
        let mut standing = Standing::default();
        if let Destination::Provider { .. } = self.destination {
            let (reply, channel) = context.run(self.call(Request::Position)).await?;
            let Reply::Standing { position, age_ms } = reply else {
                return Err(channel.receiver.unexpected("a reply that is no position"));
            };
            (standing.position, standing.age) = (position, age_ms.map(Duration::from_millis));
        }
        Ok(standing)
    }
}

/// A query as it is sent.
struct Encoded {
    json: Vec<u8>,
    width: usize,
}

impl Encoded {
    fn of(query: &Query) -> Result<Self> {
        let json = serde_json::to_vec(query)
            .map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))?;
        Ok(Self { json, width: query.goal.columns.len() })
    }

    async fn send(&self, mut channel: Channel) -> Result<Channel> {
        match channel.ask(&Frame::Query(self.json.clone())).await? {
            Reply::Columns(names) if names.len() == self.width => Ok(channel),
            _ => Err(channel.receiver.unexpected("an answer to another question")),
        }
    }
}

/// An answer on its way in. Dropping it resets the stream, which cancels the query.
///
/// If a hub on its way fails, the query is sent again by the next route, and as many rows are skipped
/// as have been delivered. That is right only if they are the same rows, which a checksum shows.
struct Answer {
    backend: RemoteBackend,
    query: Encoded,
    next_route: usize,
    channel: Channel,
    /// The rows that have come over `channel`.
    received: Checksum,
    /// The rows that had been delivered before `channel` was opened.
    delivered: Checksum,
    context: Context,
}

/// Identifies some rows, in any order.
#[derive(Clone, Copy, Default, PartialEq)]
struct Checksum {
    rows: u64,
    sum: u64,
}

impl Checksum {
    fn add(&mut self, row: Row<'_>) {
        let mut hasher = DefaultHasher::new();
        row.cells().for_each(|cell| cell.map(|term| term.as_str()).hash(&mut hasher));
        (self.rows, self.sum) = (self.rows + 1, self.sum.wrapping_add(hasher.finish()));
    }
}

impl Answer {
    async fn next(&mut self) -> Result<Option<RowBatch>> {
        loop {
            let reply = match self.channel.receiver.reply().await {
                Err(error) if error.kind() == ErrorKind::Unavailable && self.has_other_route() => {
                    self.resume().await.map_err(|_| error)?;
                    continue;
                }
                reply => reply?,
            };
            self.context.add_received(self.channel.receiver.take_received());
            match reply {
                Reply::Rows(rows) if rows.width() == self.query.width => {
                    let rows = self.without_delivered(rows)?;
                    if !rows.is_empty() {
                        return Ok(Some(rows));
                    }
                }
                Reply::End { count } if count == self.received.rows => {
                    return if count < self.delivered.rows {
                        Err(cannot_resume())
                    } else {
                        Ok(None)
                    };
                }
                Reply::Notice(Notice::Warning(text)) => {
                    self.context.notify(Notice::Warning(printable(&text, 4096)));
                }
                Reply::Notice(Notice::Partial { source, cause, rows_may_be_wrong })
                    if self.context.allows_partial() =>
                {
                    let (source, cause) = (printable(&source, 4096), printable(&cause, 4096));
                    self.context.notify(Notice::Partial { source, cause, rows_may_be_wrong });
                }
                _ => {
                    return Err(self.channel.receiver.unexpected("an answer that does not add up"));
                }
            }
        }
    }

    fn has_other_route(&self) -> bool {
        self.next_route < self.backend.routes().len()
    }

    async fn resume(&mut self) -> Result<()> {
        (self.next_route, self.channel) =
            self.backend.ask(&self.query, self.next_route, &self.context).await?;
        let received = std::mem::take(&mut self.received);
        if received.rows >= self.delivered.rows {
            self.delivered = received;
        }
        Ok(())
    }

    /// Counts `rows`, and takes out those that an earlier route has brought.
    fn without_delivered(&mut self, mut rows: RowBatch) -> Result<RowBatch> {
        let to_skip = self.delivered.rows.saturating_sub(self.received.rows) as usize;
        if to_skip > 0 {
            rows.rows().take(to_skip).for_each(|row| self.received.add(row));
            if self.received.rows == self.delivered.rows && self.received != self.delivered {
                return Err(cannot_resume());
            }
            let mut rest = RowBatch::new(rows.width());
            rows.rows().skip(to_skip).for_each(|row| rest.push(row.cells()));
            rows = rest;
        }
        if self.has_other_route() {
            rows.rows().for_each(|row| self.received.add(row));
        } else {
            self.received.rows += rows.len() as u64;
        }
        Ok(rows)
    }
}

fn cannot_resume() -> Error {
    let message =
        "a hub was lost in mid-answer, and through another the answer began with other rows";
    Error::new(ErrorKind::Unavailable, message)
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
