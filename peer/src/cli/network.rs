//! The arguments that say which network to join, or which peer to change.

use std::path::Path;

use qel_backend::Context;
use qel_net::{Identity, Multiaddr, Node, Update, Updated, parse_address};

use super::outcome::{Failure, Outcome};
use crate::Config;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct JoinArgs {
    /// A hub, such as /dns/hub.example/tcp/7400. An id after it (/p2p/ID) is verified
    #[arg(long, value_name = "MULTIADDR", value_parser = parse_address)]
    join: Vec<Multiaddr>,
    /// A named network that the state folder has joined. Its roster names the hubs
    #[arg(long = "network", value_name = "NAME")]
    member_of: Option<String>,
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
        network.member_of = self.member_of.clone().or(network.member_of.take());
        network.discover |= self.discover;
        network.mdns |= self.mdns;
    }
}

/// Another peer's store, written `MULTIADDR` or `MULTIADDR#NAME`.
pub(super) struct RemoteStore {
    address: Multiaddr,
    source: Option<String>,
    identity: Identity,
}

impl RemoteStore {
    pub(super) fn new(written: &str, state: Option<&Path>) -> Outcome<Self> {
        let (address, source) = written
            .split_once('#')
            .map_or((written, None), |(address, name)| (address, Some(name)));
        let identity = state.map(Identity::find).transpose()?.flatten().ok_or_else(|| {
            Failure::Usage("a writer needs a lasting id: `qel id` makes and prints one".into())
        })?;
        Ok(Self { address: parse_address(address)?, source: source.map(str::to_owned), identity })
    }

    pub(super) async fn send(self, mut update: Update, context: &Context) -> Outcome<Updated> {
        update.source = self.source;
        let node = Node::connect(qel_net::Config::default(), self.identity).await?;
        let outcome = node.network().update(&self.address, update, context).await;
        Ok(outcome.map_err(|error| error.context(&self.address))?)
    }
}
