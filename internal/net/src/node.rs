//! Starts and stops a node.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{ErrorKind, Result};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::directory::Directory;
use crate::discovery::Discovery;
use crate::member_files::MemberFiles;
use crate::network::Shared;
use crate::registration::{Lease, Registration};
use crate::serve::Server;
use crate::transport::{Bound, Transport};
use crate::wire::{Advertisement, Channel, printable};
use crate::{Config, Handler, Identity, Network, replication};

/// How long a clean stop waits for the hubs, and then for the answers under way.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// A running member of a network. Dropping it cuts its connections; [`stop`](Self::stop) leaves in good order.
#[derive(Debug)]
pub struct Node {
    network: Network,
    addresses: Vec<Multiaddr>,
    tasks: Tasks,
    /// It holds the claim on the state folder.
    _identity: Identity,
}

impl Node {
    /// Starts a node that only asks. It listens nowhere, and dials its hubs when it needs them.
    ///
    /// # Errors
    /// When `config` is wrong.
    pub async fn connect(mut config: Config, identity: Identity) -> Result<Self> {
        (config.listen, config.hub) = (Vec::new(), false);
        let may_be_its_hub = identity.lasting;
        let node = Self::start(config.clone(), identity, None).await?;
        // No peer can talk to its own id, and a hub's owner may well ask from the hub's state folder.
        if may_be_its_hub && node.dials_a_wrong_id().await {
            return Self::start(config, Identity::temporary(), None).await;
        }
        Ok(node)
    }

    /// Starts a node that also answers. It returns when each hub has taken its registration or has
    /// failed to: those are tried again for as long as the node runs.
    ///
    /// # Errors
    /// When `config` is wrong, an address cannot be bound, a joined peer is no hub or has another
    /// id than its address says, or `handler` cannot tell its offer.
    pub async fn serve(
        config: Config,
        identity: Identity,
        handler: Arc<dyn Handler>,
    ) -> Result<Self> {
        Self::start(config, identity, Some(handler)).await
    }

    /// This node's id.
    pub fn id(&self) -> PeerId {
        self.network.0.id
    }

    /// Where others can join this node, each address ending in its id.
    pub fn addresses(&self) -> &[Multiaddr] {
        &self.addresses
    }

    /// The other peers.
    pub fn network(&self) -> &Network {
        &self.network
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
    ) -> Result<Self> {
        config.check()?;
        let (id, run) = (identity.id(), fastrand::u32(..));
        let offer = match &handler {
            Some(handler) => {
                replication::prepare(&config, &**handler).await?;
                Some(handler.offer().await?)
            }
            None => None,
        };
        let member_files = match identity.claimed_folder().filter(|_| config.hub) {
            Some(folder) => Some(MemberFiles::open(folder).await?),
            None => None,
        };
        let Bound { transport, driver, addresses, inbound } =
            Transport::bind(&config, &identity).await?;
        let addresses: Vec<_> =
            addresses.into_iter().map(|at| at.with(Protocol::P2p(id))).collect();
        let card = offer.map(|offer| {
            let name = config.name.as_deref().map(|name| printable(name, 64));
            let (addresses, replication) = (addresses.clone(), config.role());
            Arc::new(Advertisement { name, run, hub: config.hub, addresses, offer, replication })
        });
        let directory = Directory::new(run, config.hub, member_files);
        card.iter().for_each(|card| directory.set_own(id, Arc::clone(card)));
        let network = Network(Arc::new(Shared::new(id, config, transport, directory, card)));
        let node = Self { network, addresses, tasks: Tasks::default(), _identity: identity };
        node.tasks.spawn(driver.run());
        if let Some(handler) = handler {
            if let Some(origin) = node.network.0.config.follow.clone() {
                node.tasks.spawn(replication::follow(
                    node.network.clone(),
                    origin,
                    handler.store()?,
                ));
            }
            node.start_serving(handler, inbound);
            node.register().await?;
        }
        if node.network.0.config.finds_peers() {
            Discovery { network: node.network.clone(), tasks: node.tasks.clone() }.start().await;
        }
        Ok(node)
    }

    /// Whether a hub turns out to have this node's id. Such a hub is on this machine, so a short wait will do.
    async fn dials_a_wrong_id(&self) -> bool {
        let (shared, hubs) = (&self.network.0, self.network.0.contacts());
        let dials =
            hubs.iter().map(|hub| timeout(Duration::from_secs(2), hub.connect(&shared.transport)));
        let outcomes = join_all(dials).await;
        outcomes
            .iter()
            .any(|outcome| matches!(outcome, Ok(Err(error)) if error.kind() == ErrorKind::Config))
    }

    fn start_serving(
        &self,
        handler: Arc<dyn Handler>,
        mut inbound: mpsc::UnboundedReceiver<Channel>,
    ) {
        let (shared, tasks) = (Arc::clone(&self.network.0), self.tasks.clone());
        self.tasks.spawn(async move { shared.directory.start_up(&shared.config).await });
        self.tasks.spawn(refresh_offer(self.network.clone(), Arc::clone(&handler)));
        let server = Server::new(self.network.clone(), handler, tasks.replying.clone());
        self.tasks.spawn(async move {
            while let Some(channel) = inbound.recv().await {
                tasks.spawn(server.clone().serve(channel));
            }
        });
    }

    async fn register(&self) -> Result<()> {
        let shared = &self.network.0;
        let Some(card) = &shared.card else { return Ok(()) };
        let attempts = shared.contacts().into_iter().map(|hub| async move {
            let mut registration =
                Registration::new(&self.network, Arc::clone(&hub), card.subscribe());
            match registration.register().await {
                Err(error) if error.kind() == ErrorKind::Config => {
                    Err(error.context(format!("joining {hub}")))
                }
                attempt => {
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

/// Everything that runs for one node, and ends with it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tasks {
    stopped: CancellationToken,
    leaving: CancellationToken,
    registrations: TaskTracker,
    replying: TaskTracker,
}

impl Tasks {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(task));
    }

    pub(crate) fn keep(&self, registration: Registration, attempt: Result<Lease>) {
        self.spawn(
            self.registrations.track_future(registration.keep(attempt, self.leaving.clone())),
        );
    }

    async fn withdraw(&self) {
        self.leaving.cancel();
        drain(&self.registrations).await;
    }
}

async fn drain(tasks: &TaskTracker) {
    tasks.close();
    let _ = timeout(SHUTDOWN_GRACE, tasks.wait()).await;
}

/// Keeps this node's advertisement up to date. While the store cannot describe itself, the last offer stands.
async fn refresh_offer(network: Network, handler: Arc<dyn Handler>) {
    let shared = &network.0;
    let Some(card) = &shared.card else { return };
    let mut failing = false;
    loop {
        sleep(shared.config.refresh).await;
        let offer = handler.offer().await;
        if let (Err(error), false) = (&offer, failing) {
            tracing::warn!(%error, "could not refresh the offer");
        }
        failing = offer.is_err();
        let known = Arc::clone(&card.borrow());
        if let Some(offer) = offer.ok().filter(|offer| *offer != known.offer) {
            let changed = Arc::new(Advertisement { offer, ..Advertisement::clone(&known) });
            shared.directory.set_own(shared.id, Arc::clone(&changed));
            card.send_replace(changed);
        }
    }
}
