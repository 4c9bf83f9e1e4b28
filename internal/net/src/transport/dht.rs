//! Kademlia, which tells no address to a peer that this node does not admit.

use std::collections::VecDeque;
use std::task::{Context, Poll};
use std::time::Duration;

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, NotifyHandler, THandler,
    THandlerInEvent, THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, StreamProtocol, kad};

use super::records::{self, Records};

/// A protocol of its own keeps this DHT apart from every other libp2p network.
pub(super) const DHT: StreamProtocol = StreamProtocol::new("/qel/kad/1");

pub(super) type Kademlia = kad::Behaviour<Records>;
type Lookup = THandlerOutEvent<Kademlia>;
type Response = THandlerInEvent<Kademlia>;

pub(super) struct Dht {
    pub kademlia: Kademlia,
    pub admits: Box<dyn Fn(PeerId) -> bool + Send>,
    empty_responses: VecDeque<ToSwarm<kad::Event, Response>>,
}

impl Dht {
    /// A DHT that knows no peer until this one dials or is dialled.
    pub(super) fn new(id: PeerId) -> Self {
        let mut config = kad::Config::new(DHT);
        config
            .set_query_timeout(Duration::from_secs(10))
            .set_provider_record_ttl(Some(records::LIFETIME))
            .set_provider_publication_interval(None)
            .set_max_packet_size(1 << 20);
        let kademlia = Kademlia::with_config(id, Records::default(), config);
        Self { kademlia, admits: Box::new(|_| false), empty_responses: VecDeque::new() }
    }
}

impl NetworkBehaviour for Dht {
    type ConnectionHandler = THandler<Kademlia>;
    type ToSwarm = kad::Event;

    fn on_connection_handler_event(&mut self, peer: PeerId, id: ConnectionId, event: Lookup) {
        if (self.admits)(peer) {
            return self.kademlia.on_connection_handler_event(peer, id, event);
        }
        let event = match event {
            Lookup::FindNodeReq { request_id, .. } => {
                Response::FindNodeRes { closer_peers: Vec::new(), request_id }
            }
            Lookup::GetProvidersReq { request_id, .. } => Response::GetProvidersRes {
                closer_peers: Vec::new(),
                provider_peers: Vec::new(),
                request_id,
            },
            Lookup::GetRecord { request_id, .. } => Response::Reset(request_id),
            other => return self.kademlia.on_connection_handler_event(peer, id, other),
        };
        let handler = NotifyHandler::One(id);
        self.empty_responses.push_back(ToSwarm::NotifyHandler { peer_id: peer, handler, event });
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<kad::Event, Response>> {
        self.empty_responses.pop_front().map_or_else(|| self.kademlia.poll(cx), Poll::Ready)
    }

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_inbound_connection(id, peer, local, remote)
    }

    fn handle_pending_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: Option<PeerId>,
        addresses: &[Multiaddr],
        role: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.kademlia.handle_pending_outbound_connection(id, peer, addresses, role)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_outbound_connection(id, peer, address, role, port)
    }

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        self.kademlia.on_swarm_event(event);
    }
}
