//! Finds peers through Kademlia and mDNS.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use libp2p::core::Endpoint;
use libp2p::kad::store::RecordStore;
use libp2p::kad::{self, GetProvidersOk, QueryId, QueryResult};
use libp2p::swarm::{ConnectionId, NetworkBehaviour};
use libp2p::{Multiaddr, PeerId, identify, mdns};
use tokio::sync::oneshot;

use super::dht::{DHT, Kademlia};
use super::records::DhtRole;
use super::swarm::BehaviourEvent;

/// Peers, each with the addresses that it may be at.
pub(crate) type Found = BTreeMap<PeerId, BTreeSet<Multiaddr>>;

#[derive(Default)]
pub(super) struct PeerFinder {
    lookups: HashMap<QueryId, (Found, oneshot::Sender<Found>)>,
    nearby: Found,
}

impl PeerFinder {
    pub(super) fn publish(kademlia: Option<&mut Kademlia>, role: DhtRole) {
        if let Some(Err(error)) = kademlia.map(|kademlia| kademlia.start_providing(role.key())) {
            tracing::warn!(%error, "could not publish this peer in the DHT");
        }
    }

    pub(super) fn find(
        &mut self,
        kademlia: Option<&mut Kademlia>,
        role: DhtRole,
        done: oneshot::Sender<Found>,
    ) {
        let mut found = self.nearby.clone();
        let Some(kademlia) = kademlia else { return drop(done.send(found)) };
        for record in kademlia.store_mut().providers(&role.key()) {
            found.entry(record.provider).or_default().extend(record.addresses);
        }
        self.lookups.insert(kademlia.get_providers(role.key()), (found, done));
    }

    pub(super) fn handle_event(&mut self, kademlia: Option<&mut Kademlia>, event: BehaviourEvent) {
        match (event, kademlia) {
            (BehaviourEvent::Mdns(mdns::Event::Discovered(peers)), _) => {
                for (peer, address) in peers {
                    self.nearby.entry(peer).or_default().insert(address);
                }
            }
            (BehaviourEvent::Mdns(mdns::Event::Expired(peers)), _) => {
                for (peer, address) in peers {
                    self.nearby.entry(peer).or_default().remove(&address);
                }
                self.nearby.retain(|_, addresses| !addresses.is_empty());
            }
            (
                BehaviourEvent::Identify(identify::Event::Received { peer_id, info, .. }),
                Some(kademlia),
            ) if info.protocols.contains(&DHT) => {
                for address in info.listen_addrs {
                    kademlia.add_address(&peer_id, address);
                }
            }
            (
                BehaviourEvent::Dht(kad::Event::OutboundQueryProgressed {
                    id, result, step, ..
                }),
                Some(kademlia),
            ) => self.progress(kademlia, id, result, step.last),
            _ => {}
        }
    }

    fn progress(&mut self, kademlia: &mut Kademlia, id: QueryId, result: QueryResult, last: bool) {
        let Some((mut found, done)) = self.lookups.remove(&id) else { return };
        if let QueryResult::GetProviders(Ok(GetProvidersOk::FoundProviders { providers, .. })) =
            result
        {
            for peer in providers {
                // Kademlia tells a provider's addresses only to a dial, and only during the lookup.
                let addresses = kademlia.handle_pending_outbound_connection(
                    ConnectionId::new_unchecked(0),
                    Some(peer),
                    &[],
                    Endpoint::Dialer,
                );
                found.entry(peer).or_default().extend(addresses.into_iter().flatten());
            }
        }
        if last {
            let _ = done.send(found);
        } else {
            self.lookups.insert(id, (found, done));
        }
    }
}
