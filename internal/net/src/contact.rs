//! A peer that this node dials.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Error, Result};
use tokio_util::sync::CancellationToken;

use crate::lock;
use crate::network::Shared;
use crate::transport::Connection;

pub(crate) struct Contact {
    pub target: Target,
    /// Cancelled when the configuration or the roster no longer names it.
    pub removed: CancellationToken,
    state: Mutex<State>,
    /// Callers that need a connection at the same time share one dial.
    dialling: tokio::sync::Mutex<()>,
    has_registration_task: AtomicBool,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Target {
    /// The owner named it.
    Configured(Multiaddr),
    /// The roster has a hub of this name there.
    Listed(String, Multiaddr),
    /// Kademlia or mDNS found it.
    Found(PeerId, Vec<Multiaddr>),
}

#[derive(Default)]
struct State {
    /// The latest connection, and when it was last known to be open.
    last: Option<(Connection, Instant)>,
    /// The one before, which queries from before a change of key still use.
    previous: Option<Connection>,
    registration: Option<Result<()>>,
}

impl Contact {
    pub(crate) fn new(target: Target) -> Self {
        Self {
            target,
            removed: CancellationToken::new(),
            state: Mutex::default(),
            dialling: tokio::sync::Mutex::default(),
            has_registration_task: AtomicBool::new(false),
        }
    }

    /// The open connection, or else a new one.
    pub(crate) async fn connect(&self, node: &Shared) -> Result<Connection> {
        let _turn = self.dialling.lock().await;
        let open = self.open_connection();
        if let Some(connection) = open.clone().filter(|it| !node.has_old_key(it)) {
            self.note_seen();
            return Ok(connection);
        }
        let options = match &self.target {
            Target::Configured(address) | Target::Listed(_, address) => {
                DialOpts::unknown_peer_id().address(address.clone()).allocate_new_port().build()
            }
            Target::Found(peer, addresses) => DialOpts::peer_id(*peer)
                .addresses(addresses.clone())
                .condition(PeerCondition::Always)
                .allocate_new_port()
                .build(),
        };
        let connection = node.transport().dial(options).await?;
        let mut state = lock(&self.state);
        (state.last, state.previous) = (Some((connection.clone(), Instant::now())), open);
        Ok(connection)
    }

    /// An open connection that leads to `peer`.
    pub(crate) fn connection_to(&self, peer: PeerId) -> Option<Connection> {
        let state = lock(&self.state);
        let mut both = state.last.iter().map(|(connection, _)| connection).chain(&state.previous);
        both.find(|it| it.caller().peer == peer && it.is_open()).cloned()
    }

    /// Who answered last.
    pub(crate) fn peer(&self) -> Option<PeerId> {
        lock(&self.state).last.as_ref().map(|(connection, _)| connection.caller().peer)
    }

    pub(crate) fn is_configured(&self) -> bool {
        !matches!(self.target, Target::Found(..))
    }

    pub(crate) fn hub_name(&self) -> Option<&str> {
        if let Target::Listed(name, _) = &self.target { Some(name) } else { None }
    }

    /// Whether this peer was only found, and has not been seen for `lease`.
    pub(crate) fn has_expired(&self, lease: Duration) -> bool {
        !self.is_configured()
            && self.open_connection().is_none()
            && lock(&self.state).last.as_ref().is_none_or(|(_, seen)| seen.elapsed() > lease)
    }

    pub(crate) fn note_seen(&self) {
        if let Some((_, seen)) = &mut lock(&self.state).last {
            *seen = Instant::now();
        }
    }

    /// True for the first caller alone, which then keeps this node registered there.
    pub(crate) fn claim_registration(&self) -> bool {
        !self.has_registration_task.swap(true, Ordering::Relaxed)
    }

    /// How the latest attempt to register went, if there has been one.
    pub(crate) fn registration(&self) -> Option<Result<()>> {
        lock(&self.state).registration.clone()
    }

    /// Notes how an attempt went, and says whether the one before went otherwise.
    pub(crate) fn note_registration(&self, outcome: Result<(), &Error>) -> bool {
        let earlier = lock(&self.state).registration.replace(outcome.map_err(Error::clone));
        earlier.map(|it| it.map_err(|error| error.to_string()))
            != Some(outcome.map_err(Error::to_string))
    }

    fn open_connection(&self) -> Option<Connection> {
        let state = lock(&self.state);
        state.last.as_ref().map(|(connection, _)| connection.clone()).filter(Connection::is_open)
    }
}

impl std::fmt::Display for Contact {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.target {
            Target::Configured(address) => address.fmt(f),
            Target::Listed(name, address) => write!(f, "{name} ({address})"),
            Target::Found(peer, _) => peer.fmt(f),
        }
    }
}
