//! A peer that answers others.

use std::sync::Arc;

use qel_backend::{Context, Result};
use qel_net::{Config, Identity, Multiaddr, Node, PeerId};

use super::NetworkSources;
use super::service::Service;
use crate::{Peer, PeerBuilder};

/// A peer that serves its sources to the network, from [`PeerBuilder::serve`](crate::PeerBuilder::serve).
///
/// Dropping it is like a crash: its hubs name it as failed until its lease is over. [`stop`](Self::stop) withdraws.
#[derive(Debug)]
pub struct Server {
    peer: Peer,
    node: Node,
}

impl Server {
    /// Its id.
    pub fn id(&self) -> PeerId {
        self.node.id()
    }

    /// Where others can join it, each address ending in its id.
    pub fn addresses(&self) -> &[Multiaddr] {
        self.node.addresses()
    }

    /// The peer itself, whose queries are answered from its own sources and the network together.
    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    /// Withdraws from its hubs, and gives the answers under way a few seconds to end.
    pub async fn stop(self) {
        self.node.stop().await;
    }

    /// Opens the sources of `builder`, and serves them with its settings from now on. Connections,
    /// registrations and the queries under way go on. The identity stays, and so do `listen`, `hub`
    /// and the like: it returns the keys of the network's settings that it could not apply.
    ///
    /// # Errors
    /// As for [`PeerBuilder::serve`]. The server then goes on as it was.
    pub async fn reload(
        &mut self,
        builder: PeerBuilder,
        context: &Context,
    ) -> crate::Result<Vec<&'static str>> {
        let (config, service) = builder.into_service(context).await?;
        let peer = service.peer().clone();
        let not_applied = context.run(self.node.reload(config, Arc::new(service))).await?;
        self.peer = joined(peer, &self.node);
        Ok(not_applied)
    }

    pub(super) async fn start(
        config: Config,
        service: Service,
        identity: Identity,
    ) -> Result<Self> {
        let peer = service.peer().clone();
        let node = Node::serve(config, identity, Arc::new(service)).await?;
        Ok(Self { peer: joined(peer, &node), node })
    }
}

fn joined(mut peer: Peer, node: &Node) -> Peer {
    peer.joined = Some(Arc::new(NetworkSources::new(node.network(), peer.mediator())));
    peer
}
