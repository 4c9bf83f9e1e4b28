//! What all parts of a node share.

use std::fmt;
use std::sync::{Arc, Mutex};

use libp2p::PeerId;
use qel_backend::{Backend, Context, Error, ErrorKind, Result};
use tokio::sync::watch;

use crate::contact::{Contact, Target};
use crate::directory::Directory;
use crate::listing::ListReply;
use crate::remote::RemoteBackend;
use crate::topology::{TopologyCache, TopologyWalk};
use crate::transport::{Connection, Transport};
use crate::wire::{Advertisement, Channel, Head, MissingPeer, Request};
use crate::{Config, Role, Topology, lock};

/// The other peers, as one node sees them. Clones are cheap, and work until that node stops.
#[derive(Clone)]
pub struct Network(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub id: PeerId,
    pub config: Config,
    pub transport: Transport,
    pub directory: Directory,
    /// This node's advertisement, if it serves.
    pub card: Option<watch::Sender<Arc<Advertisement>>>,
    pub topology_cache: Mutex<TopologyCache>,
    contacts: Mutex<Vec<Arc<Contact>>>,
}

impl Network {
    /// The id of the node that sees it.
    pub fn own_id(&self) -> PeerId {
        self.0.id
    }

    /// That node's part in replication, as its settings have it.
    pub fn role(&self) -> Option<Role> {
        self.0.config.role()
    }

    /// Every other peer that the joined hubs lead to, each of them once.
    ///
    /// Each hub is asked now whether its members have changed. While none has, the same `Arc` is returned.
    /// A hub that cannot be asked before `context` ends is among the missing peers.
    pub async fn topology(&self, context: &Context) -> Arc<Topology> {
        TopologyWalk::new(self, context).run().await
    }

    /// The whole network as one source, with its name: its hub then plans the queries.
    ///
    /// There is none for a node that serves, or may join a second hub. Its answers could hold one
    /// provider's blank nodes twice, so it has to plan over a [`topology`](Self::topology).
    pub fn sole_hub(&self) -> Option<(String, Arc<dyn Backend>)> {
        match &self.0.contacts()[..] {
            [hub] if self.0.card.is_none() && !self.0.config.finds_peers() => {
                Some((hub.to_string(), Arc::new(RemoteBackend::hub(self, Arc::clone(hub)))))
            }
            _ => None,
        }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("id", &self.0.id).finish_non_exhaustive()
    }
}

impl Shared {
    pub(crate) fn new(
        id: PeerId,
        config: Config,
        transport: Transport,
        directory: Directory,
        card: Option<Arc<Advertisement>>,
    ) -> Self {
        let contact = |address| Arc::new(Contact::new(Target::Configured(address)));
        let contacts = Mutex::new(config.join.iter().cloned().map(contact).collect());
        let card = card.map(watch::Sender::new);
        Self { id, config, transport, directory, card, topology_cache: Mutex::default(), contacts }
    }

    /// The peers that this node has joined.
    pub(crate) fn contacts(&self) -> Vec<Arc<Contact>> {
        let mut contacts = lock(&self.contacts);
        contacts.retain(|contact| !contact.has_expired(self.config.lease));
        contacts.clone()
    }

    pub(crate) fn add_contact(&self, contact: Arc<Contact>) {
        lock(&self.contacts).push(contact);
    }

    pub(crate) fn contact(&self, peer: PeerId) -> Option<Arc<Contact>> {
        self.contacts().into_iter().find(|contact| contact.peer() == Some(peer))
    }

    /// Whether `peer` may send requests. A hub in `join` always may, since queries arrive through it.
    pub(crate) fn admits(&self, peer: PeerId) -> bool {
        self.config.allows(&peer) || self.contact(peer).is_some_and(|hub| hub.is_configured())
    }

    /// The reply to `list`. Only a hub names the hubs that it has joined, because only a hub forwards.
    pub(crate) async fn list_reply(&self) -> ListReply {
        self.directory.settled().await;
        let (listing, mut missing) = self.directory.listing();
        let mut joined = Vec::new();
        for contact in self.contacts().into_iter().filter(|_| self.config.hub) {
            match contact.peer() {
                Some(peer) => joined.push(peer),
                None => missing.push(MissingPeer {
                    peer: None,
                    label: contact.to_string(),
                    cause: format!("the hub {} has not been able to join it", self.id),
                }),
            }
        }
        ListReply { listing, joined, missing }
    }

    /// Sends `request` to the last peer of `route`, through those before it.
    pub(crate) async fn request(&self, route: &[PeerId], request: Request) -> Result<Channel> {
        let [next, rest @ ..] = route else { return Err(unreachable()) };
        self.neighbour(*next).await?.request(&Head { route: rest.to_vec(), request }).await
    }

    /// The connection to a member or a contact. A route never makes this node dial anyone else.
    async fn neighbour(&self, peer: PeerId) -> Result<Connection> {
        if let Some(connection) = self.directory.connection(peer).filter(Connection::is_open) {
            return Ok(connection);
        }
        let connection =
            self.contact(peer).ok_or_else(unreachable)?.connect(&self.transport).await?;
        if connection.caller().peer == peer { Ok(connection) } else { Err(unreachable()) }
    }
}

fn unreachable() -> Error {
    Error::new(ErrorKind::Unavailable, "it is no longer connected to its hub")
}
