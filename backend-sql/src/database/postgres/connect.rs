//! Opening one connection, as libpq does: host after host, and with or without TLS.

use deadpool_postgres::{ConfigConnectImpl, Connect};
use futures::future::BoxFuture;
use qel_backend::{Error, Result};
use tokio::task::JoinHandle;
use tokio_postgres::config::{Host, LoadBalanceHosts, SslMode};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

type Outcome = Result<(Client, JoinHandle<()>), tokio_postgres::Error>;

const DEFAULT_PORT: u16 = 5432;

#[derive(Clone)]
pub(super) struct Connector {
    /// One for each host, and at least one.
    hosts: Vec<Config>,
    tls: MakeRustlsConnect,
    /// Whether `sslmode=prefer` may give up TLS. It may not once the user has named a root certificate.
    may_fall_back: bool,
}

impl Connector {
    pub(super) fn new(
        config: &Config,
        tls: MakeRustlsConnect,
        may_fall_back: bool,
    ) -> Result<Self> {
        let (hosts, addresses, ports) =
            (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
        let count = hosts.len().max(addresses.len());
        if [hosts.len(), addresses.len()].iter().any(|length| ![0, count].contains(length))
            || ![0, 1, count].contains(&ports.len())
        {
            return Err(Error::config(
                "the URL has different numbers of hosts, addresses and ports",
            ));
        }
        let for_host = |index: usize| {
            let mut one = without_hosts(config);
            one.port(ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT));
            match (hosts.get(index), addresses.get(index)) {
                (Some(Host::Tcp(name)), _) => one.host(name),
                // A socket has no TLS, and libpq ignores `sslmode` there.
                #[cfg(unix)]
                (Some(Host::Unix(folder)), None) => {
                    one.host_path(folder).ssl_mode(SslMode::Disable)
                }
                (_, address) => {
                    one.host(address.map_or("localhost".to_owned(), ToString::to_string))
                }
            };
            addresses.get(index).map(|&address| one.hostaddr(address));
            one
        };
        Ok(Self { hosts: (0..count.max(1)).map(for_host).collect(), tls, may_fall_back })
    }

    async fn connect_to(&self, host: &Config) -> Outcome {
        let driver = ConfigConnectImpl { tls: self.tls.clone() };
        let is_optional = self.may_fall_back && host.get_ssl_mode() == SslMode::Prefer;
        match driver.connect(host).await {
            Err(first) if is_optional && may_succeed_without_tls(&first) => {
                driver.connect(host.clone().ssl_mode(SslMode::Disable)).await.map_err(|_| first)
            }
            outcome => outcome,
        }
    }
}

impl Connect for Connector {
    fn connect(&self, config: &Config) -> BoxFuture<'_, Outcome> {
        let mut hosts: Vec<_> = self.hosts.iter().collect();
        if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
            fastrand::shuffle(&mut hosts);
        }
        Box::pin(async move {
            let mut outcome = self.connect_to(hosts[0]).await;
            for host in &hosts[1..] {
                if outcome.is_err() {
                    outcome = self.connect_to(host).await;
                }
            }
            outcome
        })
    }
}

/// Whether the handshake failed, or `pg_hba.conf` has no line for TLS. Unlike libpq, a password that
/// was refused is not sent again unencrypted.
fn may_succeed_without_tls(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || error.to_string().contains("TLS handshake")
}

/// The driver has no way to remove a host from a configuration.
fn without_hosts(config: &Config) -> Config {
    let mut copy = Config::new();
    config.get_user().map(|user| copy.user(user));
    config.get_password().map(|password| copy.password(password));
    config.get_dbname().map(|name| copy.dbname(name));
    config.get_options().map(|options| copy.options(options));
    config.get_application_name().map(|name| copy.application_name(name));
    config.get_connect_timeout().map(|&time| copy.connect_timeout(time));
    config.get_tcp_user_timeout().map(|&time| copy.tcp_user_timeout(time));
    config.get_keepalives_interval().map(|time| copy.keepalives_interval(time));
    config.get_keepalives_retries().map(|count| copy.keepalives_retries(count));
    copy.keepalives(config.get_keepalives())
        .keepalives_idle(config.get_keepalives_idle())
        .ssl_mode(config.get_ssl_mode())
        .ssl_negotiation(config.get_ssl_negotiation())
        .target_session_attrs(config.get_target_session_attrs())
        .channel_binding(config.get_channel_binding())
        .load_balance_hosts(config.get_load_balance_hosts());
    copy
}
