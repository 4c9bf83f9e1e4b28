//! Keeps a running node's roster up to date: two peers exchange their ledgers, and both merge them.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use libp2p::PeerId;
use qel_backend::{Error, ErrorKind, Result};
use tokio::time::{sleep, timeout};

use super::{Claim, Ledger, Member, Membership, Roster};
use crate::contact::Contact;
use crate::lock;
use crate::network::Shared;
use crate::node::HANDOVER_GRACE;
use crate::transport::Connection;
use crate::wire::{Frame, Reply, Request, Sender};

/// How long a hub holds an exchange open while it has no news.
const LONG_POLL: Duration = Duration::from_secs(30);
const RETRY_DELAY: Duration = Duration::from_millis(500);

/// The roster of a running node.
pub(crate) struct SharedRoster {
    membership: Membership,
    state: Mutex<State>,
}

struct State {
    roster: Arc<Roster>,
    /// The ids that have ceased to be hubs', and when this node learnt of it.
    former_hubs: Vec<(PeerId, Instant)>,
}

impl SharedRoster {
    pub(crate) fn new(membership: Membership, roster: Roster) -> Self {
        let state = State { roster: Arc::new(roster), former_hubs: Vec::new() };
        Self { membership, state: Mutex::new(state) }
    }

    pub(crate) fn get(&self) -> Arc<Roster> {
        Arc::clone(&lock(&self.state).roster)
    }

    /// Whether `peer` is a hub, or was a moment ago, so that queries may still be on their way through it.
    pub(crate) fn is_or_was_hub(&self, peer: PeerId) -> bool {
        let state = lock(&self.state);
        let is_recent =
            |&(id, since): &(PeerId, Instant)| id == peer && since.elapsed() < HANDOVER_GRACE;
        state.roster.is_hub(peer) || state.former_hubs.iter().any(is_recent)
    }

    /// Merges `other` in, and says whether that has changed anything.
    fn merge(&self, other: &Ledger) -> Result<bool> {
        let state = &mut *lock(&self.state);
        if state.roster.ledger == *other {
            return Ok(false);
        }
        let merged = state.roster.merge(other)?;
        if merged.digest == state.roster.digest {
            return Ok(false);
        }
        let ceased = state.roster.hubs().filter_map(Member::id).filter(|&id| !merged.is_hub(id));
        state.former_hubs.retain(|(_, since)| since.elapsed() < HANDOVER_GRACE);
        state.former_hubs.extend(ceased.map(|id| (id, Instant::now())));
        state.roster = Arc::new(merged);
        Ok(true)
    }

    /// A roster that cannot be stored is still enforced, and is fetched again after a restart.
    async fn store(&self) {
        let (membership, roster) = (self.membership.clone(), self.get());
        let storing = tokio::task::spawn_blocking(move || {
            membership.update(|stored| {
                stored.ok_or_else(super::membership::no_network)?.merge(&roster.ledger)
            })
        });
        if let Ok(Err(error)) = storing.await {
            tracing::warn!(%error, "could not store the roster");
        }
    }
}

impl Shared {
    /// Connects to a hub, exchanges rosters with it, and makes sure that it is one of the network's.
    pub(crate) async fn exchange_with(&self, hub: &Contact) -> Result<Connection> {
        let connection = hub.connect(self).await?;
        self.exchange(&connection, false).await?;
        Ok(connection)
    }

    /// Takes up each change at `hub` as it happens, and passes on each change here.
    pub(crate) async fn watch_roster(&self, hub: &Contact) {
        loop {
            let Some(roster) = self.roster() else { return };
            let watching = async { self.exchange(&hub.connect(self).await?, true).await };
            tokio::select! {
                outcome = watching => if outcome.is_err() {
                    sleep(RETRY_DELAY).await;
                },
                () = self.until(|| self.roster_differs_from(&roster)) => {}
            }
        }
    }

    /// Says in the roster that this node serves data, and returns whether that is news.
    pub(crate) async fn declare_serving(&self) -> Result<bool> {
        let transport = self.transport();
        let Some(roster) = self.roster() else { return Ok(false) };
        let Some(member) = roster.member(transport.id).filter(|member| !member.expected) else {
            return Ok(false);
        };
        self.merge_roster(&roster.with_claim(member, Claim::Serves, &transport.key)?.ledger)
            .await?;
        Ok(true)
    }

    /// Takes up what a command has stored in this node's state folder.
    pub(crate) async fn reread_roster(&self) -> Result<()> {
        let stored = self.roster.as_ref().map(|roster| roster.membership.ledger()).transpose()?;
        match stored.flatten() {
            Some(ledger) => self.merge_roster(&ledger).await,
            None => Ok(()),
        }
    }

    pub(crate) async fn exchange(&self, connection: &Connection, wait: bool) -> Result<()> {
        let Some(roster) = &self.roster else { return Ok(()) };
        let own = Frame::message(&roster.get().ledger)?;
        let mut channel = connection.request(Request::Roster { wait }).await?;
        let theirs = match channel.ask(&own).await {
            Ok(Reply::Roster(theirs)) => theirs,
            Ok(_) => return Err(channel.receiver.unexpected("something else than a roster")),
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                return Err(not_a_hub(&roster.get(), connection));
            }
            Err(error) => return Err(error),
        };
        self.merge_roster(&theirs).await?;
        // A hub that has only just changed its key is still this network's.
        let (peer, roster) = (connection.caller().peer, roster.get());
        match roster.holder_of(peer) {
            Some(member) if member.is_hub() => Ok(()),
            _ => Err(not_a_hub(&roster, connection)),
        }
    }

    async fn merge_roster(&self, other: &Ledger) -> Result<()> {
        let Some(roster) = &self.roster else { return Ok(()) };
        if roster.merge(other)? {
            let members = roster.get().members().len();
            tracing::info!(serial = roster.get().list.serial, members, "the roster changed");
            self.note_change();
            roster.store().await;
        }
        Ok(())
    }

    fn roster_differs_from(&self, known: &Roster) -> bool {
        self.roster().is_some_and(|roster| roster.digest != known.digest)
    }
}

/// Answers an exchange. The caller's ledger is merged first, since it may be what makes it a member.
pub(crate) async fn serve(
    shared: &Shared,
    caller: PeerId,
    (theirs, wait): (Ledger, bool),
    sender: &mut Sender,
) -> Result<()> {
    let in_none = || Error::unsupported("this peer is in no named network");
    let own = || shared.roster().ok_or_else(in_none);
    own()?;
    shared.merge_roster(&theirs).await?;
    shared.check_admitted(caller)?;
    let known = own()?;
    // Two ledgers can differ for good, over an invitation that was used twice. That is no news.
    let has_no_news = || {
        known.ledger == theirs
            || Roster::verify(theirs.clone())
                .and_then(|it| it.merge(&known.ledger))
                .is_ok_and(|merged| merged.ledger == theirs)
    };
    if wait && has_no_news() {
        let _ = timeout(LONG_POLL, shared.until(|| shared.roster_differs_from(&known))).await;
        shared.check_admitted(caller)?;
    }
    sender.reply(&Reply::Roster(Box::new(own()?.ledger.clone()))).await?;
    sender.reply(&Reply::End { count: 0 }).await
}

fn not_a_hub(roster: &Roster, connection: &Connection) -> Error {
    let (peer, network) = (connection.caller().peer, roster.name());
    Error::new(ErrorKind::Denied, format!("{peer} is not a hub of the network `{network}`"))
}
