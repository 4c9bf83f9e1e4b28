//! `qel serve`.

#[cfg(feature = "http")]
mod http;
#[cfg(feature = "network")]
mod network;
mod signals;

use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use qel_backend::Context;

use super::input::RuleArgs;
use super::logs::LogArgs;
use super::outcome::{Failure, Outcome, Status, print};
use super::sources::{Paths, SourceArgs};
use crate::{Config, Peer};
use signals::Signals;

#[derive(clap::Args)]
pub(super) struct Args {
    #[cfg(feature = "network")]
    #[command(flatten)]
    network: network::NetworkArgs,
    #[command(flatten)]
    logs: LogArgs,
    #[command(flatten)]
    rules: RuleArgs,
    #[cfg(feature = "http")]
    #[command(flatten)]
    http: http::HttpArgs,
    #[command(flatten)]
    sources: SourceArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    args.logs.install()?;
    let mut signals = Signals::new()
        .map_err(|error| Failure::Failed(format!("cannot await signals: {error}")))?;
    let servers = tokio::select! {
        servers = args.start() => servers?,
        () = signals.next() => return Ok(Status::Complete),
    };
    // A script that has read the addresses may close the pipe, or never have opened one.
    let _ = print(servers.announcement + "ready");
    signals.next().await;
    tracing::info!("stopping");
    tokio::select! {
        _ = join_all(servers.stops) => Ok(Status::Complete),
        () = signals.next() => Err(Failure::Failed("stopped before the answers under way had ended".into())),
    }
}

/// The servers that run.
#[derive(Default)]
struct Servers {
    /// One fact a line, for scripts.
    announcement: String,
    /// Each holds a server, and stops it when awaited.
    stops: Vec<BoxFuture<'static, ()>>,
}

// What can fail is tried before the sources are opened, which may take minutes.
#[cfg_attr(not(all(feature = "http", feature = "network")), allow(unused_mut, unused_variables))]
impl Args {
    async fn start(&self) -> Outcome<Servers> {
        let written = self.rules.config()?;
        let chose_state = written.state.is_some() || self.sources.state.state.is_some();
        let mut config = self.sources.add_to(written);
        let mut servers = Servers::default();
        #[cfg(feature = "http")]
        let port = self.http.reserve(&mut config)?;
        #[cfg(not(feature = "http"))]
        let port: Option<()> = None;

        #[cfg(feature = "network")]
        let peer = if self.network.add_to(&mut config, port.is_some()) {
            self.serve_peers(config, chose_state, &mut servers).await?
        } else {
            self.open(config, port.is_some()).await?
        };
        #[cfg(not(feature = "network"))]
        let peer = self.open(config, port.is_some()).await?;

        #[cfg(feature = "http")]
        if let Some(port) = port {
            let server = port.serve(peer)?;
            tracing::info!(address = %server.address(), "serving HTTP");
            servers.announcement += &format!("http {}\n", server.url());
            servers.stops.push(server.stop().boxed());
        }
        Ok(servers)
    }

    #[cfg(feature = "network")]
    async fn serve_peers(
        &self,
        config: Config,
        chose_state: bool,
        servers: &mut Servers,
    ) -> Outcome<Peer> {
        if !config.network.hub && !has_data(&config) {
            return Err(nothing_to_serve());
        }
        #[cfg(feature = "http")]
        http::keep_restrictions(&config)?;
        let identity = network::identity(config.state.as_deref(), chose_state)?;
        let bar = super::progress::Bar::default();
        let builder = self.sources.builder(config, Paths::Lasting, &bar)?;
        let server = builder.identity(identity).serve(&bar.listen(&Context::default())).await?;
        tracing::info!(id = %server.id(), "serving");
        let peer = server.peer().clone();
        servers.announcement += &network::announcement(&server);
        servers.stops.push(server.stop().boxed());
        Ok(peer)
    }

    /// Opens a peer that serves no other, and so has only HTTP to answer on.
    async fn open(&self, config: Config, has_http: bool) -> Outcome<Peer> {
        if !has_http || !config.has_sources() {
            return Err(nothing_to_serve());
        }
        self.sources.open(config, Paths::Lasting, &Context::default()).await
    }
}

#[cfg(feature = "network")]
fn has_data(config: &Config) -> bool {
    !config.data.is_empty() || !config.sources.is_empty()
}

fn nothing_to_serve() -> Failure {
    let network = "--data PATH, --source URL, --config FILE or --hub";
    let http = "--http ADDRESS, and --data PATH, --source URL or --config FILE";
    let wanted = if cfg!(feature = "network") { network } else { http };
    Failure::Usage(format!("nothing to serve: give {wanted}"))
}
