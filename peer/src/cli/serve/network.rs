//! The side of `qel serve` that faces other peers.

use std::path::Path;

use qel_backend::ErrorKind;
use qel_net::{Identity, Multiaddr, PeerId, parse_address, parse_id};

use crate::Config;
use crate::cli::outcome::Outcome;
use crate::net::Server;

/// Where a peer listens if nobody could reach it otherwise.
const DEFAULT_ADDRESS: &str = "/ip4/127.0.0.1/tcp/7400";

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct NetworkArgs {
    /// Take registrations, and answer from the providers that register
    #[arg(long)]
    hub: bool,
    /// Accept peers here [default: /ip4/127.0.0.1/tcp/7400, or nowhere with --join or --http]
    #[arg(long, value_name = "MULTIADDR", value_parser = parse_address)]
    listen: Vec<Multiaddr>,
    /// What others call this peer in lists and errors
    #[arg(long)]
    name: Option<String>,
    /// Serve only this peer and others so named, and the hubs in --join
    #[arg(long, value_name = "PEER_ID", value_parser = parse_id)]
    allow: Vec<PeerId>,
}

impl NetworkArgs {
    /// Adds these arguments to `config`, and says whether it then serves other peers.
    ///
    /// Beside HTTP it does so only when asked: as a hub, at an address, with data to register, or to replicate.
    pub(super) fn add_to(&self, config: &mut Config, has_http: bool) -> bool {
        let has_data = super::has_data(config);
        let network = &mut config.network;
        network.hub |= self.hub;
        network.name = self.name.clone().or(network.name.take());
        if !self.listen.is_empty() {
            network.listen.clone_from(&self.listen);
        }
        if !self.allow.is_empty() {
            network.allow.get_or_insert_default().extend(&self.allow);
        }
        if network.listen.is_empty() && (network.hub || !(network.joins() || has_http)) {
            network.listen.extend(DEFAULT_ADDRESS.parse());
        }
        !network.listen.is_empty() || (network.joins() && has_data) || network.replicates()
    }
}

/// The identity in the state folder, which the user may have `chosen`.
pub(super) fn identity(state: Option<&Path>, chosen: bool) -> Outcome<Identity> {
    match state.map(Identity::claim).transpose() {
        // Someone who tries out several peers on one machine should not have to think of folders first.
        Err(error) if error.kind() == ErrorKind::Unavailable && !chosen => {
            tracing::warn!("{error}, so this one's id will not last: give it its own --state DIR");
            Ok(Identity::temporary())
        }
        identity => Ok(identity?.unwrap_or_else(Identity::temporary)),
    }
}

pub(super) fn announcement(server: &Server) -> String {
    let addresses = server.addresses().iter().map(|address| format!("listen {address}\n"));
    format!("id {}\n{}", server.id(), addresses.collect::<String>())
}
