//! The side of `qel serve` that faces other peers.

use std::path::PathBuf;

use qel_backend::ErrorKind;
use qel_net::{Identity, MemberRole, Membership, Multiaddr, PeerId, parse_address, parse_id};

use crate::Config;
use crate::cli::membership;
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
    /// First join a named network with this file, as `qel network join` does
    #[arg(long, value_name = "FILE")]
    invitation: Option<PathBuf>,
}

impl NetworkArgs {
    pub(super) async fn accept_invitation(&self, config: &Config) -> Outcome<()> {
        if let Some(invitation) = &self.invitation {
            membership::join(config, invitation, true).await?;
        }
        Ok(())
    }

    /// Adds these arguments to `config`, and says whether it then serves other peers.
    ///
    /// Beside HTTP it does so only when asked: as a hub, at an address, with data to register, or to replicate.
    pub(super) fn add_to(&self, config: &mut Config, has_http: bool) -> Outcome<bool> {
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
        // A member that the roster lets serve does so for its network, and for no one else.
        if let Some(state) = &config.state
            && let Some(roster) = Membership::of(state).roster()?
        {
            let id = Identity::open(state)?.id();
            match roster.member(id).map(|member| member.role) {
                Some(MemberRole::Hub) => roster.configure(network, id)?,
                Some(MemberRole::Provider) if has_data || network.hub => {
                    roster.configure(network, id)?
                }
                _ if self.invitation.is_some() => {
                    network.member_of = Some(roster.name().to_owned())
                }
                _ => {}
            }
        }
        if network.listen.is_empty() && (network.hub || !(network.joins() || has_http)) {
            network.listen.extend(DEFAULT_ADDRESS.parse());
        }
        Ok(!network.listen.is_empty() || (network.joins() && has_data) || network.replicates())
    }
}

/// The identity in the state folder, which the user may have `chosen`.
pub(super) fn identity(config: &Config, chosen: bool) -> Outcome<Identity> {
    // With a temporary id, a member of a named network would serve its data to anyone.
    let must_last = chosen || config.network.member_of.is_some();
    match config.state.as_deref().map(Identity::claim).transpose() {
        // Someone who tries out several peers on one machine should not have to think of folders first.
        Err(error) if error.kind() == ErrorKind::Unavailable && !must_last => {
            tracing::warn!("{error}, so this one's id will not last: give it its own --state DIR");
            Ok(Identity::temporary())
        }
        identity => Ok(identity?.unwrap_or_else(Identity::temporary)),
    }
}

pub(super) fn announcement(server: &Server) -> String {
    let addresses = server.addresses().iter().map(|address| format!("listen {address}\n"));
    let status = server.peer().network().and_then(|network| network.status());
    let failures =
        status.into_iter().flat_map(|status| status.hubs).filter_map(|(hub, outcome)| {
            let error = outcome.err()?;
            let state = if error.kind() == ErrorKind::Denied { "refused" } else { "unregistered" };
            Some(format!("{state} {hub}: {error}\n"))
        });
    format!("id {}\n{}", server.id(), addresses.chain(failures).collect::<String>())
}

/// Warns the owner of a peer that serves anyone, if other machines reach it or a hub's list may be meant to apply.
pub(super) fn warn_if_open(server: &Server) {
    let status = server.peer().network().and_then(|network| network.status());
    let Some(status) = status.filter(|status| !status.is_members_only) else { return };
    let is_loopback = |address: &Multiaddr| {
        let text = address.to_string();
        text.starts_with("/ip4/127.") || text.starts_with("/ip6/::1/")
    };
    let lacks_a_list = status.registrations() < status.hubs.len();
    if let Some(address) = server.addresses().iter().find(|it| lacks_a_list || !is_loopback(it)) {
        tracing::warn!("whoever reaches {address} can ask this peer: --allow names who may");
    }
}
