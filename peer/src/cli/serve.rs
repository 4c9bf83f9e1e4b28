//! `qel serve`.

use std::io;
use std::path::Path;

use qel_backend::{Context, ErrorKind};
use qel_net::{Identity, Multiaddr, PeerId, parse_address, parse_id};

use super::input::RuleArgs;
use super::logs::LogArgs;
use super::outcome::{Failure, Outcome, Status, print};
use super::progress::Bar;
use super::sources::{Paths, SourceArgs};
use crate::{Config, Server};

/// Where a peer listens if nobody could reach it otherwise.
const DEFAULT_ADDRESS: &str = "/ip4/127.0.0.1/tcp/7400";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Take registrations, and answer from the providers that register
    #[arg(long)]
    hub: bool,
    /// Accept peers here [default: /ip4/127.0.0.1/tcp/7400, or nowhere for a provider with --join]
    #[arg(long, value_name = "MULTIADDR", value_parser = parse_address)]
    listen: Vec<Multiaddr>,
    /// What others call this peer in lists and errors
    #[arg(long)]
    name: Option<String>,
    /// Serve only this peer and others so named, and the hubs in --join
    #[arg(long, value_name = "PEER_ID", value_parser = parse_id)]
    allow: Vec<PeerId>,
    #[command(flatten)]
    logs: LogArgs,
    #[command(flatten)]
    rules: RuleArgs,
    #[command(flatten)]
    sources: SourceArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    args.logs.install()?;
    let mut signals = Signals::new()
        .map_err(|error| Failure::Failed(format!("cannot await signals: {error}")))?;
    let server = tokio::select! {
        server = args.start() => server?,
        () = signals.next() => return Ok(Status::Complete),
    };
    // A script that has read the addresses may close the pipe, or never have opened one.
    let _ = print(announcement(&server));
    tracing::info!(id = %server.id(), "serving");
    signals.next().await;
    tracing::info!("stopping");
    tokio::select! {
        () = server.stop() => Ok(Status::Complete),
        () = signals.next() => Err(Failure::Failed("stopped in haste".into())),
    }
}

impl Args {
    async fn start(&self) -> Outcome<Server> {
        let written = self.rules.config()?;
        let chose_state = written.state.is_some() || self.sources.state.state.is_some();
        let config = self.add_to(self.sources.add_to(written))?;
        // Before the sources are opened, which may take minutes.
        let identity =
            config.state.as_deref().map(|state| claim(state, chose_state)).transpose()?;
        let bar = Bar::default();
        let builder = self.sources.builder(config, Paths::Together, &bar)?;
        let builder = builder.identity(identity.unwrap_or_else(Identity::temporary));
        Ok(builder.serve(&Context::default()).await?)
    }

    fn add_to(&self, mut config: Config) -> Outcome<Config> {
        let network = &mut config.network;
        network.hub |= self.hub;
        network.name = self.name.clone().or(network.name.take());
        if !self.listen.is_empty() {
            network.listen.clone_from(&self.listen);
        }
        if !self.allow.is_empty() {
            network.allow.get_or_insert_default().extend(&self.allow);
        }
        if network.listen.is_empty() && (network.hub || !network.joins()) {
            network.listen.extend(DEFAULT_ADDRESS.parse());
        }
        if !network.hub && config.data.is_empty() && config.sources.is_empty() {
            let hint = "nothing to serve: give --data PATH, --source URL, --config FILE or --hub";
            return Err(Failure::Usage(hint.into()));
        }
        Ok(config)
    }
}

/// Someone who tries out several peers on one machine should not have to think of folders first.
fn claim(state: &Path, chosen: bool) -> Outcome<Identity> {
    match Identity::claim(state) {
        Err(error) if error.kind() == ErrorKind::Unavailable && !chosen => {
            tracing::warn!("{error}, so this one's id will not last: give it its own --state DIR");
            Ok(Identity::temporary())
        }
        identity => Ok(identity?),
    }
}

/// One fact a line, for scripts. `ready` is the last.
fn announcement(server: &Server) -> String {
    let addresses = server.addresses().iter().map(|address| format!("listen {address}\n"));
    format!("id {}\n{}ready", server.id(), addresses.collect::<String>())
}

/// The requests to stop: Ctrl-C, and a service manager's `SIGTERM`.
struct Signals(#[cfg(unix)] [tokio::signal::unix::Signal; 2]);

impl Signals {
    #[cfg(unix)]
    fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    #[cfg(unix)]
    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }

    #[cfg(not(unix))]
    fn new() -> io::Result<Self> {
        Ok(Self())
    }

    #[cfg(not(unix))]
    async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}
