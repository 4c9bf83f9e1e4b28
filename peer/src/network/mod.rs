//! A peer on the network: `qel-net` carries the queries, and the mediator plans them.

mod builder;
mod confined;
mod copies;
mod planner;
#[cfg(any(feature = "cli", feature = "http"))]
mod roster;
mod selection;
mod server;

use qel_backend::{Context, Result};
use qel_mediator::{Mediator, Source};
use qel_net::{Identity, Network, Node};

use planner::Planner;
#[cfg(any(feature = "cli", feature = "http"))]
pub(crate) use roster::{in_order, roster};
pub use selection::Selection;
pub use server::Server;

/// All that a builder knows about the network.
#[derive(Default)]
pub(crate) struct Settings {
    pub config: qel_net::Config,
    pub identity: Option<Identity>,
    pub selection: Selection,
}

/// The network that a peer has joined, as more sources beside its own.
pub(crate) struct Joined {
    network: Network,
    planner: Planner,
    /// Present when one hub is all that there is to ask. It then plans, close to the data.
    through_hub: Option<Mediator>,
    /// A node that only asks ends with its peer. One that serves belongs to its [`Server`].
    _node: Option<Node>,
}

impl Joined {
    fn new(network: &Network, own: &Mediator) -> Self {
        let hub = network.sole_hub().filter(|_| own.sources().is_empty());
        Self {
            network: network.clone(),
            planner: Planner::new(own.clone()),
            through_hub: hub.map(|(name, hub)| Mediator::new(vec![Source::new(name, hub)])),
            _node: None,
        }
    }

    /// A mediator over all sources. Unless providers are to be told `apart`, it may leave the plan to a hub.
    pub(crate) async fn mediator(&self, apart: bool, context: &Context) -> Result<Mediator> {
        match &self.through_hub {
            Some(mediator) if !apart => Ok(mediator.clone()),
            _ => self.planner.mediator(&self.network, context).await,
        }
    }
}

#[cfg(any(feature = "cli", feature = "http"))]
impl crate::Peer {
    /// The other peers, if this one has joined a network.
    pub(crate) fn network(&self) -> Option<&Network> {
        self.joined.as_ref().map(|joined| &joined.network)
    }
}
