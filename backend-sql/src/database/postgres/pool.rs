//! The connections to a server.

use std::time::Duration;

use deadpool_postgres::{Manager, ManagerConfig, Pool, PoolError, Runtime};
use qel_backend::{Context, Error, ErrorKind, Result, SourceConfig};
use tokio::runtime::Handle;
use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::connect::Connector;
use super::{CHECK_CLIENT, CONNECT_TIMEOUT, PostgresTransaction, convert_error, tls};
use crate::database::{Access, Database, StoreTransaction};
use crate::driver::{Driver, Transaction};
use crate::options::Options;
use crate::{Dialect, Postgres};

const POOL_SIZE: u16 = 16;
const POOL_WAIT: Duration = Duration::from_secs(60);
/// The idle time before the first TCP keepalive probe. The driver's default is two hours.
const KEEPALIVE: Duration = Duration::from_secs(30);
const OLDEST_VERSION: i64 = 14;

pub(crate) struct PostgresPool {
    readers: Pool,
    /// Writers take turns, so they share one connection. It is not one of the readers', because an
    /// update reads while it writes.
    writer: Pool,
    pub(super) tls: MakeRustlsConnect,
    /// Whether the server takes [`CHECK_CLIENT`].
    pub(super) can_check_client: bool,
}

impl PostgresPool {
    /// Refuses a server on which the statements would not mean what they should.
    pub(crate) fn connect(
        options: &Options,
        source: &SourceConfig,
        context: &Context,
    ) -> Result<Self> {
        let mut config = config(&source.url, options)?;
        let tls = tls::connector(&mut config, options, source)?;
        let connector = Connector::new(&config, tls.clone(), options.sslrootcert.is_none())?;
        let size = options.pool_size.map_or(POOL_SIZE, u16::from);
        let readers = pool(&config, &connector, size.into(), Some(POOL_WAIT))?;
        let writer = pool(&config, &connector, 1, None)?;
        let mut this = Self { readers, writer, tls, can_check_client: false };

        let mut transaction = this.begin(Access::Read, context)?;
        let version = transaction.number("current_setting('server_version_num')", "")? / 10_000;
        let encoding = transaction.values("SELECT current_setting('server_encoding')")?.concat();
        if version < OLDEST_VERSION || encoding != "UTF8" {
            return Err(Error::config(format!(
                "qel needs PostgreSQL {OLDEST_VERSION} or later and a database in UTF8, not version {version} in {encoding}"
            )));
        }
        this.can_check_client = transaction.execute(CHECK_CLIENT).is_ok();
        transaction.commit().map(|()| this)
    }
}

impl Driver for PostgresPool {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn begin_read(&self, context: &Context) -> Result<Box<dyn Transaction>> {
        Ok(self.begin(Access::Read, context)?)
    }
}

impl Database for PostgresPool {
    fn begin(&self, access: Access, context: &Context) -> Result<Box<dyn StoreTransaction>> {
        let pool = if access == Access::Write { &self.writer } else { &self.readers };
        // An idle connection may have died unnoticed, as when a firewall forgets it.
        let mut possibly_stale = pool.status().size;
        loop {
            let client = context.run(async { pool.get().await.map_err(cannot_connect) });
            let client = Handle::current().block_on(client)?;
            match PostgresTransaction::start(client, access, self, context) {
                Err(error) if possibly_stale > 0 && error.retry_delay().is_some() => {
                    possibly_stale -= 1
                }
                started => return started.map(|transaction| Box::new(transaction) as _),
            }
        }
    }
}

fn config(url: &str, options: &Options) -> Result<Config> {
    let mut config: Config =
        url.parse().map_err(|cause| Error::caused_by(ErrorKind::Config, &cause))?;
    let from_environment =
        || std::env::var("PGPASSWORD").ok().filter(|_| config.get_password().is_none());
    if let Some(password) = options.password.clone().or_else(from_environment) {
        config.password(password);
    }
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        config.host("localhost");
    }
    if config.get_application_name().is_none() {
        config.application_name("qel");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(CONNECT_TIMEOUT);
    }
    if config.get_keepalives_idle() == Config::new().get_keepalives_idle() {
        config.keepalives_idle(KEEPALIVE);
    }
    Ok(config)
}

fn pool(
    config: &Config,
    connector: &Connector,
    size: usize,
    wait: Option<Duration>,
) -> Result<Pool> {
    // The driver gives each address its time to accept, and then sets no limit on the login.
    let hosts = config.get_hosts().len().max(config.get_hostaddrs().len()) as u32;
    let time_to_connect = config.get_connect_timeout().and_then(|each| each.checked_mul(hosts + 1));
    Pool::builder(Manager::from_connect(
        config.clone(),
        connector.clone(),
        ManagerConfig::default(),
    ))
    .runtime(Runtime::Tokio1)
    .max_size(size)
    .wait_timeout(wait)
    .create_timeout(time_to_connect)
    .build()
    .map_err(|cause| Error::caused_by(ErrorKind::Config, &cause))
}

fn cannot_connect(cause: PoolError) -> Error {
    let error = match cause {
        PoolError::Backend(cause) => convert_error(&cause),
        PoolError::Timeout(deadpool_postgres::TimeoutType::Wait) => Error::new(
            ErrorKind::Unavailable,
            "every connection of the pool stayed busy (see the option `pool-size`)",
        ),
        cause => Error::caused_by(ErrorKind::Unavailable, &cause),
    };
    error.context("cannot connect to PostgreSQL")
}
