//! The libp2p behaviour that hands out this protocol's streams.
//!
//! `libp2p-stream` does not fit: it drops an inbound stream while another is waiting to be
//! accepted, and it picks connections by peer, where a registration belongs to one connection.
//! Nor does `libp2p-connection-limits`: it keeps an entry for every id that has ever connected.

use std::collections::{HashMap, HashSet, VecDeque};
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::{InboundUpgrade, ReadyUpgrade, UpgradeInfo};
use libp2p::swarm::handler::{
    ConnectionEvent, DialUpgradeError, FullyNegotiatedInbound, FullyNegotiatedOutbound,
};
use libp2p::swarm::{
    CloseConnection, ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId,
    FromSwarm, NetworkBehaviour, SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::connection::{Connection, ConnectionCommand, LocalEnd, Opened};
use super::link::{self, PING};
use crate::wire::{Channel, PROTOCOL};

/// How long an banned peer is kept out.
const BAN_DURATION: Duration = Duration::from_secs(60);
/// Negotiating a stream may wait behind much data. It is silence that shows a peer to be dead.
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_CONNECTIONS: usize = 1 << 16;
const MAX_HANDSHAKES: usize = 1024;

pub(super) struct Streams {
    local: Arc<LocalEnd>,
    inbound: mpsc::UnboundedSender<Channel>,
    /// The inbound connections that are not established yet.
    handshakes: HashSet<ConnectionId>,
    connections: HashMap<ConnectionId, Connection>,
    banned: HashMap<PeerId, Instant>,
    to_close: VecDeque<(PeerId, CloseConnection)>,
}

impl Streams {
    pub(super) fn new(inbound: mpsc::UnboundedSender<Channel>, local: LocalEnd) -> Self {
        Self {
            local: Arc::new(local),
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
        let (connection, commands) = Connection::new(Arc::clone(&self.local), peer, address);
        tokio::spawn(link::watch(connection.clone()));
        self.connections.insert(id, connection.clone());
        Ok(Handler { connection, commands, inbound: self.inbound.clone(), echo: None })
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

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

    fn on_connection_handler_event(&mut self, peer: PeerId, id: ConnectionId, ending: Ending) {
        let connections = match ending {
            Ending::Close => CloseConnection::One(id),
            Ending::Ban => {
                self.banned.insert(peer, Instant::now());
                CloseConnection::All
            }
        };
        self.to_close.push_back((peer, connections));
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Self::ToSwarm>> {
        self.to_close.pop_front().map_or(Poll::Pending, |(peer_id, connection)| {
            Poll::Ready(ToSwarm::CloseConnection { peer_id, connection })
        })
    }
}

#[derive(Debug)]
pub(super) enum Ending {
    Close,
    Ban,
}

/// Runs one connection's commands, and passes on the streams that the other side opens.
pub(super) struct Handler {
    connection: Connection,
    commands: mpsc::UnboundedReceiver<ConnectionCommand>,
    /// Unbounded, because the multiplexer already bounds a connection's streams.
    inbound: mpsc::UnboundedSender<Channel>,
    /// The task that answers the other side's latest stream of pings.
    echo: Option<AbortOnDropHandle<std::io::Result<()>>>,
}

type Upgrade = ReadyUpgrade<StreamProtocol>;

/// Accepts a stream of requests or of pings, and says which it is.
pub(super) struct Accept;

impl UpgradeInfo for Accept {
    type Info = StreamProtocol;
    type InfoIter = [StreamProtocol; 2];

    fn protocol_info(&self) -> Self::InfoIter {
        [PROTOCOL, PING]
    }
}

impl InboundUpgrade<Stream> for Accept {
    type Output = (Stream, StreamProtocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: Stream, protocol: StreamProtocol) -> Self::Future {
        ready(Ok((stream, protocol)))
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Ending;
    type InboundProtocol = Accept;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opened;

    fn listen_protocol(&self) -> SubstreamProtocol<Accept> {
        SubstreamProtocol::new(Accept, ()).with_timeout(NEGOTIATION_TIMEOUT)
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Opened, Ending>> {
        match self.commands.poll_recv(cx) {
            Poll::Ready(Some(ConnectionCommand::Open(protocol, opened))) => {
                let protocol = SubstreamProtocol::new(Upgrade::new(protocol), opened)
                    .with_timeout(NEGOTIATION_TIMEOUT);
                Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
            }
            Poll::Ready(Some(ConnectionCommand::Ban)) => {
                Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(Ending::Ban))
            }
            Poll::Ready(Some(ConnectionCommand::Close)) => {
                Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(Ending::Close))
            }
            Poll::Ready(None) | Poll::Pending => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, event: Self::FromBehaviour) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Accept, Upgrade, (), Opened>) {
        // A stream that nobody waits for any more is dropped, which resets it.
        match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol: (stream, protocol),
                ..
            }) => {
                if protocol == PING {
                    self.echo = Some(AbortOnDropHandle::new(tokio::spawn(link::echo(stream))));
                } else {
                    let _ = self.inbound.send(Channel::new(self.connection.clone(), stream));
                }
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
        let local = LocalEnd { id: PeerId::random(), limits: Default::default(), delegation: None };
        let mut streams = Streams::new(mpsc::unbounded_channel().0, local);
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
