//! The member's side of a registration.

use std::sync::Arc;
use std::time::Duration;

use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::contact::Contact;
use crate::wire::{Card, Channel, Frame, Head, Renewal, Reply, Request};
use crate::{Config, Network};

/// The longest pause between attempts. A hub's [`settle`](Config::settle) time should be well above it.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// How long a hub may take to acknowledge a message.
const PATIENCE: Duration = Duration::from_secs(20);

/// This node's membership of one hub.
pub(crate) struct Membership {
    network: Network,
    hub: Arc<Contact>,
    cards: watch::Receiver<Arc<Card>>,
    /// Whether the hub has refused the summary for its size.
    is_brief: bool,
}

/// A registration that the hub has acknowledged.
pub(crate) struct Lease {
    channel: Channel,
    length: Duration,
}

impl Membership {
    pub(crate) fn new(
        network: &Network,
        hub: Arc<Contact>,
        cards: watch::Receiver<Arc<Card>>,
    ) -> Self {
        Self { network: network.clone(), hub, cards, is_brief: false }
    }

    /// A peer without a summary costs its hub time, but one without a registration would cost rows.
    pub(crate) async fn register(&mut self) -> Result<Lease> {
        self.is_brief = false;
        match self.take_lease().await {
            Err(error) if error.kind() == ErrorKind::Limit && error.retry_delay().is_none() => {
                self.is_brief = true;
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
        let mut pause = Duration::ZERO;
        loop {
            let error = match attempt {
                Err(error) => error,
                Ok(mut lease) => {
                    (reported, pause) = (None, Duration::ZERO);
                    let Err(error) = self.hold(&mut lease, &leaving).await else { return };
                    error
                }
            };
            let error = Some(error.to_string());
            if error != reported {
                tracing::warn!(hub = %self.hub, error, "not registered with a hub; trying again");
                reported = error;
            }
            pause = (pause * 2).clamp(LONGEST_PAUSE / 16, LONGEST_PAUSE);
            if self.hub.has_lapsed(self.network.0.config.lease) {
                return;
            }
            let retry = async {
                // The members of a hub that restarts should not all return in the same instant.
                sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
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
                () = sleep(lease.length / 3) => Renewal::Renew,
                Ok(()) = self.cards.changed() => self.latest_card(),
                () = lease.channel.receiver.ended() => {
                    return Err(Error::new(ErrorKind::Unavailable, "the hub hung up"));
                }
            };
            lease.renew(&renewal).await?;
        }
        lease.channel.sender.frame(&Frame::message(&Renewal::Withdraw)?).await?;
        lease.channel.receiver.ended().await;
        tracing::info!(hub = %self.hub, "withdrew from a hub");
        Ok(())
    }

    fn latest_card(&mut self) -> Renewal {
        let mut card = Arc::clone(&self.cards.borrow_and_update());
        if self.is_brief {
            Arc::make_mut(&mut card).offer.iter_mut().for_each(|offer| offer.summary = None);
        }
        Renewal::Card(card)
    }
}

impl Lease {
    async fn renew(&mut self, renewal: &Renewal) -> Result<()> {
        let (frame, context) =
            (Frame::message(renewal)?, Context::default().with_timeout(PATIENCE));
        let Reply::Lease { ms } = context.run(self.channel.ask(&frame)).await? else {
            return Err(self.channel.receiver.nonsense("something else than a lease"));
        };
        self.length = Duration::from_millis(ms).max(Config::SHORTEST_LEASE);
        Ok(())
    }
}
