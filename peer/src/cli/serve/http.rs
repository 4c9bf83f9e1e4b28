//! The side of `qel serve` that answers HTTP.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;

use tokio::net::TcpSocket;

use crate::cli::outcome::{Failure, Outcome};
use crate::{Config, Peer, http};

const BACKLOG: u32 = 1024;

#[derive(clap::Args)]
#[command(next_help_heading = "HTTP")]
#[group(skip)]
pub(super) struct HttpArgs {
    /// Serve the console, /sparql and /query here: a port on loopback, or IP:PORT
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    http: Option<SocketAddr>,
    /// Require the bearer token that this environment variable holds
    #[arg(long, value_name = "NAME")]
    token_env: Option<String>,
    /// Let the pages of this origin read answers, or those of all with *
    #[arg(long, value_name = "ORIGIN")]
    cors: Vec<String>,
    /// Answer to this name too, as behind a proxy
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// Speak HTTPS, with the certificate and its chain in this PEM file
    #[arg(long, value_name = "FILE")]
    tls_certificate: Option<PathBuf>,
    /// The PEM file of that certificate's private key
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
}

/// An address that is bound, but refuses connections until the sources are ready.
pub(super) struct Port {
    socket: TcpSocket,
    address: SocketAddr,
    config: http::Config,
}

/// The HTTP server that runs.
pub(super) struct Running {
    pub server: http::Server,
    /// The server's socket, which a reload hands to the next.
    listener: TcpListener,
    /// The address as it was configured, perhaps with port 0.
    address: SocketAddr,
}

impl HttpArgs {
    /// Adds these arguments to `config`, and checks it.
    pub(super) fn add_to(&self, config: &mut Config) -> Outcome<()> {
        let http = &mut config.http;
        http.token_env = self.token_env.clone().or(http.token_env.take());
        http.cors.extend_from_slice(&self.cors);
        http.hosts.extend_from_slice(&self.host);
        http.tls_certificate = self.tls_certificate.clone().or(http.tls_certificate.take());
        http.tls_key = self.tls_key.clone().or(http.tls_key.take());
        http.listen = self.http.or(http.listen);
        let Some(address) = http.listen else {
            if self.token_env.is_some() || !self.cors.is_empty() || !self.host.is_empty() {
                return Err(Failure::Usage("--token-env, --cors and --host need --http".into()));
            }
            if self.tls_certificate.is_some() || self.tls_key.is_some() {
                return Err(Failure::Usage("--tls-certificate and --tls-key need --http".into()));
            }
            return Ok(());
        };
        http.check()?;
        if !address.ip().is_loopback() && http.token_env.is_none() {
            tracing::warn!("whoever reaches {address} can read all data: --token-env sets a token");
        }
        Ok(())
    }
}

impl Port {
    /// Binds the address of `config`, if it has one.
    pub(super) fn reserve(config: &http::Config) -> Outcome<Option<Self>> {
        let Some(address) = config.listen else { return Ok(None) };
        let socket = bind(address).map_err(|error| cannot_listen(address, &error))?;
        Ok(Some(Self { socket, address, config: config.clone() }))
    }

    pub(super) fn serve(self, peer: Peer) -> Outcome<Running> {
        let Self { socket, address, config } = self;
        let listener = socket.listen(BACKLOG).and_then(tokio::net::TcpListener::into_std);
        let listener = listener.map_err(|error| cannot_listen(address, &error))?;
        Ok(Running { server: start(&listener, address, peer, &config)?, listener, address })
    }
}

impl Running {
    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Answers new connections from `peer`. The old server ends with its last answer.
    pub(super) fn reload(&mut self, peer: Peer, config: &http::Config) -> Outcome<()> {
        let server = start(&self.listener, self.address, peer, config)?;
        tokio::spawn(std::mem::replace(&mut self.server, server).finish());
        Ok(())
    }
}

fn start(
    listener: &TcpListener,
    address: SocketAddr,
    peer: Peer,
    config: &http::Config,
) -> Outcome<http::Server> {
    let own = listener.try_clone().and_then(tokio::net::TcpListener::from_std);
    Ok(http::Server::start(own.map_err(|error| cannot_listen(address, &error))?, peer, config)?)
}

/// HTTP shows all the data, so it must not be a way round `[offer]`, `allow` and the roster.
#[cfg(feature = "network")]
pub(super) fn keep_restrictions(Config { http, network, offer, .. }: &Config) -> Outcome<()> {
    let is_reachable = |address: SocketAddr| {
        !address.ip().is_loopback() || !http.hosts.is_empty() || !http.cors.is_empty()
    };
    let is_open = http.listen.is_some_and(is_reachable) && http.token_env.is_none();
    if is_open && (network.allow.is_some() || network.member_of.is_some() || !offer.is_everything())
    {
        return Err(Failure::Usage(
            "HTTP would show anyone what `[offer]`, `allow` or the roster keeps from peers: give --token-env"
                .into(),
        ));
    }
    Ok(())
}

fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // On Windows the option would let another process take the port over.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    Ok(socket)
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> Failure {
    Failure::Failed(format!("cannot listen at {address}: {error}"))
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    match text.strip_prefix("localhost:").unwrap_or(text).parse() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse().map_err(|_| "write a port such as 7480, or one like 0.0.0.0:7480"),
    }
}
