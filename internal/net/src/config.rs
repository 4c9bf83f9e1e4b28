//! A node's settings.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use libp2p::{Multiaddr, PeerId};
use qel_backend::model::Limits;
use qel_backend::{Error, Result};
use serde::Deserialize;

use crate::Role;
use crate::address::{id_in, read_addresses, read_grants, read_ids, read_origin, uses_tls};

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
    /// The named network to ask, which the state folder must have joined. Its roster names the hubs.
    pub member_of: Option<String>,
    /// Where a serving node accepts connections. A provider needs none.
    #[serde(deserialize_with = "read_addresses")]
    pub listen: Vec<Multiaddr>,
    /// The certificate chain in PEM, for an address in `listen` that ends in `/wss`.
    pub tls_certificate: Option<PathBuf>,
    /// That certificate's private key, in PEM.
    pub tls_key: Option<PathBuf>,
    /// Whether a serving node takes registrations.
    pub hub: bool,
    /// The only peers that are served, beside the hubs in `join`. With `None` they are those that
    /// these hubs serve.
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
    /// How long a hub warns of a member that vanished without withdrawing.
    #[serde(with = "humantime_serde")]
    pub forget_after: Duration,
    /// How long a hub that has just started holds queries back while providers register.
    #[serde(with = "humantime_serde")]
    pub settle: Duration,
    /// How often a provider checks whether its offer has changed.
    #[serde(with = "humantime_serde")]
    pub refresh: Duration,
    /// Whether a provider whose store can be written to has planners confirm its summary for each
    /// query. Without that, a query may miss a write of the last `refresh`.
    pub confirm_summary: bool,
    /// A digest of the mappings and views over a replicated store. A peer sets it.
    #[doc(hidden)]
    #[serde(skip)]
    pub mappings: Option<String>,
    /// What others may send. A peer sets them to its own.
    #[doc(hidden)]
    #[serde(skip)]
    pub limits: Limits,
}

impl Config {
    pub(crate) const MIN_LEASE: Duration = Duration::from_millis(100);

    /// Whether these settings lead to any other peer.
    pub fn joins(&self) -> bool {
        !self.join.is_empty() || self.mdns || self.member_of.is_some()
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

    /// Takes from `running` the settings that only a restart changes, and names those that differed.
    pub(crate) fn keep_fixed(&mut self, running: &Self) -> Vec<&'static str> {
        fn keep<T: Clone + PartialEq>(wanted: &mut T, running: &T) -> bool {
            std::mem::replace(wanted, running.clone()) != *running
        }
        let differed = [
            ("hub", keep(&mut self.hub, &running.hub)),
            ("listen", keep(&mut self.listen, &running.listen)),
            ("member-of", keep(&mut self.member_of, &running.member_of)),
            ("discover", keep(&mut self.discover, &running.discover)),
            ("mdns", keep(&mut self.mdns, &running.mdns)),
            ("tls-certificate", keep(&mut self.tls_certificate, &running.tls_certificate)),
            ("tls-key", keep(&mut self.tls_key, &running.tls_key)),
        ];
        differed.into_iter().filter_map(|(key, differed)| differed.then_some(key)).collect()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.lease < Self::MIN_LEASE {
            return Err(Error::config("the network's `lease` must be at least 100ms"));
        }
        if self.refresh.is_zero() {
            return Err(Error::config("the network's `refresh` must be more than zero"));
        }
        if self.member_of.is_some() && self.finds_peers() {
            return Err(Error::config(
                "a named network has its hubs in its roster: drop `discover` and `mdns`",
            ));
        }
        if self.tls_certificate.is_some() != self.tls_key.is_some()
            || self.tls_key.is_none() && self.listen.iter().any(uses_tls)
        {
            return Err(Error::config(
                "to listen with TLS, give both `tls-certificate` and `tls-key`",
            ));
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
            member_of: None,
            listen: Vec::new(),
            tls_certificate: None,
            tls_key: None,
            hub: false,
            allow: None,
            writers: BTreeSet::new(),
            followers: BTreeSet::new(),
            log_size: 1_000_000,
            follow: None,
            discover: false,
            mdns: false,
            lease: Duration::from_secs(30),
            forget_after: Duration::from_secs(7 * 24 * 60 * 60),
            settle: Duration::from_secs(3),
            refresh: Duration::from_secs(1),
            confirm_summary: true,
            mappings: None,
            limits: Limits::default(),
        }
    }
}
