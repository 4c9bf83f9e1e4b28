//! The arguments that say which network to join.

use std::net::SocketAddr;

use qel_net::Multiaddr;

use crate::Config;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct JoinArgs {
    /// A hub, such as /dns/hub.example/tcp/7400. An id after it (/p2p/ID) is verified
    #[arg(long, value_name = "MULTIADDR", value_parser = multiaddr)]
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

pub(super) fn multiaddr(text: &str) -> Result<Multiaddr, String> {
    let example = match text.parse() {
        Ok(SocketAddr::V4(socket)) => format!("/ip4/{}/tcp/{}", socket.ip(), socket.port()),
        Ok(SocketAddr::V6(socket)) => format!("/ip6/{}/tcp/{}", socket.ip(), socket.port()),
        Err(_) => "/ip4/127.0.0.1/tcp/7400 or /dns/hub.example/tcp/7400".to_owned(),
    };
    let address = text.parse().ok().filter(|address: &Multiaddr| !address.is_empty());
    address.ok_or_else(|| format!("write a multiaddress, such as {example}"))
}
