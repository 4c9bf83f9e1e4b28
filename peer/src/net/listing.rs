//! A network's peers, as they are listed.

use qel_net::{Offer, RemotePeer, Topology};
use serde_json::{Value, json};

/// The hubs, then the providers, the nearest first.
pub(crate) fn in_order(topology: &Topology) -> Vec<&RemotePeer> {
    let mut peers: Vec<_> = topology.peers.iter().collect();
    peers.sort_by_key(|peer| (!peer.is_hub(), peer.via().len(), peer.name()));
    peers
}

/// Each registration in full.
pub(crate) fn to_json(topology: &Topology) -> Value {
    let peers = in_order(topology).into_iter().map(|peer| {
        json!({
            "id": peer.id(),
            "name": peer.name(),
            "hub": peer.is_hub(),
            "addresses": peer.addresses(),
            "through": peer.via(),
            "schemas": peer.offer().map(Offer::schemas),
            "offer": peer.offer(),
            "replication": peer.role(),
        })
    });
    json!({ "peers": peers.collect::<Vec<_>>(), "missing": topology.missing })
}
