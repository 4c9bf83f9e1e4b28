//! The peers of a network, and the ways to them.

mod walk;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use humantime::format_rfc3339_seconds;
use libp2p::{Multiaddr, PeerId};
use qel_backend::Backend;

use crate::listing::ListReply;
use crate::remote::RemoteBackend;
use crate::wire::{Advertisement, MissingPeer, label};
use crate::{Member, Network, Offer, Role, Roster};
pub(crate) use walk::{TopologyCache, TopologyWalk};

/// The peers of a network at one moment.
#[derive(Debug)]
#[non_exhaustive]
pub struct Topology {
    /// The providers and hubs, in the order of their ids.
    pub peers: Vec<RemotePeer>,
    /// The peers that should be there and are not. An answer is incomplete without them.
    pub missing: Vec<MissingPeer>,
    /// What each answer must say, such as that a member has vanished.
    pub warnings: Vec<String>,
    /// The roster of a named network.
    pub roster: Option<Arc<Roster>>,
    /// For each member of the roster, in its order, where it is.
    pub presence: Vec<Presence>,
}

/// Where a member of a named network is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    /// It is connected to a hub, or is one.
    Connected,
    /// A hub last had its registration at this time.
    LastSeen(SystemTime),
    /// No hub that was reached remembers a registration.
    Unseen,
}

/// Another peer, as it registered.
pub struct RemotePeer {
    id: PeerId,
    name: Option<String>,
    card: Arc<Advertisement>,
    /// The ways there, the best first. Each ends with this peer.
    routes: Vec<Route>,
}

pub(crate) type Route = Vec<PeerId>;

impl RemotePeer {
    /// Its id.
    pub fn id(&self) -> PeerId {
        self.id
    }

    /// Its name on the roster, or else the one that it gave itself.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its name and id, as errors show them.
    pub fn label(&self) -> String {
        label(self.id, self.name())
    }

    /// Whether it takes registrations.
    pub fn is_hub(&self) -> bool {
        self.card.hub
    }

    /// Where it listens. A provider that only dials out has no address.
    pub fn addresses(&self) -> &[Multiaddr] {
        &self.card.addresses
    }

    /// What it offers, if it holds data.
    pub fn offer(&self) -> Option<&Offer> {
        self.card.offer.as_ref()
    }

    /// Its part in replication.
    pub fn role(&self) -> Option<&Role> {
        self.card.replication.as_ref()
    }

    /// A digest of the mappings and views over its store, if that is replicated.
    pub fn mappings(&self) -> Option<&str> {
        self.card.mappings.as_deref()
    }

    /// Its own data as a source, asked through `network` in the name of that node.
    pub fn backend(&self, network: &Network) -> Arc<dyn Backend> {
        Arc::new(RemoteBackend::provider(network, self.routes.clone(), Arc::clone(&self.card)))
    }

    /// Like [`backend`](Self::backend), for a hub that plans for another peer. Its queries are not
    /// signed, so they do not get what only the hub may see.
    pub fn anonymous_backend(&self, network: &Network) -> Arc<dyn Backend> {
        Arc::new(
            RemoteBackend::provider(network, self.routes.clone(), Arc::clone(&self.card))
                .anonymous(),
        )
    }

    /// The hubs that the shortest way to it leads through.
    pub fn via(&self) -> &[PeerId] {
        self.routes.first().and_then(|route| route.split_last()).map_or(&[], |(_, hubs)| hubs)
    }
}

impl fmt::Debug for RemotePeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemotePeer").field(&self.label()).finish()
    }
}

impl Presence {
    fn of(member: &Member, lists: &[&ListReply]) -> Self {
        let ids: BTreeSet<_> = member.ids().collect();
        if lists.iter().any(|list| ids.iter().any(|&id| list.listing.is_connected(id))) {
            return Self::Connected;
        }
        let sightings = lists.iter().flat_map(|list| &list.vanished);
        let times = sightings.filter(|it| ids.contains(&it.peer)).map(|it| it.last_seen);
        times.max().map_or(Self::Unseen, Self::LastSeen)
    }
}

/// The members that `roster` expects, and that are connected in none of `lists`.
pub(crate) fn absent_members(roster: &Roster, lists: &[&ListReply]) -> Vec<MissingPeer> {
    let absent = |member: &Member| {
        let when = match Presence::of(member, lists) {
            Presence::Connected => return None,
            Presence::LastSeen(time) => {
                format!(": it was last seen at {}", format_rfc3339_seconds(time))
            }
            Presence::Unseen => String::new(),
        };
        Some(MissingPeer {
            peer: member.id(),
            label: member.id().map_or(member.name.clone(), |id| label(id, Some(&member.name))),
            cause: format!("the network `{}` expects it, but no hub has it{when}", roster.name()),
        })
    };
    roster.members().iter().filter(|member| member.expected).filter_map(absent).collect()
}
