//! Who is registered with this node. The node itself is always among them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use libp2p::PeerId;
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::listing::{Listing, MAX_MEMBERS};
use crate::member_files::{MemberFiles, Names};
use crate::transport::Connection;
use crate::wire::{Advertisement, MissingPeer, Version, label};
use crate::{Config, lock};

pub(crate) struct Directory {
    state: Mutex<State>,
    /// Held while a member comes or goes, so that the files and the state agree.
    member_files: tokio::sync::Mutex<Option<MemberFiles>>,
    /// False while a hub that has just started waits for its members.
    settled: watch::Sender<bool>,
}

struct State {
    version: Version,
    members: BTreeMap<PeerId, Member>,
    /// The members from before a restart that have not registered again.
    awaited: Names,
    /// The members as a listing, made when it is first needed.
    listing: Option<Arc<Listing>>,
}

struct Member {
    card: Arc<Advertisement>,
    /// The revision that brought this card.
    revision: u64,
    /// Where its queries go. The node itself has none.
    connection: Option<Connection>,
}

impl Directory {
    /// A hub with a state folder passes its `member_files`, and the members found in them.
    pub(crate) fn new(
        run: u32,
        hub: bool,
        member_files: Option<(MemberFiles, Option<Names>)>,
    ) -> Self {
        let (member_files, awaited) =
            member_files.map_or((None, None), |(member_files, names)| (Some(member_files), names));
        let settled = !hub || awaited.as_ref().is_some_and(Names::is_empty);
        let state = State {
            version: Version { run, revision: 0 },
            members: BTreeMap::new(),
            awaited: awaited.unwrap_or_default(),
            listing: None,
        };
        Self {
            state: Mutex::new(state),
            member_files: member_files.into(),
            settled: watch::Sender::new(settled),
        }
    }

    /// Stops holding queries back, and after a lease gives up on the members that have not returned.
    pub(crate) async fn start_up(&self, config: &Config) {
        sleep(config.settle).await;
        self.settled.send_replace(true);
        sleep_for_lease(config.lease).await;
        let member_files = self.member_files.lock().await;
        let awaited = std::mem::take(&mut lock(&self.state).awaited);
        for (peer, name) in awaited {
            tracing::warn!(%peer, name, "a member did not return after the restart");
            if let Some(member_files) = &*member_files {
                member_files.remove(peer).await;
            }
        }
    }

    pub(crate) async fn settled(&self) {
        let _ = self.settled.subscribe().wait_for(|settled| *settled).await;
    }

    pub(crate) fn set_own(&self, peer: PeerId, card: Arc<Advertisement>) {
        lock(&self.state).insert(peer, card, None);
    }

    /// Registers the peer at the other end of `connection`, in place of any earlier registration.
    pub(crate) async fn register(
        &self,
        connection: &Connection,
        card: Arc<Advertisement>,
    ) -> Result<()> {
        let peer = connection.caller().peer;
        let member_files = self.member_files.lock().await;
        if self.connection(peer).is_none() {
            if lock(&self.state).members.len() >= MAX_MEMBERS {
                let message = format!("the hub is full: it takes {MAX_MEMBERS} members");
                return Err(Error::new(ErrorKind::Limit, message));
            }
            if let Some(member_files) = &*member_files {
                member_files.add(peer, card.name.as_deref()).await?;
            }
        }
        let mut state = lock(&self.state);
        state.insert(peer, card, Some(connection.clone()));
        if state.awaited.remove(&peer).is_some() && state.awaited.is_empty() {
            self.settled.send_replace(true);
        }
        Ok(())
    }

    /// Ends the registration that brought `card`, unless a later one has replaced it.
    pub(crate) async fn remove(&self, peer: PeerId, card: &Arc<Advertisement>) -> bool {
        let member_files = self.member_files.lock().await;
        {
            let mut state = lock(&self.state);
            if !state.members.get(&peer).is_some_and(|member| Arc::ptr_eq(&member.card, card)) {
                return false;
            }
            state.members.remove(&peer);
            state.advance();
        }
        if let Some(member_files) = &*member_files {
            member_files.remove(peer).await;
        }
        true
    }

    /// The connection that a member registered on, open or not.
    pub(crate) fn connection(&self, peer: PeerId) -> Option<Connection> {
        lock(&self.state).members.get(&peer)?.connection.clone()
    }

    /// The members, and those that are still awaited, at one moment.
    pub(crate) fn listing(&self) -> (Arc<Listing>, Vec<MissingPeer>) {
        let state = &mut *lock(&self.state);
        let listing = state.listing.get_or_insert_with(|| {
            let members = state.members.iter();
            Arc::new(Listing::new(
                state.version,
                members.map(|(&peer, member)| (peer, Arc::clone(&member.card), member.revision)),
            ))
        });
        let missing = state.awaited.iter().map(|(&peer, name)| MissingPeer {
            peer: Some(peer),
            label: label(peer, name.as_deref()),
            cause: "it has not registered again since its hub restarted".to_owned(),
        });
        (Arc::clone(listing), missing.collect())
    }
}

impl State {
    fn insert(&mut self, peer: PeerId, card: Arc<Advertisement>, connection: Option<Connection>) {
        self.advance();
        self.members.insert(peer, Member { card, revision: self.version.revision, connection });
    }

    fn advance(&mut self) {
        self.version.revision += 1;
        self.listing = None;
    }
}

/// Sleeps for `lease`, in steps. If this process is suspended, the pause then counts as one step and
/// not as a whole lease, which the members had no chance to renew.
pub(crate) async fn sleep_for_lease(lease: Duration) {
    const STEPS: u32 = 4;
    for _ in 0..STEPS {
        sleep(lease / STEPS).await;
    }
}
