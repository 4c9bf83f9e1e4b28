//! The builder's settings for the network.

use std::sync::Arc;

use qel_backend::Context;
use qel_net::{Identity, Multiaddr, Node};

use super::service::Service;
use super::{NetworkSources, Selection, Server, Settings};
use crate::{Peer, PeerBuilder, Result};

impl PeerBuilder {
    /// Adds a hub, and with it every provider that it leads to.
    pub fn join(mut self, hub: Multiaddr) -> Self {
        self.network.config.join.push(hub);
        self
    }

    /// Sets all that the `[network]` of `peer.toml` does, the hubs to join included.
    pub fn network(mut self, config: qel_net::Config) -> Self {
        self.network.config = config;
        self
    }

    /// Sets the peer's identity. By default it is the one in the state folder, which serving
    /// creates, or else a temporary one.
    pub fn identity(mut self, identity: Identity) -> Self {
        self.network.identity = Some(identity);
        self
    }

    /// Sets the part of the data that other peers get.
    pub fn offer(mut self, selection: Selection) -> Self {
        self.network.selection = selection;
        self
    }

    /// Opens the sources as [`open`](Self::open) does, and only then listens and registers with the hubs.
    ///
    /// # Errors
    /// Also when an address cannot be listened on, and when another peer serves from the same state folder.
    pub async fn serve(mut self, context: &Context) -> Result<Server> {
        let identity = match (self.network.identity.take(), &self.state_dir) {
            (Some(identity), _) => identity,
            (None, Some(state)) => Identity::claim(state)?,
            (None, None) => Identity::temporary(),
        };
        let (config, service) = self.into_service(context).await?;
        Ok(context.run(Server::start(config, service, identity)).await?)
    }

    /// Opens the sources, and gives what a node needs in order to serve them.
    pub(super) async fn into_service(
        mut self,
        context: &Context,
    ) -> Result<(qel_net::Config, Service)> {
        self.is_served = true;
        let restriction = self.network.selection.read()?;
        let peer = self.open_sources(context).await?;
        let Settings { mut config, selection, .. } = self.network;
        config.limits = *peer.limits();
        let mappings = Some(peer.mappings()).filter(|it| !it.is_empty() && config.replicates());
        config.mappings =
            mappings.map(|it| qel_net::digest(qel_mapping::fingerprint(&it).as_bytes()));
        let service = Service::new(restriction.apply_to(&peer), peer, &config, selection.narrow);
        Ok((config, service))
    }

    /// Joins `peer` to the network as one that only asks, if the settings lead anywhere.
    pub(crate) async fn connect(self, mut peer: Peer) -> qel_backend::Result<Peer> {
        let Settings { mut config, identity, .. } = self.network;
        config.limits = *peer.limits();
        if config.joins() {
            let identity = match (identity, &self.state_dir) {
                (None, Some(state)) => Identity::find(state)?,
                (identity, _) => identity,
            };
            let node = Node::connect(config, identity.unwrap_or_else(Identity::temporary)).await?;
            let joined = NetworkSources::new(node.network(), peer.mediator());
            peer.joined = Some(Arc::new(NetworkSources { _node: Some(node), ..joined }));
        }
        Ok(peer)
    }
}
