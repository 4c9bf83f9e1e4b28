//! Takes the requests of other peers.

mod lease;
mod query;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use qel_backend::model::Limit;
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

use crate::node::HANDOVER_GRACE;
use crate::roster::{self, Ledger};
use crate::signed::Delegation;
use crate::wire::{Channel, Frame, Head, Receiver, Reply, Request, Sender};
use crate::{Caller, Handler, Network, lock, replication, update};
pub(crate) use query::send_rows;

/// How long a caller may take to send its request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// The most peers on a request's way.
const MAX_HOPS: usize = 64;
/// The most bytes of large queries and registrations that a peer holds at once, unless one may be larger.
const MAX_HELD_BYTES: usize = 256 << 20;
/// A store that takes longer to describe itself after a write is probed until it has.
const CONFIRM_TIMEOUT: Duration = Duration::from_millis(500);

pub(crate) struct Server {
    network: Network,
    handlers: Mutex<Handlers>,
    /// The replies under way, which a clean stop waits for.
    replying: TaskTracker,
    budget: Arc<Semaphore>,
}

/// Each handler with its run.
struct Handlers {
    current: (u32, Arc<dyn Handler>),
    /// The one from before a reload, and when that was. It finishes the queries that were planned with it.
    replaced: Option<(u32, Arc<dyn Handler>, Instant)>,
}

/// What follows a request's head.
enum Body {
    Nothing,
    Text(Vec<u8>),
    Ledger(Box<Ledger>),
}

impl Server {
    pub(crate) fn new(
        network: Network,
        run: u32,
        handler: Arc<dyn Handler>,
        replying: TaskTracker,
    ) -> Self {
        let bytes = MAX_HELD_BYTES.max(network.0.config().limits.get(Limit::Message));
        let handlers = Mutex::new(Handlers { current: (run, handler), replaced: None });
        Self { network, handlers, replying, budget: Arc::new(Semaphore::new(bytes)) }
    }

    /// The current handler, and its run.
    pub(crate) fn handler(&self) -> (u32, Arc<dyn Handler>) {
        let mut handlers = lock(&self.handlers);
        handlers.replaced.take_if(|(.., since)| since.elapsed() > HANDOVER_GRACE);
        handlers.current.clone()
    }

    pub(crate) fn replace_handler(&self, run: u32, handler: Arc<dyn Handler>) {
        let mut handlers = lock(&self.handlers);
        let (old_run, old) = std::mem::replace(&mut handlers.current, (run, handler));
        handlers.replaced = Some((old_run, old, Instant::now()));
    }

    /// The handler for a request that was planned for `run`.
    fn handler_for(&self, run: Option<u32>) -> Result<Arc<dyn Handler>> {
        let (current_run, current) = self.handler();
        match (run, &lock(&self.handlers).replaced) {
            _ if run.is_none_or(|run| run == current_run) => Ok(current),
            (Some(run), Some((old_run, old, _))) if run == *old_run => Ok(Arc::clone(old)),
            _ => Err(Error::new(ErrorKind::Unavailable, "it has restarted since the query began")),
        }
    }

    /// Serves the one request of `channel`.
    pub(crate) async fn serve(self: Arc<Self>, channel: Channel) {
        let Channel { mut sender, mut receiver } = channel;
        receiver.charge_to(&self.budget);
        let reading = Context::default().with_timeout(REQUEST_TIMEOUT);
        let (caller, head, body) = match reading.run(self.accept(&mut receiver)).await {
            Ok(request) => request,
            Err(error) => return Channel { sender, receiver }.finish(Err(error)).await,
        };
        if matches!(head.request, Request::Register) && head.route.is_empty() {
            return lease::keep(&self.network.0, Channel { sender, receiver }).await;
        }
        // These are always waiting for a reply, and resume by themselves.
        let is_long_poll = matches!(head.request, Request::Follow { .. } | Request::Roster { .. });
        let _replying = (!is_long_poll).then(|| self.replying.token());
        let reply = self.reply(caller, head, body, &mut sender);
        let outcome = tokio::select! {
            outcome = reply => outcome,
            () = receiver.ended() => return,
        };
        // The reply has only left this process for sure once the caller has hung up.
        Channel { sender, receiver }.finish(outcome).await;
    }

    /// Reads a request, but its body only if its caller is let in.
    async fn accept(&self, receiver: &mut Receiver) -> Result<(Caller, Head, Body)> {
        let (head, mut caller) = (receiver.head().await?, receiver.connection().caller());
        if let Some(signed) = &head.delegation
            && signed.verify::<Delegation>().is_some_and(|it| it.to == caller.peer)
        {
            caller.peer = signed.signer;
        }
        let shared = &self.network.0;
        let is_admitted = match (&head.request, &shared.roster) {
            (Request::Roster { .. }, _) => true,
            (request, Some(roster))
                if request.is_forwarded() && roster.is_or_was_hub(caller.peer) =>
            {
                true
            }
            _ => shared.admits(caller.peer),
        };
        if !is_admitted {
            let error = shared.refusal(caller.peer);
            tracing::warn!(peer = %caller.peer, %error, "refused a peer");
            shared.counters.refused.increment();
            return Err(error);
        }
        // What is forwarded counts where it ends: one query may fan out to thousands of members.
        if head.route.is_empty() {
            self.handler().1.admit(caller).await?;
        }
        let body = match head.request {
            Request::Query(_) | Request::Update(_) => Body::Text(receiver.text().await?),
            Request::Roster { .. } if shared.roster.is_some() => {
                Body::Ledger(receiver.ledger().await?.into())
            }
            _ => Body::Nothing,
        };
        Ok((caller, head, body))
    }

    async fn reply(
        &self,
        caller: Caller,
        head: Head,
        body: Body,
        sender: &mut Sender,
    ) -> Result<()> {
        let (network, handler) = (&self.network, self.handler().1);
        let declined =
            || Err(Error::unsupported("this peer does not know or forward that request"));
        if !head.route.is_empty() {
            return if head.request.is_forwarded() {
                self.forward(head, body, sender).await
            } else {
                declined()
            };
        }
        match (head.request, body) {
            (Request::Query(request), Body::Text(text)) => {
                query::answer(self, caller, request, text, sender).await
            }
            (Request::Update(request), Body::Text(text)) => {
                update::serve(network, &*handler, caller, (request, text), sender).await
            }
            (Request::Follow { since, mappings }, _) => {
                replication::check_follower(network, caller.peer, mappings)?;
                replication::send_feed(&*handler, since, sender).await
            }
            (Request::Position, _) => replication::send_standing(network, &*handler, sender).await,
            (Request::List { since }, _) => network.0.list_reply().await.send(since, sender).await,
            (Request::Confirm { run, edition }, _) => self.confirm(run, edition, sender).await,
            (Request::Roster { wait }, Body::Ledger(theirs)) => {
                roster::serve_exchange(&network.0, caller.peer, (*theirs, wait), sender).await
            }
            _ => declined(),
        }
    }

    /// Says whether the summary of an advertisement is still true, and otherwise gives the present one.
    async fn confirm(&self, run: u32, edition: u64, sender: &mut Sender) -> Result<()> {
        let handler = self.handler_for(Some(run))?;
        let offer =
            timeout(CONFIRM_TIMEOUT, handler.offer()).await.ok().and_then(Result::ok).flatten();
        let holds = self.network.0.card.as_ref().is_some_and(|card| {
            let card = card.borrow();
            (card.run, card.edition, &card.offer) == (run, edition, &offer)
        });
        let summary = offer.filter(|_| !holds).and_then(|offer| offer.summary);
        sender.reply(&Reply::Confirmation { holds, summary }).await?;
        sender.reply(&Reply::End { count: 0 }).await
    }

    /// Passes a request on, and its replies back.
    async fn forward(&self, head: Head, body: Body, sender: &mut Sender) -> Result<()> {
        let (shared, route) = (&self.network.0, &head.route);
        if !shared.config().hub {
            return Err(not_a_hub());
        }
        let loops = |(index, peer)| route[..index].contains(peer) || *peer == shared.id();
        if route.len() > MAX_HOPS || route.iter().enumerate().any(loops) {
            let message = format!("a route may pass {MAX_HOPS} peers, and each of them once");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut next = shared.request(route, head.request).await?;
        // Each reply is decoded, so that a protocol violation gets its author banned, and not this hub.
        let mut reply = match body {
            Body::Text(text) => {
                shared.counters.forwarded.increment();
                next.ask(&Frame::Query(text)).await?
            }
            _ => next.receiver.reply().await?,
        };
        loop {
            sender.reply(&reply).await?;
            if let Reply::End { .. } = reply {
                return Ok(());
            }
            reply = next.receiver.reply().await?;
        }
    }
}

fn not_a_hub() -> Error {
    Error::config("that peer is not a hub")
}
