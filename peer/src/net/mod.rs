//! A peer on the network: joining hubs, and serving others.
//!
//! ```
//! use qel_peer::{Context, Peer, net};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let context = Context::default();
//! let mut config = net::Config::default();
//! config.hub = true;
//! config.listen.push("/ip4/127.0.0.1/tcp/0".parse()?);
//! # config.settle = std::time::Duration::ZERO;
//! let hub = Peer::builder().network(config).serve(&context).await?;
//!
//! let peer = Peer::builder().join(hub.addresses()[0].clone()).open(&context).await?;
//! let rows = peer.query("?- dc:title(Book, Title) .", &context).await?.to_rows().await?;
//! assert!(rows.is_empty(), "no provider has joined");
//! hub.stop().await;
//! # Ok(()) }
//! ```

mod builder;
mod delegation;
#[cfg(any(feature = "cli", feature = "http"))]
mod listing;
mod selection;
mod server;
mod service;
mod sources;

use std::sync::Arc;

use qel_backend::{Context, Result};
use qel_mediator::{Mediator, Source};
pub use qel_net::{Config, Identity, Multiaddr, PeerId};
use qel_net::{Network, Node};

use delegation::Delegating;
#[cfg(any(feature = "cli", feature = "http"))]
pub(crate) use listing::{in_order, to_json};
pub use selection::Selection;
pub use server::Server;
use sources::{Principal, SourceCache};

/// All that a builder knows about the network.
#[derive(Default)]
pub(crate) struct Settings {
    pub config: Config,
    pub identity: Option<Identity>,
    pub selection: Selection,
}

/// The network that a peer has joined, as more sources beside its own.
pub(crate) struct NetworkSources {
    network: Network,
    sources: Arc<SourceCache>,
    /// Present when one hub is all that there is to ask. It then plans, close to the data.
    through_hub: Option<Mediator>,
    /// A node that only asks ends with its peer. One that serves belongs to its [`Server`].
    _node: Option<Node>,
}

impl NetworkSources {
    fn new(network: &Network, own: &Mediator) -> Self {
        let sources = Arc::new(SourceCache::new(own.clone(), Principal::Own));
        let hub = network.sole_hub().filter(|_| own.sources().is_empty());
        let through_hub = hub.map(|(name, hub)| {
            let whole = Delegating { hub, network: network.clone(), sources: Arc::clone(&sources) };
            Mediator::new(vec![Source::new(name, Arc::new(whole))])
        });
        Self { network: network.clone(), sources, through_hub, _node: None }
    }

    /// A mediator over all sources. Unless providers are to be told `apart`, it may leave the plan to a hub.
    pub(crate) async fn mediator(&self, apart: bool, context: &Context) -> Result<Mediator> {
        match &self.through_hub {
            Some(mediator) if !apart => Ok(mediator.clone()),
            _ => Ok(self.sources.mediator(&self.network, context).await?.0),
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
