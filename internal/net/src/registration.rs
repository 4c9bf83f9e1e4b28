//! The member's side of a registration.

use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::contact::Contact;
use crate::wire::{Advertisement, Channel, Frame, Head, MemberMessage, Reply, Request};
use crate::{Config, Network};

/// The longest pause between attempts. A hub's [`settle`](Config::settle) time should be well above it.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long a hub may take to acknowledge a message.
const ACK_TIMEOUT: Duration = Duration::from_secs(20);

/// This node's registration with one hub.
pub(crate) struct Registration {
    network: Network,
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

impl Registration {
    pub(crate) fn new(
        network: &Network,
        hub: Arc<Contact>,
        cards: watch::Receiver<Arc<Advertisement>>,
    ) -> Self {
        Self { network: network.clone(), hub, cards, omits_summary: false }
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

    async fn take_lease(&mut self) -> Result<Lease> {
        let connection = self.hub.connect(&self.network.0.transport).await?;
        let channel =
            connection.request(&Head { route: Vec::new(), request: Request::Register }).await?;
        let mut lease = Lease { channel, length: Duration::ZERO };
        lease.renew(&self.latest_card()).await?;
        tracing::info!(hub = %self.hub, "registered with a hub");
        Ok(lease)
    }

    /// Renews what the first attempt gave, and registers again whenever that fails, until `leaving`.
    pub(crate) async fn keep(mut self, mut attempt: Result<Lease>, leaving: CancellationToken) {
        let mut reported = None;
        // With jitter, so that the members of a hub that restarts do not all return at once.
        let backoff = ExponentialBuilder::new()
            .with_min_delay(MAX_RETRY_DELAY / 32)
            .with_max_delay(MAX_RETRY_DELAY / 2)
            .with_jitter()
            .without_max_times();
        let mut delays = backoff.build();
        loop {
            let error = match attempt {
                Err(error) => error,
                Ok(mut lease) => {
                    (reported, delays) = (None, backoff.build());
                    let Err(error) = self.hold(&mut lease, &leaving).await else { return };
                    error
                }
            };
            let error = Some(error.to_string());
            if error != reported {
                tracing::warn!(hub = %self.hub, error, "not registered with a hub; trying again");
                reported = error;
            }
            if self.hub.has_expired(self.network.0.config.lease) {
                return;
            }
            let retry = async {
                sleep(delays.next().unwrap_or(MAX_RETRY_DELAY)).await;
                self.register().await
            };
            let Some(next) = leaving.run_until_cancelled(retry).await else { return };
            attempt = next;
        }
    }

    /// Returns without an error once this node has withdrawn.
    async fn hold(&mut self, lease: &mut Lease, leaving: &CancellationToken) -> Result<()> {
        loop {
            self.hub.note_seen();
            let renewal = tokio::select! {
                () = leaving.cancelled() => break,
                () = sleep(lease.length / 3) => MemberMessage::Renew,
                Ok(()) = self.cards.changed() => self.latest_card(),
                () = lease.channel.receiver.ended() => {
                    return Err(Error::new(ErrorKind::Unavailable, "the hub hung up"));
                }
            };
            lease.renew(&renewal).await?;
        }
        lease.channel.sender.frame(&Frame::message(&MemberMessage::Withdraw)?).await?;
        lease.channel.receiver.ended().await;
        tracing::info!(hub = %self.hub, "withdrew from a hub");
        Ok(())
    }

    fn latest_card(&mut self) -> MemberMessage {
        let mut card = Arc::clone(&self.cards.borrow_and_update());
        if self.omits_summary {
            Arc::make_mut(&mut card).offer.iter_mut().for_each(|offer| offer.summary = None);
        }
        MemberMessage::Card(card)
    }
}

impl Lease {
    async fn renew(&mut self, renewal: &MemberMessage) -> Result<()> {
        let (frame, context) =
            (Frame::message(renewal)?, Context::default().with_timeout(ACK_TIMEOUT));
        let Reply::Lease { ms } = context.run(self.channel.ask(&frame)).await? else {
            return Err(self.channel.receiver.violation("something else than a lease"));
        };
        self.length = Duration::from_millis(ms).max(Config::MIN_LEASE);
        Ok(())
    }
}
