//! A peer that this node dials.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::{Multiaddr, PeerId};
use qel_backend::Result;

use crate::lock;
use crate::transport::{Connection, Transport};

pub(crate) struct Contact {
    target: Target,
    /// The latest connection, and when it was last known to be open.
    last: Mutex<Option<(Connection, Instant)>>,
    /// Callers that need a connection at the same time share one dial.
    dialling: tokio::sync::Mutex<()>,
}

pub(crate) enum Target {
    /// The owner named it.
    Configured(Multiaddr),
    /// Kademlia or mDNS found it.
    Found(PeerId, Vec<Multiaddr>),
}

impl Contact {
    pub(crate) fn new(target: Target) -> Self {
        Self { target, last: Mutex::default(), dialling: tokio::sync::Mutex::default() }
    }

    /// The open connection, or else a new one.
    pub(crate) async fn connect(&self, transport: &Transport) -> Result<Connection> {
        let _turn = self.dialling.lock().await;
        if let Some(connection) = self.open_connection() {
            self.note_seen();
            return Ok(connection);
        }
        let options = match &self.target {
            Target::Configured(address) => {
                DialOpts::unknown_peer_id().address(address.clone()).allocate_new_port().build()
            }
            Target::Found(peer, addresses) => DialOpts::peer_id(*peer)
                .addresses(addresses.clone())
                .condition(PeerCondition::Always)
                .allocate_new_port()
                .build(),
        };
        let connection = transport.dial(options).await?;
        *lock(&self.last) = Some((connection.clone(), Instant::now()));
        Ok(connection)
    }

    /// Who answered last.
    pub(crate) fn peer(&self) -> Option<PeerId> {
        lock(&self.last).as_ref().map(|(connection, _)| connection.caller().peer)
    }

    pub(crate) fn is_configured(&self) -> bool {
        matches!(self.target, Target::Configured(_))
    }

    /// Whether this peer was only found, and has not been seen for `lease`.
    pub(crate) fn has_expired(&self, lease: Duration) -> bool {
        !self.is_configured()
            && self.open_connection().is_none()
            && lock(&self.last).as_ref().is_none_or(|(_, seen)| seen.elapsed() > lease)
    }

    pub(crate) fn note_seen(&self) {
        if let Some((_, seen)) = &mut *lock(&self.last) {
            *seen = Instant::now();
        }
    }

    fn open_connection(&self) -> Option<Connection> {
        lock(&self.last)
            .as_ref()
            .map(|(connection, _)| connection.clone())
            .filter(Connection::is_open)
    }
}

impl std::fmt::Display for Contact {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.target {
            Target::Configured(address) => address.fmt(f),
            Target::Found(peer, _) => peer.fmt(f),
        }
    }
}
