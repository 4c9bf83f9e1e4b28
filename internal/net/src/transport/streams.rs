//! The libp2p behaviour that hands out this protocol's streams.
//!
//! `libp2p-stream` does not fit: it drops an inbound stream while another is waiting to be
//! accepted, and it picks connections by peer, where a registration belongs to one connection.
//! Nor does `libp2p-connection-limits`: it keeps an entry for every id that has ever connected.

use std::collections::{HashMap, HashSet, VecDeque};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::ReadyUpgrade;
use libp2p::swarm::handler::{
    ConnectionEvent, DialUpgradeError, FullyNegotiatedInbound, FullyNegotiatedOutbound,
};
use libp2p::swarm::{
    CloseConnection, ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId,
    FromSwarm, NetworkBehaviour, SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, StreamProtocol};
use qel_backend::model::Limits;
use tokio::sync::mpsc;

use super::connection::{Connection, ConnectionCommand, Opened};
use crate::wire::{Channel, PROTOCOL};

/// How long an banned peer is kept out.
const BAN_DURATION: Duration = Duration::from_secs(60);
const MAX_CONNECTIONS: usize = 1 << 16;
const MAX_HANDSHAKES: usize = 1024;

pub(super) struct Streams {
    limits: Limits,
    inbound: mpsc::UnboundedSender<Channel>,
    /// The inbound connections that are not established yet.
    handshakes: HashSet<ConnectionId>,
    connections: HashMap<ConnectionId, Connection>,
    banned: HashMap<PeerId, Instant>,
    to_close: VecDeque<PeerId>,
}

impl Streams {
    pub(super) fn new(inbound: mpsc::UnboundedSender<Channel>, limits: Limits) -> Self {
        Self {
            limits,
            inbound,
            handshakes: HashSet::new(),
            connections: HashMap::new(),
            banned: HashMap::new(),
            to_close: VecDeque::new(),
        }
    }

    pub(super) fn connection(&self, id: ConnectionId) -> Option<Connection> {
        self.connections.get(&id).cloned()
    }

    fn admit(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handshakes.remove(&id);
        self.banned.retain(|_, since| since.elapsed() < BAN_DURATION);
        if self.banned.contains_key(&peer) {
            return Err(ConnectionDenied::new(format!("{peer} broke the protocol a moment ago")));
        }
        let (connection, commands) = Connection::new(peer, address, self.limits);
        self.connections.insert(id, connection.clone());
        Ok(Handler { connection, commands, inbound: self.inbound.clone() })
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = std::convert::Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        id: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        if self.handshakes.len() >= MAX_HANDSHAKES || self.connections.len() >= MAX_CONNECTIONS {
            return Err(ConnectionDenied::new("this peer has too many connections"));
        }
        self.handshakes.insert(id);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        address: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.admit(id, peer, address)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.admit(id, peer, address)
    }

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        let ended = match event {
            FromSwarm::ConnectionClosed(closed) => closed.connection_id,
            FromSwarm::ListenFailure(failure) => failure.connection_id,
            FromSwarm::DialFailure(failure) => failure.connection_id,
            _ => return,
        };
        self.handshakes.remove(&ended);
        self.connections.remove(&ended);
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, _: ConnectionId, _: Banned) {
        self.banned.insert(peer, Instant::now());
        self.to_close.push_back(peer);
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Self::ToSwarm>> {
        self.to_close.pop_front().map_or(Poll::Pending, |peer_id| {
            Poll::Ready(ToSwarm::CloseConnection { peer_id, connection: CloseConnection::All })
        })
    }
}

#[derive(Debug)]
pub(super) struct Banned;

/// Runs one connection's commands, and passes on the streams that the other side opens.
pub(super) struct Handler {
    connection: Connection,
    commands: mpsc::UnboundedReceiver<ConnectionCommand>,
    /// Unbounded, because the multiplexer already bounds a connection's streams.
    inbound: mpsc::UnboundedSender<Channel>,
}

type Upgrade = ReadyUpgrade<StreamProtocol>;

impl ConnectionHandler for Handler {
    type FromBehaviour = std::convert::Infallible;
    type ToBehaviour = Banned;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opened;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        SubstreamProtocol::new(Upgrade::new(PROTOCOL), ())
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Opened, Banned>> {
        match self.commands.poll_recv(cx) {
            Poll::Ready(Some(ConnectionCommand::Open(opened))) => {
                let protocol = SubstreamProtocol::new(Upgrade::new(PROTOCOL), opened);
                Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
            }
            Poll::Ready(Some(ConnectionCommand::Ban)) => {
                Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(Banned))
            }
            Poll::Ready(None) | Poll::Pending => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, event: Self::FromBehaviour) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Upgrade, Upgrade, (), Opened>) {
        // A stream that nobody waits for any more is dropped, which resets it.
        match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol, ..
            }) => {
                let _ = self.inbound.send(Channel::new(self.connection.clone(), protocol));
            }
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound {
                protocol,
                info,
            }) => {
                let _ = info.send(Ok(protocol));
            }
            ConnectionEvent::DialUpgradeError(DialUpgradeError { error, info }) => {
                let _ = info.send(Err(error));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use libp2p::swarm::{ListenError, ListenFailure};

    use super::*;

    #[test]
    fn a_handshake_takes_room_only_until_it_fails() {
        let mut streams = Streams::new(mpsc::unbounded_channel().0, Limits::default());
        let (at, id) = (Multiaddr::empty(), ConnectionId::new_unchecked);
        let knock = |streams: &mut Streams, number| {
            streams.handle_pending_inbound_connection(id(number), &at, &at).is_ok()
        };
        let admitted = (0..=MAX_HANDSHAKES).filter(|&number| knock(&mut streams, number)).count();
        assert_eq!(admitted, MAX_HANDSHAKES);
        streams.on_swarm_event(FromSwarm::ListenFailure(ListenFailure {
            local_addr: &at,
            send_back_addr: &at,
            error: &ListenError::Aborted,
            connection_id: id(0),
            peer_id: None,
        }));
        assert!(knock(&mut streams, MAX_HANDSHAKES));
    }
}
