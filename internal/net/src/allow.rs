//! Whom a node serves.
//!
//! In a named network the roster decides. Otherwise the node's `allow` does, and a node without one
//! inherits the lists of its hubs. If it did not, every member that listens would be a way round
//! the list of a members-only hub.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use libp2p::PeerId;
use qel_backend::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::network::Shared;
use crate::stored::{self, Stored};
use crate::{Config, lock};

/// Whom a hub serves, as it tells its members.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum AllowList {
    #[default]
    All,
    Only(BTreeSet<PeerId>),
}

/// The lists of the members-only hubs in `join`. They are kept on disk, so that a node which starts
/// while its hub is down is not open to all.
#[derive(Default)]
pub(crate) struct Inherited {
    path: Option<PathBuf>,
    lists: Mutex<Lists>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Lists {
    /// By the hub's address.
    hubs: BTreeMap<String, BTreeSet<PeerId>>,
}

impl Stored for Lists {
    const NAME: &str = "allow-list";
    const VERSION: u32 = 1;
}

impl Inherited {
    pub(crate) fn open(folder: Option<&Path>, config: &Config) -> Result<Self> {
        let path = folder.map(|folder| folder.join("inherited.json"));
        let lists = path.as_deref().map(stored::read).transpose()?.flatten().unwrap_or_default();
        let inherited = Self { path, lists: Mutex::new(lists) };
        inherited.keep_joined(config);
        Ok(inherited)
    }

    /// Drops the lists of hubs that `config` does not join.
    pub(crate) fn keep_joined(&self, config: &Config) {
        let joined: Vec<_> = config.join.iter().map(ToString::to_string).collect();
        lock(&self.lists).hubs.retain(|hub, _| joined.contains(hub));
    }

    /// Notes the list of the hub at `address`.
    pub(crate) fn set(&self, address: String, list: AllowList) {
        let mut lists = lock(&self.lists);
        let has_changed = match list {
            AllowList::All => lists.hubs.remove(&address).is_some(),
            AllowList::Only(ids) => lists.hubs.insert(address, ids.clone()) != Some(ids),
        };
        if let Some(path) = self.path.as_ref().filter(|_| has_changed)
            && let Err(error) = stored::write(path, &*lists)
        {
            tracing::warn!(%error, "could not store a hub's allow-list");
        }
    }

    fn is_empty(&self) -> bool {
        lock(&self.lists).hubs.is_empty()
    }

    fn allows(&self, peer: PeerId) -> bool {
        let lists = lock(&self.lists);
        lists.hubs.is_empty() || lists.hubs.values().any(|list| list.contains(&peer))
    }
}

impl Shared {
    /// Whether `peer` may send requests. A hub in `join` may, since queries arrive through it.
    pub(crate) fn admits(&self, peer: PeerId) -> bool {
        let config = self.config();
        let is_listed = match &config.allow {
            Some(allowed) => allowed.contains(&peer),
            None => {
                self.inherited.allows(peer)
                    || config.writers.contains(&peer)
                    || config.followers.contains(&peer)
            }
        };
        peer == self.id()
            || match self.roster() {
                Some(roster) => roster.is_hub(peer) || is_listed && roster.admits(peer),
                None => is_listed || self.contact(peer).is_some_and(|hub| hub.is_configured()),
            }
    }

    pub(crate) fn check_admitted(&self, peer: PeerId) -> Result<()> {
        if self.admits(peer) { Ok(()) } else { Err(self.refusal(peer)) }
    }

    /// Tells `peer` why it is not admitted.
    pub(crate) fn refusal(&self, peer: PeerId) -> Error {
        let (id, roster) = (self.id(), self.roster());
        let message = match roster.filter(|roster| !roster.admits(peer)) {
            Some(roster) => format!("{peer} is not a member of the network `{}`", roster.name()),
            None if self.config().allow.is_some() => {
                format!("{peer} is not on the allow-list of {id}")
            }
            None => format!("{peer} is not on the allow-list of the hub that {id} has joined"),
        };
        Error::new(ErrorKind::Denied, message)
    }

    /// Whether this node serves only some peers.
    pub(crate) fn is_members_only(&self) -> bool {
        self.roster.is_some() || self.config().allow.is_some() || !self.inherited.is_empty()
    }

    /// What this hub's members inherit. An inherited list is passed on as an empty one, because in
    /// a cycle of hubs it would keep itself alive after its owner had changed it.
    pub(crate) fn allow_list(&self) -> AllowList {
        match &self.config().allow {
            _ if self.roster.is_some() || !self.is_members_only() => AllowList::All,
            own => AllowList::Only(own.clone().unwrap_or_default()),
        }
    }
}
