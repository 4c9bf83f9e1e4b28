//! Starts, reloads and stops a node.

mod tasks;
mod upkeep;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Error, ErrorKind, Result};
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::allow::Inherited;
use crate::directory::Directory;
use crate::discovery::Discovery;
use crate::identity::key_file;
use crate::member_files::MemberFiles;
use crate::network::Shared;
use crate::registration::Registration;
use crate::roster::SharedRoster;
use crate::serve::Server;
use crate::transport::{Bound, Transport};
use crate::wire::{Advertisement, printable};
use crate::{Config, Handler, Identity, Membership, Network, Offer, Roster, lock, replication};
pub(crate) use tasks::Tasks;
use tasks::drain;
use upkeep::{Upkeep, refresh_offer};

/// How long the queries that were planned before a reload, a revocation or a change of key can go on.
pub(crate) const HANDOVER_GRACE: Duration = Duration::from_secs(5);

/// A running member of a network. Dropping it cuts its connections; [`stop`](Self::stop) leaves in good order.
pub struct Node {
    network: Network,
    addresses: Vec<Multiaddr>,
    tasks: Tasks,
    server: Option<Arc<Server>>,
    /// Dropping it stops a replica following its origin.
    following: Mutex<Option<DropGuard>>,
    /// It holds the claim on the state folder.
    identity: Identity,
}

impl Node {
    /// Starts a node that only asks. It listens nowhere, and dials its hubs when it needs them.
    ///
    /// # Errors
    /// When `config` is wrong, or names a network that the identity's state folder is not in.
    pub async fn connect(mut config: Config, identity: Identity) -> Result<Self> {
        (config.listen, config.hub) = (Vec::new(), false);
        (config.tls_certificate, config.tls_key) = (None, None);
        let roster = roster_of(&identity, &config)?.filter(|(_, roster)| {
            config.member_of.is_some() || config.join.iter().any(|hub| roster.has_hub_at(hub))
        });
        if let Some((_, roster)) = roster {
            config.member_of = Some(roster.name().to_owned());
        }
        // No peer can connect to its own id, and a hub's owner may well ask from the hub's state
        // folder. A hub of the first release knows no delegation, so an open network gets one only then.
        let delegates = config.member_of.is_some();
        let node = Self::start(config.clone(), identity, None, delegates).await?;
        match node.identity.folder.as_ref().filter(|_| !delegates) {
            Some(folder) if node.dials_a_wrong_id().await => {
                Self::start(config, Identity::in_folder(folder)?, None, true).await
            }
            _ => Ok(node),
        }
    }

    /// Starts a node that also answers. It returns when each hub has taken its registration or has
    /// failed to: those are tried again for as long as the node runs.
    ///
    /// If the identity's state folder is in a named network, the node serves that network alone.
    ///
    /// # Errors
    /// When `config` is wrong, an address cannot be bound, a joined peer is no hub or has another
    /// id than its address says, or `handler` cannot tell its offer.
    pub async fn serve(
        mut config: Config,
        identity: Identity,
        handler: Arc<dyn Handler>,
    ) -> Result<Self> {
        if let Some((_, roster)) = roster_of(&identity, &config)? {
            roster.configure(&mut config, identity.id())?;
        }
        Self::start(config, identity, Some(handler), false).await
    }

    /// This node's id.
    pub fn id(&self) -> PeerId {
        self.network.0.id()
    }

    /// Where others could join this node when it started, each address ending in its id.
    pub fn addresses(&self) -> &[Multiaddr] {
        &self.addresses
    }

    /// The other peers.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Serves with `config` and `handler` from now on, over the same connections. It returns the keys
    /// of `config` that it has not applied, because they take a restart.
    ///
    /// # Errors
    /// As for [`serve`](Self::serve). The node then goes on as it was.
    pub async fn reload(
        &self,
        mut config: Config,
        handler: Arc<dyn Handler>,
    ) -> Result<Vec<&'static str>> {
        let shared = &self.network.0;
        let server =
            self.server.as_ref().ok_or_else(|| Error::config("this node does not serve"))?;
        if let Some(roster) = shared.roster() {
            roster.configure(&mut config, self.id())?;
        }
        let not_applied = config.keep_fixed(&shared.config());
        config.check()?;
        replication::prepare(&config, &*handler).await?;
        let new = advertisement(&config, handler.offer().await?, Vec::new());
        self.follow(&config, &*handler)?;
        server.replace_handler(new.run, handler);
        shared.set_config(config);
        shared.advertise(|card| {
            *card = Arc::new(Advertisement { addresses: card.addresses.clone(), ..new });
            true
        });
        shared.directory.forget(|peer| shared.admits(peer), None).await;
        Ok(not_applied)
    }

    /// Withdraws from every hub, and gives the answers under way a few seconds to end.
    pub async fn stop(self) {
        self.tasks.withdraw().await;
        drain(&self.tasks.replying).await;
    }

    async fn start(
        config: Config,
        identity: Identity,
        handler: Option<Arc<dyn Handler>>,
        delegates: bool,
    ) -> Result<Self> {
        config.check()?;
        let roster = match config.member_of {
            Some(_) => roster_of(&identity, &config)?,
            None => None,
        };
        let mut offer = None;
        if let Some(handler) = &handler {
            replication::prepare(&config, &**handler).await?;
            offer = Some(handler.offer().await?);
        }
        let (files, recalled) = match identity.claimed_folder().filter(|_| config.hub) {
            Some(folder) => Some(MemberFiles::open(folder).await?).unzip(),
            None => (None, None),
        };
        let inherited = Inherited::open(identity.claimed_folder(), &config)?;
        let Bound { transport, driver, addresses, inbound } =
            Transport::bind(&config, identity.key.clone(), delegates).await?;

        let card = offer.map(|offer| Arc::new(advertisement(&config, offer, addresses.clone())));
        let run = card.as_ref().map(|card| card.run);
        let directory = Directory::new(config.hub, files, recalled.unwrap_or_default());
        let roster = roster.map(|(membership, roster)| SharedRoster::new(membership, roster));
        let network =
            Network(Arc::new(Shared::new(config, transport, directory, card, roster, inherited)));
        let tasks = Tasks::default();
        let server = handler.zip(run).map(|(handler, run)| {
            Arc::new(Server::new(network.clone(), run, handler, tasks.replying.clone()))
        });
        let node =
            Self { network, addresses, tasks, server, following: Mutex::default(), identity };
        let driving = node.tasks.drive(&node.network, driver, inbound, node.server.clone());
        if let Some(server) = &node.server {
            node.start_serving(server, driving).await?;
        }
        if node.network.0.config().finds_peers() {
            Discovery { network: node.network.clone(), tasks: node.tasks.clone() }.start().await;
        }
        Ok(node)
    }

    /// Whether a hub turns out to have this node's id. Such a hub is on this machine, so a short wait will do.
    async fn dials_a_wrong_id(&self) -> bool {
        let (shared, hubs) = (&self.network.0, self.network.0.contacts());
        let dials = hubs.iter().map(|hub| timeout(Duration::from_secs(2), hub.connect(shared)));
        let outcomes = join_all(dials).await;
        outcomes
            .iter()
            .any(|outcome| matches!(outcome, Ok(Err(error)) if error.kind() == ErrorKind::Config))
    }

    async fn start_serving(&self, server: &Arc<Server>, driving: CancellationToken) -> Result<()> {
        let (shared, config) = (Arc::clone(&self.network.0), self.network.0.config());
        // A member that the owner has taken off the list since the last run is not waited for.
        shared.directory.forget(|peer| shared.admits(peer), None).await;
        self.follow(&config, &*server.handler().1)?;
        self.tasks
            .spawn(async move { shared.directory.start_up(config.settle, config.lease).await });
        self.tasks.spawn(refresh_offer(self.network.clone(), Arc::clone(server)));
        self.register().await?;
        let upkeep = Upkeep {
            network: self.network.clone(),
            tasks: self.tasks.clone(),
            server: Arc::clone(server),
            key_file: self.identity.folder.as_deref().map(key_file),
            driving,
        };
        self.tasks.spawn(upkeep.run());
        Ok(())
    }

    fn follow(&self, config: &Config, handler: &dyn Handler) -> Result<()> {
        let stop = CancellationToken::new();
        if let Some(origin) = config.follow.clone() {
            let following = replication::follow(self.network.clone(), origin, handler.store()?);
            self.tasks.spawn(stop.clone().run_until_cancelled_owned(following));
        }
        *lock(&self.following) = Some(stop.drop_guard());
        Ok(())
    }

    async fn register(&self) -> Result<()> {
        let shared = &self.network.0;
        let registrations =
            shared.contacts().into_iter().filter_map(|hub| Registration::claim(shared, hub));
        let attempts = registrations.map(|mut registration| async move {
            match registration.register().await {
                Err(error) if error.kind() == ErrorKind::Config => {
                    Err(error.context(format!("joining {}", registration.hub())))
                }
                attempt => {
                    attempt.as_ref().err().inspect(|error| registration.report(error));
                    self.tasks.keep(registration, attempt);
                    Ok(())
                }
            }
        });
        let outcome: Result<()> = join_all(attempts).await.into_iter().collect();
        if outcome.is_err() {
            // The hubs that did take this node should not wait a whole lease for it.
            self.tasks.withdraw().await;
        }
        outcome
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.tasks.stopped.cancel();
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Node").field("id", &self.id()).finish_non_exhaustive()
    }
}

/// The roster in the state folder of `identity`, which must be that of any network that `config` names.
fn roster_of(identity: &Identity, config: &Config) -> Result<Option<(Membership, Roster)>> {
    let membership = identity.folder.as_deref().map(Membership::in_folder);
    let roster = membership.as_ref().map(Membership::roster).transpose()?.flatten();
    match (&config.member_of, &roster) {
        (Some(name), None) => Err(Error::config(format!(
            "this state folder has not joined the network `{name}`: `qel network join` takes an invitation"
        ))),
        (Some(name), Some(roster)) if name != roster.name() => Err(Error::config(format!(
            "this state folder is in the network `{}`, not in `{name}`",
            roster.name()
        ))),
        _ => Ok(membership.zip(roster)),
    }
}

/// The advertisement of a new run.
fn advertisement(
    config: &Config,
    offer: Option<Offer>,
    addresses: Vec<Multiaddr>,
) -> Advertisement {
    Advertisement {
        name: config.name.as_deref().map(|name| printable(name, 64)),
        run: fastrand::u32(..),
        hub: config.hub,
        addresses,
        offer,
        replication: config.role(),
        mappings: config.mappings.clone(),
        edition: 0,
        stranded: Vec::new(),
    }
}
