//! Takes the requests of other peers.

mod lease;
mod query;

use std::sync::Arc;
use std::time::Duration;

use qel_backend::model::Limit;
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use crate::wire::{Channel, Frame, Head, Receiver, Reply, Request, Sender};
use crate::{Handler, Network, replication, update};
pub(crate) use query::send_rows;

/// How long a caller may take to send its request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// The most peers on a request's way.
const MAX_HOPS: usize = 64;
/// The most bytes of large queries and registrations that a peer holds at once, unless one may be larger.
const MAX_HELD_BYTES: usize = 256 << 20;

#[derive(Clone)]
pub(crate) struct Server {
    network: Network,
    handler: Arc<dyn Handler>,
    /// The replies under way, which a clean stop waits for.
    replying: TaskTracker,
    budget: Arc<Semaphore>,
}

impl Server {
    pub(crate) fn new(network: Network, handler: Arc<dyn Handler>, replying: TaskTracker) -> Self {
        let bytes = MAX_HELD_BYTES.max(network.0.config.limits.get(Limit::Message));
        Self { network, handler, replying, budget: Arc::new(Semaphore::new(bytes)) }
    }

    /// Serves the one request of `channel`.
    pub(crate) async fn serve(self, channel: Channel) {
        let Channel { mut sender, mut receiver } = channel;
        receiver.charge_to(&self.budget);
        let reading = Context::default().with_timeout(REQUEST_TIMEOUT);
        let (head, query) = match reading.run(self.accept(&mut receiver)).await {
            Ok(request) => request,
            Err(error) => return Channel { sender, receiver }.finish(Err(error)).await,
        };
        if matches!(head.request, Request::Register) && head.route.is_empty() {
            return lease::keep(&self.network.0, Channel { sender, receiver }).await;
        }
        // A follower is always waiting for a reply, and resumes by itself.
        let _replying =
            (!matches!(head.request, Request::Follow { .. })).then(|| self.replying.token());
        let caller = receiver.connection().caller();
        let reply = async {
            match (head.request, query) {
                (
                    request @ (Request::Query(_) | Request::List { .. } | Request::Position),
                    query,
                ) if !head.route.is_empty() => {
                    self.forward(Head { route: head.route, request }, query, &mut sender).await
                }
                (Request::Query(ask), Some(query)) => {
                    query::answer(&self, caller, ask, query, &mut sender).await
                }
                (Request::Update(request), Some(text)) if head.route.is_empty() => {
                    update::serve(
                        &self.network,
                        &*self.handler,
                        caller,
                        (request, text),
                        &mut sender,
                    )
                    .await
                }
                (Request::Follow { since }, _) if head.route.is_empty() => {
                    let request = (caller.peer, since);
                    replication::send_feed(&self.network, &*self.handler, request, &mut sender)
                        .await
                }
                (Request::Position, _) => {
                    replication::send_standing(&self.network, &*self.handler, &mut sender).await
                }
                (Request::List { since }, _) => {
                    self.network.0.list_reply().await.send(since, &mut sender).await
                }
                _ => Err(Error::unsupported("this peer does not know or forward that request")),
            }
        };
        let outcome = tokio::select! {
            outcome = reply => outcome,
            () = receiver.ended() => return,
        };
        // The reply has only left this process for sure once the caller has hung up.
        Channel { sender, receiver }.finish(outcome).await;
    }

    /// Reads a request, but its text only if its caller is let in.
    async fn accept(&self, receiver: &mut Receiver) -> Result<(Head, Option<Vec<u8>>)> {
        let (head, caller) = (receiver.head().await?, receiver.connection().caller());
        let peer = caller.peer;
        if !self.network.0.admits(peer) {
            tracing::warn!(%peer, "refused a peer that is not on the allow-list");
            let message = format!("{peer} is not on the allow-list of {}", self.network.0.id);
            return Err(Error::new(ErrorKind::Denied, message));
        }
        // What is forwarded counts where it ends: one query may fan out to thousands of members.
        if head.route.is_empty() {
            self.handler.admit(caller).await?;
        }
        let has_text = matches!(head.request, Request::Query(_) | Request::Update(_));
        Ok((head, if has_text { Some(receiver.text().await?) } else { None }))
    }

    /// Passes a request on, and its replies back. Only requests that change nothing get here,
    /// because the next peer takes them to be this one's.
    async fn forward(&self, head: Head, query: Option<Vec<u8>>, sender: &mut Sender) -> Result<()> {
        let shared = &self.network.0;
        if !shared.config.hub {
            return Err(not_a_hub());
        }
        let route = &head.route;
        let loops = |(index, peer)| route[..index].contains(peer) || *peer == shared.id;
        if route.len() > MAX_HOPS || route.iter().enumerate().any(loops) {
            let message = format!("a route may pass {MAX_HOPS} peers, and each of them once");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut next = shared.request(route, head.request).await?;
        // Each reply is decoded, so that a protocol violation gets its author banned, and not this hub.
        let mut reply = match query {
            Some(text) => next.ask(&Frame::Query(text)).await?,
            None => next.receiver.reply().await?,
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
