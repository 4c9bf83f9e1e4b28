//! The arguments that say which network to join.

use qel_net::{Multiaddr, parse_address};

use crate::Config;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct JoinArgs {
    /// A hub, such as /dns/hub.example/tcp/7400. An id after it (/p2p/ID) is verified
    #[arg(long, value_name = "MULTIADDR", value_parser = parse_address)]
    join: Vec<Multiaddr>,
    /// Find further hubs and providers through the joined ones, by Kademlia
    #[arg(long)]
    discover: bool,
    /// Find peers on the local network, by multicast
    #[arg(long)]
    mdns: bool,
}

impl JoinArgs {
    pub(super) fn add_to(&self, config: &mut Config) {
        let network = &mut config.network;
        for hub in &self.join {
            if !network.join.contains(hub) {
                network.join.push(hub.clone());
            }
        }
        network.discover |= self.discover;
        network.mdns |= self.mdns;
    }
}
