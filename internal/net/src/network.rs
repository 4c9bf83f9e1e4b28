//! What all parts of a node share.

use std::fmt;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use futures::future::select_ok;
use libp2p::PeerId;
use qel_backend::{Backend, Context, Error, ErrorKind, Result};
use tokio::sync::watch;

use crate::allow::Inherited;
use crate::contact::{Contact, Target};
use crate::directory::Directory;
use crate::listing::ListReply;
use crate::remote::RemoteBackend;
use crate::roster::SharedRoster;
use crate::status::Counters;
use crate::topology::{TopologyCache, TopologyWalk, absent_members};
use crate::transport::{Connection, Transport};
use crate::wire::{Advertisement, Channel, Head, MissingPeer, Request};
use crate::{Config, Member, Role, Roster, Topology, lock};

/// The other peers, as one node sees them. Clones are cheap, and work until that node stops.
#[derive(Clone)]
pub struct Network(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub directory: Directory,
    /// This node's advertisement, if it serves.
    pub card: Option<watch::Sender<Arc<Advertisement>>>,
    /// The roster, in a named network.
    pub roster: Option<SharedRoster>,
    pub inherited: Inherited,
    pub counters: Counters,
    pub topology_cache: Mutex<TopologyCache>,
    /// A reload replaces it.
    config: Mutex<Arc<Config>>,
    /// A change of key replaces it.
    transport: Mutex<Arc<Transport>>,
    contacts: Mutex<Vec<Arc<Contact>>>,
    /// Signals each change of the configuration, the key or the roster.
    changes: watch::Sender<()>,
}

impl Network {
    /// The id of the node that sees it.
    pub fn own_id(&self) -> PeerId {
        self.0.id()
    }

    /// That node's part in replication, as its settings have it.
    pub fn role(&self) -> Option<Role> {
        self.0.config().role()
    }

    /// Every other peer that the joined hubs lead to, each of them once.
    ///
    /// Each hub is asked now whether its members have changed. While none has, the same `Arc` is returned.
    /// A hub that cannot be asked before `context` ends is among the missing peers.
    pub async fn topology(&self, context: &Context) -> Arc<Topology> {
        TopologyWalk::run(self, context).await
    }

    /// The whole network as one source, with its name: its hub then plans the queries.
    ///
    /// There is none for a node that serves, or may join a second hub: its answers could hold one
    /// provider's blank nodes twice. Nor is there in a named network, where providers take only
    /// queries that the asker has signed. Such a node plans over a [`topology`](Self::topology).
    pub fn sole_hub(&self) -> Option<(String, Arc<dyn Backend>)> {
        let shared = &self.0;
        match &shared.contacts()[..] {
            [hub]
                if shared.card.is_none()
                    && shared.roster.is_none()
                    && !shared.config().finds_peers() =>
            {
                Some((hub.to_string(), Arc::new(RemoteBackend::hub(self, Arc::clone(hub)))))
            }
            _ => None,
        }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("id", &self.0.id()).finish_non_exhaustive()
    }
}

impl Shared {
    pub(crate) fn new(
        config: Config,
        transport: Transport,
        directory: Directory,
        card: Option<Arc<Advertisement>>,
        roster: Option<SharedRoster>,
        inherited: Inherited,
    ) -> Self {
        let shared = Self {
            directory,
            card: card.map(watch::Sender::new),
            roster,
            inherited,
            counters: Counters::default(),
            topology_cache: Mutex::default(),
            config: Mutex::new(Arc::new(config)),
            transport: Mutex::new(Arc::new(transport)),
            contacts: Mutex::default(),
            changes: watch::Sender::new(()),
        };
        shared.advertise(|_| true);
        shared.note_change();
        shared
    }

    pub(crate) fn id(&self) -> PeerId {
        lock(&self.transport).id
    }

    pub(crate) fn config(&self) -> Arc<Config> {
        Arc::clone(&lock(&self.config))
    }

    pub(crate) fn transport(&self) -> Arc<Transport> {
        Arc::clone(&lock(&self.transport))
    }

    pub(crate) fn roster(&self) -> Option<Arc<Roster>> {
        self.roster.as_ref().map(SharedRoster::get)
    }

    pub(crate) fn set_config(&self, config: Config) {
        self.inherited.keep_joined(&config);
        *lock(&self.config) = Arc::new(config);
        self.note_change();
    }

    pub(crate) fn set_transport(&self, transport: Transport) {
        *lock(&self.transport) = Arc::new(transport);
        self.note_change();
    }

    /// Lets `change` alter this node's advertisement. If it says that it has, the hubs are told.
    pub(crate) fn advertise(&self, change: impl FnOnce(&mut Arc<Advertisement>) -> bool) {
        let Some(card) = &self.card else { return };
        card.send_if_modified(|card| {
            let has_changed = change(card);
            if has_changed {
                self.directory.set_own(self.id(), Arc::clone(card));
            }
            has_changed
        });
    }

    /// Brings the contacts in line with the configuration and the roster, and wakes whoever waits for a change.
    pub(crate) fn note_change(&self) {
        {
            let mut contacts = lock(&self.contacts);
            let wanted = self.configured_targets();
            let is_removed =
                |it: &mut Arc<Contact>| it.is_configured() && !wanted.contains(&it.target);
            contacts.extract_if(.., is_removed).for_each(|contact| contact.removed.cancel());
            for target in wanted {
                if !contacts.iter().any(|contact| contact.target == target) {
                    contacts.push(Arc::new(Contact::new(target)));
                }
            }
        }
        self.changes.send_replace(());
    }

    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Waits until a change of the configuration, the key or the roster makes `holds` true.
    pub(crate) async fn until(&self, holds: impl Fn() -> bool) {
        let mut changes = self.changes();
        while !holds() && changes.changed().await.is_ok() {}
    }

    /// Whether one end of `connection` has changed its key since.
    pub(crate) fn has_old_key(&self, connection: &Connection) -> bool {
        let peer = connection.caller().peer;
        connection.local().id != self.transport().connects_as
            || self.roster().is_some_and(|it| it.holder_of(peer).is_some() && !it.admits(peer))
    }

    /// The peers that this node has joined.
    pub(crate) fn contacts(&self) -> Vec<Arc<Contact>> {
        let lease = self.config().lease;
        let mut contacts = lock(&self.contacts);
        contacts.retain(|contact| !contact.has_expired(lease));
        contacts.clone()
    }

    pub(crate) fn add_contact(&self, contact: Arc<Contact>) {
        lock(&self.contacts).push(contact);
    }

    pub(crate) fn contact(&self, peer: PeerId) -> Option<Arc<Contact>> {
        self.contacts().into_iter().find(|contact| contact.peer() == Some(peer))
    }

    /// This node's own directory, once it has settled.
    pub(crate) async fn own_list(&self) -> ListReply {
        self.directory.settled().await;
        let mut reply = self.directory.list();
        if let Some(roster) = self.roster() {
            reply.roster = Some(roster.digest().to_owned());
            reply.vanished.extend(self.directory.unreachable());
            // For an asker that does not use the roster itself.
            reply.missing = absent_members(&roster, &[&reply]);
        }
        reply
    }

    /// The reply to `list`. Only a hub names the hubs that it has joined, because only a hub forwards.
    pub(crate) async fn list_reply(&self) -> ListReply {
        let mut reply = self.own_list().await;
        for contact in self.contacts().into_iter().filter(|_| self.config().hub) {
            match contact.peer() {
                Some(peer) => reply.joined.push(peer),
                None => reply.missing.push(MissingPeer {
                    peer: None,
                    label: contact.to_string(),
                    cause: format!("the hub {} has not been able to join it", self.id()),
                }),
            }
        }
        reply
    }

    /// Sends `request` to the last peer of `route`, through those before it.
    pub(crate) async fn request(&self, route: &[PeerId], request: Request) -> Result<Channel> {
        let [next, rest @ ..] = route else { return Err(unreachable()) };
        let connections = self.connections_to(*next, request.run()).await?;
        // One of several paths may have died unnoticed, so the first to respond is taken.
        let (channel, _) = select_ok(connections.iter().map(|it| it.open().boxed())).await?;
        channel.start(Head { route: rest.to_vec(), ..request.into() }).await
    }

    /// At least one connection to a member or a contact. A route never makes this node dial anyone else.
    async fn connections_to(&self, peer: PeerId, run: Option<u32>) -> Result<Vec<Connection>> {
        let mut open = self.directory.connections(peer, run);
        if open.is_empty() {
            open.extend(self.contacts().iter().filter_map(|contact| contact.connection_to(peer)));
        }
        if open.is_empty() {
            let connection = self.contact(peer).ok_or_else(unreachable)?.connect(self).await?;
            open.push(
                Some(connection).filter(|it| it.caller().peer == peer).ok_or_else(unreachable)?,
            );
        }
        Ok(open)
    }

    /// The roster's hubs other than this node, and the further addresses in `join`.
    fn configured_targets(&self) -> Vec<Target> {
        let (config, roster) = (self.config(), self.roster());
        let is_self = |hub: &Member| self.card.is_some() && config.name.as_ref() == Some(&hub.name);
        let hubs = roster.iter().flat_map(|roster| roster.hubs()).filter(|hub| !is_self(hub));
        let listed = hubs.flat_map(|hub| {
            hub.addresses.iter().map(|address| Target::Listed(hub.name.clone(), address.clone()))
        });
        let further =
            config.join.iter().filter(|at| !roster.as_ref().is_some_and(|it| it.has_hub_at(at)));
        listed.chain(further.cloned().map(Target::Configured)).collect()
    }
}

fn unreachable() -> Error {
    Error::new(ErrorKind::Unavailable, "it is no longer connected to its hub")
}
