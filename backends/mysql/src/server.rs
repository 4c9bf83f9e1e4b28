//! The connections to a server.

use std::sync::Arc;
use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, DriverError, IoError, Opts, OptsBuilder, Pool, PoolConstraints, PoolOpts};
use qel_backend::{Context, Error, ErrorKind, Result, SourceConfig};
use qel_backend_sql::Dialect;
use qel_backend_sql::driver::{Driver, Transaction};
use tokio::runtime::Handle;

use crate::dialect::MySql;
use crate::options::{Options, SslMode};
use crate::transaction::{MySqlTransaction, convert_error};

pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const POOL_SIZE: u16 = 16;
const POOL_WAIT: Duration = Duration::from_secs(60);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// The first versions with `JSON_TABLE` and a binary collation that does not pad.
const OLDEST_MARIADB: (u16, u16, u16) = (10, 6, 0);
const OLDEST_MYSQL: (u16, u16, u16) = (8, 0, 17);

/// R2RML's queries are standard SQL. Of the server's own modes, the one that shows in values stays.
/// The other settings lift limits that would cut an answer short.
const SETTINGS: &str = "sql_mode = CONCAT('ANSI_QUOTES,PIPES_AS_CONCAT,ALLOW_INVALID_DATES', \
      IF(FIND_IN_SET('PAD_CHAR_TO_FULL_LENGTH', @@sql_mode), ',PAD_CHAR_TO_FULL_LENGTH', '')), \
    sql_select_limit = 18446744073709551615, group_concat_max_len = 1073741824, max_error_count = 4096, \
    max_sort_length = 65536, sort_buffer_size = GREATEST(@@sort_buffer_size, 16777216)";
/// MariaDB keys its cache of subqueries by the columns' own collations, and so would take `A` for `a`.
/// The limit on memory keeps a query from taking the server down.
const MARIADB_SETTINGS: &str = "max_recursive_iterations = 4294967295, default_regex_flags = '', \
    optimizer_switch = 'subquery_cache=off', max_session_mem_used = LEAST(@@max_session_mem_used, 2147483648), \
    @qel_timeout = @@max_statement_time";
const MYSQL_SETTINGS: &str =
    "cte_max_recursion_depth = 4294967295, @qel_timeout = @@max_execution_time";

pub(crate) struct Server {
    pool: Pool,
    pool_size: usize,
    /// For a connection outside the pool.
    pub(crate) address: Opts,
    pub(crate) dialect: &'static MySql,
}

impl Server {
    pub(crate) fn connect(config: &SourceConfig, context: &Context) -> Result<Arc<dyn Driver>> {
        let options: Options = config.parse_options()?;
        let probe = probe(options.for_driver(config)?, options.ssl_mode());
        let (address, dialect) =
            Handle::current().block_on(context.run(within(CONNECT_TIMEOUT, probe)))?;
        let own_settings =
            if *dialect == MySql::MARIADB { MARIADB_SETTINGS } else { MYSQL_SETTINGS };
        let setup = vec![
            format!("SET NAMES utf8mb4 COLLATE {}", dialect.collation),
            format!("SET SESSION {SETTINGS}, {own_settings}"),
            "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY".to_owned(),
        ];
        let pool_size = options.pool_size.map_or(POOL_SIZE, u16::from).into();
        let pool = PoolOpts::new()
            .with_constraints(PoolConstraints::new(0, pool_size).unwrap_or_default())
            .with_inactive_connection_ttl(IDLE_TIMEOUT)
            .with_reset_connection(false);
        let pool = Pool::new(OptsBuilder::from_opts(address.clone()).setup(setup).pool_opts(pool));
        Ok(Arc::new(Self { pool, pool_size, address, dialect }))
    }
}

impl Driver for Server {
    fn dialect(&self) -> &'static dyn Dialect {
        self.dialect
    }

    fn begin_read(&self, context: &Context) -> Result<Box<dyn Transaction>> {
        // An idle connection may have died unnoticed, as when a firewall forgets it.
        let mut possibly_stale = self.pool_size;
        loop {
            let connection = context.run(within(POOL_WAIT, self.pool.get_conn()));
            match MySqlTransaction::start(Handle::current().block_on(connection)?, self, context) {
                Err(error) if possibly_stale > 0 && error.retry_delay().is_some() => {
                    possibly_stale -= 1
                }
                started => return Ok(Box::new(started?)),
            }
        }
    }
}

/// Finds out whether the server has TLS, and which of the two it is.
async fn probe(address: OptsBuilder, mode: SslMode) -> mysql_async::Result<(Opts, &'static MySql)> {
    use mysql_async::Error::{Driver, Io, Other};
    let mut connection = match Conn::new(address.clone()).await {
        Err(Driver(DriverError::NoClientSslFlagFromServer) | Io(IoError::Tls(_)))
            if mode == SslMode::Preferred =>
        {
            Conn::new(address.ssl_opts(None)).await?
        }
        connection => connection?,
    };
    let version: String = connection.query_first("SELECT VERSION()").await?.unwrap_or_default();
    let (dialect, oldest) = match version.contains("MariaDB") {
        true => (&MySql::MARIADB, OLDEST_MARIADB),
        false => (&MySql::MYSQL, OLDEST_MYSQL),
    };
    let (address, is_too_old) = (connection.opts().clone(), connection.server_version() < oldest);
    connection.disconnect().await?;
    if is_too_old {
        return Err(Other(
            format!("qel needs MariaDB 10.6 or MySQL 8.0.17, or later, not {version}").into(),
        ));
    }
    Ok((address, dialect))
}

async fn within<T>(
    limit: Duration,
    connecting: impl Future<Output = mysql_async::Result<T>>,
) -> Result<T> {
    let error = match tokio::time::timeout(limit, connecting).await {
        Ok(Ok(connected)) => return Ok(connected),
        Ok(Err(cause)) => convert_error(&cause),
        Err(_) => {
            Error::new(ErrorKind::Unavailable, format!("no connection was to be had in {limit:?}"))
        }
    };
    Err(error.context("cannot connect to MySQL"))
}
