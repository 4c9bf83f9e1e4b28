//! A node's settings.

use std::collections::BTreeSet;
use std::time::Duration;

use libp2p::{Multiaddr, PeerId};
use qel_backend::model::Limits;
use qel_backend::{Error, Result};
use serde::Deserialize;

use crate::Role;
use crate::address::{id_in, read_addresses, read_grants, read_ids, read_origin};

/// How a node takes part in a network. The default contacts nobody and listens nowhere.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Config {
    /// What others call this peer in lists and errors, beside its id.
    pub name: Option<String>,
    /// The hubs to join. An address that ends in a peer id must lead to that peer.
    #[serde(deserialize_with = "read_addresses")]
    pub join: Vec<Multiaddr>,
    /// Where a serving node accepts connections. A provider needs none.
    #[serde(deserialize_with = "read_addresses")]
    pub listen: Vec<Multiaddr>,
    /// Whether a serving node takes registrations.
    pub hub: bool,
    /// The only peers that are served, beside the hubs in `join`. `None` serves all.
    #[serde(deserialize_with = "read_ids")]
    pub allow: Option<BTreeSet<PeerId>>,
    /// The peers whose updates are applied. By default there are none.
    #[serde(deserialize_with = "read_grants")]
    pub writers: BTreeSet<PeerId>,
    /// The peers that may copy this one's store, and answer in its place. By default there are none.
    #[serde(deserialize_with = "read_grants")]
    pub followers: BTreeSet<PeerId>,
    /// The most statements in the change log that is kept for the followers.
    pub log_size: u64,
    /// The origin that a serving node's store is a replica of. The address ends in its id.
    #[serde(deserialize_with = "read_origin")]
    pub follow: Option<Multiaddr>,
    /// Whether to find further peers, and be found, through Kademlia.
    pub discover: bool,
    /// Whether to find peers on the local network, and be found, by multicast.
    pub mdns: bool,
    /// How long a hub keeps a registration that is not renewed.
    #[serde(with = "humantime_serde")]
    pub lease: Duration,
    /// How long a hub that has just started holds queries back while providers register.
    #[serde(with = "humantime_serde")]
    pub settle: Duration,
    /// How often a provider checks whether its offer has changed.
    #[serde(with = "humantime_serde")]
    pub refresh: Duration,
    /// What others may send. A peer sets them to its own.
    #[doc(hidden)]
    #[serde(skip)]
    pub limits: Limits,
}

impl Config {
    pub(crate) const MIN_LEASE: Duration = Duration::from_millis(100);

    /// Whether these settings lead to any other peer.
    pub fn joins(&self) -> bool {
        !self.join.is_empty() || self.mdns
    }

    /// Whether these settings make a serving node an origin or a replica.
    pub fn replicates(&self) -> bool {
        self.follow.is_some() || !self.followers.is_empty()
    }

    pub(crate) fn role(&self) -> Option<Role> {
        match &self.follow {
            Some(origin) => id_in(origin).map(Role::Follows),
            None => self.replicates().then(|| Role::FollowedBy(self.followers.clone())),
        }
    }

    pub(crate) fn finds_peers(&self) -> bool {
        self.discover || self.mdns
    }

    pub(crate) fn allows(&self, peer: &PeerId) -> bool {
        self.allow.as_ref().is_none_or(|allowed| allowed.contains(peer))
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.lease < Self::MIN_LEASE {
            return Err(Error::config("the network's `lease` must be at least 100ms"));
        }
        if self.refresh.is_zero() {
            return Err(Error::config("the network's `refresh` must be more than zero"));
        }
        match &self.follow {
            Some(origin) if id_in(origin).is_none() => Err(Error::config(
                "the address in `follow` must end in the origin's id, as in /dns/HOST/tcp/7400/p2p/ID",
            )),
            Some(_) if !self.followers.is_empty() => {
                Err(Error::config("a replica has no `followers`: let them follow its origin"))
            }
            _ => Ok(()),
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            name: None,
            join: Vec::new(),
            listen: Vec::new(),
            hub: false,
            allow: None,
            writers: BTreeSet::new(),
            followers: BTreeSet::new(),
            log_size: 1_000_000,
            follow: None,
            discover: false,
            mdns: false,
            lease: Duration::from_secs(30),
            settle: Duration::from_secs(3),
            refresh: Duration::from_secs(1),
            limits: Limits::default(),
        }
    }
}
