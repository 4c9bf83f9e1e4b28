//! `qel serve`.

#[cfg(feature = "http")]
mod http;
#[cfg(feature = "network")]
mod network;
mod signals;

use futures::future::OptionFuture;
use qel_backend::Context;

use super::input::RuleArgs;
use super::logs::LogArgs;
use super::outcome::{Failure, Outcome, Status, print};
#[cfg(feature = "network")]
use super::progress::Bar;
use super::sources::{Paths, SourceArgs};
use crate::{Config, Peer};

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
    let (mut stop, mut reload) = signals::listen()
        .map_err(|error| Failure::Failed(format!("cannot await signals: {error}")))?;
    let mut servers = tokio::select! {
        servers = args.start() => servers?,
        () = stop.next() => return Ok(Status::Complete),
    };
    // A script that has read the addresses may close the pipe, or never have opened one.
    let _ = print(servers.announcement() + "ready");
    let reloading = async {
        loop {
            reload.next().await;
            match args.reload(&mut servers).await {
                Ok(()) => tracing::info!("reloaded the configuration"),
                Err(error) => tracing::error!(%error, "could not reload, and goes on as before"),
            }
        }
    };
    tokio::select! {
        () = stop.next() => tracing::info!("stopping"),
        () = reloading => {}
    }
    tokio::select! {
        () = servers.stop() => Ok(Status::Complete),
        () = stop.next() => Err(Failure::Failed("stopped before the answers under way had ended".into())),
    }
}

/// The servers that run.
#[derive(Default)]
struct Servers {
    #[cfg(feature = "network")]
    network: Option<crate::net::Server>,
    #[cfg(feature = "http")]
    http: Option<http::Running>,
}

impl Servers {
    /// One fact a line, for scripts.
    fn announcement(&self) -> String {
        let mut lines = String::new();
        #[cfg(feature = "network")]
        lines.extend(self.network.iter().map(network::announcement));
        #[cfg(feature = "http")]
        lines.extend(self.http.iter().map(|http| format!("http {}\n", http.server.url())));
        lines
    }

    async fn stop(self) {
        tokio::join!(
            async {
                #[cfg(feature = "network")]
                OptionFuture::from(self.network.map(crate::net::Server::stop)).await;
            },
            async {
                #[cfg(feature = "http")]
                OptionFuture::from(self.http.map(|http| http.server.stop())).await;
            },
        );
    }
}

/// The configuration file with the arguments added.
struct Settings {
    config: Config,
    serves_peers: bool,
    /// Whether the state folder was named, and is not just the platform's.
    chose_state: bool,
}

// What can fail is tried before the sources are opened, which may take minutes.
#[cfg_attr(not(all(feature = "http", feature = "network")), allow(unused_mut, unused_variables))]
impl Args {
    fn settings(&self) -> Outcome<Settings> {
        let written = self.rules.config()?;
        let chose_state = written.state.is_some() || self.sources.state.state.is_some();
        let mut config = self.sources.add_to(written);
        #[cfg(feature = "http")]
        let has_http = self.http.add_to(&mut config).map(|()| config.http.listen.is_some())?;
        #[cfg(not(feature = "http"))]
        let has_http = false;
        #[cfg(feature = "network")]
        let serves_peers = self.network.add_to(&mut config, has_http)?;
        #[cfg(not(feature = "network"))]
        let serves_peers = false;

        #[cfg(feature = "network")]
        if serves_peers && !config.network.hub && !has_data(&config) {
            return Err(nothing_to_serve());
        }
        if !serves_peers && (!has_http || !config.has_sources()) {
            return Err(nothing_to_serve());
        }
        #[cfg(all(feature = "http", feature = "network"))]
        if serves_peers || config.network.member_of.is_some() {
            http::keep_restrictions(&config)?;
        }
        Ok(Settings { config, serves_peers, chose_state })
    }

    async fn start(&self) -> Outcome<Servers> {
        #[cfg(feature = "network")]
        self.network.accept_invitation(&self.sources.add_to(self.rules.config()?)).await?;
        let Settings { config, serves_peers, chose_state } = self.settings()?;
        #[cfg(feature = "http")]
        let port = http::Port::reserve(&config.http)?;
        let mut servers = Servers::default();

        #[cfg(feature = "network")]
        let peer = if serves_peers {
            let identity = network::identity(&config, chose_state)?;
            let bar = Bar::default();
            let builder = self.sources.builder(config, Paths::Lasting, &bar)?.identity(identity);
            let server = builder.serve(&bar.listen(&Context::default())).await?;
            tracing::info!(id = %server.id(), "serving");
            network::warn_if_open(&server);
            servers.network.insert(server).peer().clone()
        } else {
            self.open(config).await?
        };
        #[cfg(not(feature = "network"))]
        let peer = self.open(config).await?;

        #[cfg(feature = "http")]
        if let Some(port) = port {
            let http = servers.http.insert(port.serve(peer)?);
            tracing::info!(address = %http.server.address(), "serving HTTP");
        }
        Ok(servers)
    }

    /// Reads the configuration and opens the sources again, while the old ones go on answering.
    async fn reload(&self, servers: &mut Servers) -> Outcome<()> {
        let Settings { config, serves_peers, .. } = self.settings()?;
        let needs_restart =
            |what: &str| Err(Failure::Usage(format!("it takes a restart to {what}")));
        // A pipe that has been read would seem empty.
        if self.sources.reads_stdin()
            || config.data.iter().any(|it| it.exists() && !it.is_file() && !it.is_dir())
        {
            return needs_restart("read a stream again");
        }
        #[cfg(feature = "http")]
        let http = config.http.clone();
        #[cfg(feature = "http")]
        if http.listen != servers.http.as_ref().map(http::Running::address) {
            return needs_restart("change the address for HTTP");
        }

        #[cfg(feature = "network")]
        let peer = match (&mut servers.network, serves_peers) {
            (Some(server), true) => {
                let builder = self.sources.builder(config, Paths::Lasting, &Bar::default())?;
                for key in server.reload(builder, &Context::default()).await? {
                    tracing::warn!("it takes a restart to change the network's `{key}`");
                }
                server.peer().clone()
            }
            (None, false) => self.open(config).await?,
            _ => return needs_restart("begin or end serving other peers"),
        };
        #[cfg(not(feature = "network"))]
        let peer = self.open(config).await?;

        #[cfg(feature = "http")]
        if let Some(running) = &mut servers.http {
            running.reload(peer, &http)?;
        }
        Ok(())
    }

    /// Opens a peer that serves no other, and so has only HTTP to answer on.
    async fn open(&self, config: Config) -> Outcome<Peer> {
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
