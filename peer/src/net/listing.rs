//! A network's peers, as they are listed.

use humantime::format_rfc3339_seconds;
use qel_net::{Offer, Presence, RemotePeer, Topology};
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
    let mut listing = json!({
        "peers": peers.collect::<Vec<_>>(),
        "missing": topology.missing,
        "warnings": topology.warnings,
    });
    if let Some(roster) = &topology.roster {
        let members = roster.members().iter().zip(&topology.presence).map(|(member, presence)| {
            json!({
                "name": member.name,
                "id": member.id(),
                "role": member.role,
                "groups": member.groups,
                "expected": member.expected,
                "present": *presence == Presence::Connected,
                "last_seen": match *presence {
                    Presence::LastSeen(time) => Some(format_rfc3339_seconds(time).to_string()),
                    Presence::Connected | Presence::Unseen => None,
                },
            })
        });
        (listing["network"], listing["members"]) = (roster.name().into(), members.collect());
    }
    listing
}
