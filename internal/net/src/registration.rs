//! The member's side of a registration.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use backon::{BackoffBuilder, ExponentialBuilder};
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::allow::AllowList;
use crate::contact::{Contact, Target};
use crate::network::Shared;
use crate::node::{HANDOVER_GRACE, Tasks};
use crate::wire::{Advertisement, Channel, Frame, MemberMessage, Reply, Request, VanishedPeer};
use crate::{Config, Role};

/// The longest pause between attempts. A hub's [`settle`](Config::settle) time should be well above it.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(1);

/// This node's registration with one hub.
pub(crate) struct Registration {
    node: Arc<Shared>,
    hub: Arc<Contact>,
    cards: watch::Receiver<Arc<Advertisement>>,
    /// Whether the hub has refused the summary for its size.
    omits_summary: bool,
}

/// A registration that the hub has acknowledged.
pub(crate) struct Lease {
    channel: Channel,
    length: Duration,
}

/// Why a lease is given up in good order.
enum Departure {
    /// This node stops, or no longer has this hub.
    Leaving,
    /// This node or the hub has changed its key, so a new connection is needed.
    NewKey,
}

impl Registration {
    /// `None` for a node that does not serve, and when another registration has `hub`.
    pub(crate) fn claim(node: &Arc<Shared>, hub: Arc<Contact>) -> Option<Self> {
        let cards = node.card.as_ref()?.subscribe();
        hub.claim_registration().then(|| Self {
            node: Arc::clone(node),
            hub,
            cards,
            omits_summary: false,
        })
    }

    pub(crate) fn hub(&self) -> &Arc<Contact> {
        &self.hub
    }

    /// A task that keeps the roster in step with the hub's, for as long as this node has that hub.
    pub(crate) fn watch_roster(&self) -> impl Future<Output = ()> + use<> {
        let (node, hub) = (Arc::clone(&self.node), Arc::clone(&self.hub));
        async move {
            hub.removed.run_until_cancelled(node.watch_roster(&hub)).await;
        }
    }

    /// Registers, and leaves out a summary that is too large for the hub. That makes queries slower,
    /// while staying unregistered would make answers short.
    pub(crate) async fn register(&mut self) -> Result<Lease> {
        self.omits_summary = false;
        match self.take_lease().await {
            Err(error) if error.kind() == ErrorKind::Limit && error.retry_delay().is_none() => {
                self.omits_summary = true;
                let lease = self.take_lease().await?;
                tracing::warn!(hub = %self.hub, %error, "registered without a summary");
                Ok(lease)
            }
            outcome => outcome,
        }
    }

    /// Renews what the first attempt gave, and registers again whenever that fails, until this node leaves.
    pub(crate) async fn keep(mut self, mut attempt: Result<Lease>, tasks: Tasks) {
        // With jitter, so that the members of a hub that restarts do not all return at once.
        let backoff = ExponentialBuilder::new()
            .with_min_delay(MAX_RETRY_DELAY / 32)
            .with_max_delay(MAX_RETRY_DELAY / 2)
            .with_jitter()
            .without_max_times();
        let (mut delays, hub) = (backoff.build(), Arc::clone(&self.hub));
        loop {
            if let Ok(mut lease) = attempt.inspect_err(|error| self.report(error)) {
                delays = backoff.build();
                match self.hold(&mut lease, &tasks).await {
                    Ok(Departure::Leaving) => return self.withdraw(lease).await,
                    Ok(Departure::NewKey) => tasks.keep_running(linger(lease, tasks.clone())),
                    Err(error) => self.report(&error),
                }
            }
            if hub.has_expired(self.node.config().lease) {
                return;
            }
            attempt = tokio::select! {
                () = tasks.leaving.cancelled() => return,
                () = hub.removed.cancelled() => return,
                attempt = async {
                    sleep(delays.next().unwrap_or(MAX_RETRY_DELAY)).await;
                    self.register().await
                } => attempt,
            };
        }
    }

    /// Shows a failure in this node's status, and logs it unless it is the same as the last.
    pub(crate) fn report(&self, error: &Error) {
        if !self.hub.note_registration(Err(error)) {
            return;
        }
        match error.kind() {
            ErrorKind::Denied => {
                tracing::error!(hub = %self.hub, %error, "a hub refuses this peer; trying again")
            }
            _ => tracing::warn!(hub = %self.hub, %error, "not registered with a hub; trying again"),
        }
    }

    async fn take_lease(&mut self) -> Result<Lease> {
        let connection = self.node.exchange_with(&self.hub).await?;
        if self.node.has_old_key(&connection) {
            return Err(Error::new(ErrorKind::Unavailable, "a key is being changed"));
        }
        let channel = connection.request(Request::Register).await?;
        let mut lease = Lease { channel, length: Duration::ZERO };
        let allowed = lease.renew(&MemberMessage::Card(self.latest_card())).await?;
        self.inherit(allowed.unwrap_or_default());
        // Only now may the roster expect this node, or queries would have failed while it started.
        if self.has_data_of_its_own() && self.node.declare_serving().await? {
            self.node.exchange(&connection, false).await?;
        }
        self.hub.note_registration(Ok(()));
        tracing::info!(hub = %self.hub, "registered with a hub");
        Ok(lease)
    }

    async fn hold(&mut self, lease: &mut Lease, tasks: &Tasks) -> Result<Departure> {
        let connection = lease.channel.receiver.connection().clone();
        loop {
            self.hub.note_seen();
            let message = tokio::select! {
                () = tasks.leaving.cancelled() => return Ok(Departure::Leaving),
                () = self.hub.removed.cancelled() => return Ok(Departure::Leaving),
                () = self.node.until(|| self.node.has_old_key(&connection)) => return Ok(Departure::NewKey),
                () = sleep(lease.length / 3) => MemberMessage::Renew,
                Ok(()) = self.cards.changed() => MemberMessage::Card(self.latest_card()),
                () = lease.channel.receiver.ended() => {
                    return Err(Error::new(ErrorKind::Unavailable, "the hub hung up"));
                }
            };
            if let Some(allowed) = lease.renew(&message).await? {
                self.inherit(allowed);
            }
        }
    }

    async fn withdraw(mut self, mut lease: Lease) {
        let (own, list, now) = (self.node.id(), self.node.directory.list(), SystemTime::now());
        let providers =
            list.listing.members.iter().filter(|&(&id, it)| id != own && it.card.is_missed());
        let providers = providers.map(|(&peer, it)| VanishedPeer {
            peer,
            name: it.card.name.clone(),
            last_seen: now,
        });
        let stranded: Vec<_> = providers.chain(list.vanished).collect();
        if !stranded.is_empty() && self.node.roster.is_none() {
            let card = Advertisement { stranded, ..Arc::unwrap_or_clone(self.latest_card()) };
            let _ = lease.renew(&MemberMessage::Card(Arc::new(card))).await;
        }
        lease.withdraw().await;
        tracing::info!(hub = %self.hub, "withdrew from a hub");
    }

    fn inherit(&self, allowed: AllowList) {
        if let Target::Configured(address) = &self.hub.target {
            self.node.inherited.set(address.to_string(), allowed);
            self.node.note_change();
        }
    }

    fn has_data_of_its_own(&self) -> bool {
        let card = self.cards.borrow();
        card.offer.is_some() && !matches!(card.replication, Some(Role::Follows(_)))
    }

    fn latest_card(&mut self) -> Arc<Advertisement> {
        let mut card = Arc::clone(&self.cards.borrow_and_update());
        if self.omits_summary {
            Arc::make_mut(&mut card).offer.iter_mut().for_each(|offer| offer.summary = None);
        }
        card
    }
}

impl Lease {
    /// Returns whom the hub serves, if it has said.
    async fn renew(&mut self, message: &MemberMessage) -> Result<Option<AllowList>> {
        let (frame, connection) =
            (Frame::message(message)?, self.channel.receiver.connection().clone());
        let Reply::Lease { ms, allow } =
            connection.while_responsive(self.channel.ask(&frame)).await?
        else {
            return Err(self.channel.receiver.violation("something else than a lease"));
        };
        self.length = Duration::from_millis(ms).max(Config::MIN_LEASE);
        Ok(allow)
    }

    async fn withdraw(mut self) {
        let Ok(frame) = Frame::message(&MemberMessage::Withdraw) else { return };
        if self.channel.sender.frame(&frame).await.is_ok() {
            self.channel.receiver.ended().await;
        }
    }
}

/// Keeps a lease under an old key until the new one is registered, and the queries under way have ended.
async fn linger(lease: Lease, tasks: Tasks) {
    tasks.leaving.run_until_cancelled(sleep(HANDOVER_GRACE)).await;
    lease.withdraw().await;
}
