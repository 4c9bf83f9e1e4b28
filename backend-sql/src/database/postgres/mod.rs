//! PostgreSQL, through a pool of connections.

mod catalog;
mod storage;
mod tls;

use std::pin::pin;
use std::time::Duration;

use deadpool_postgres::{Hook, Manager, Object, Pool, PoolError, Runtime};
use futures::StreamExt;
use qel_backend::{Context, Error, ErrorKind, Result, SourceConfig};
use tokio::runtime::Handle;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Access, Database, RowHandler, Session};
use crate::options::Options;
use crate::{Dialect, Parameter, Postgres, marks};

const POOL_SIZE: u16 = 16;
const POOL_WAIT: Duration = Duration::from_secs(60);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_millis(100);
const OLDEST_VERSION: i64 = 14;

/// Compiling a generated statement takes longer than running it. The other two pin how values are spelled.
const SETTINGS: &str = "SET LOCAL jit = off; SET LOCAL standard_conforming_strings = on; SET LOCAL extra_float_digits = 1; SET LOCAL join_collapse_limit = 12";
const READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
/// The lock comes before the snapshot, so that a reader sees all of a first load or none. The
/// store's indexes are compact and mostly cached, which the default costs do not expect.
const READ_STORE: &str = "LOCK qel_term IN ACCESS SHARE MODE; SET LOCAL random_page_cost = 1.1; SET LOCAL work_mem = '32MB'";
/// The lock's number spells `qel`.
const WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7431532); SET LOCAL random_page_cost = 1.1";

pub(crate) struct PostgresPool {
    pool: Pool,
    tls: MakeRustlsConnect,
}

impl PostgresPool {
    pub(crate) fn new(url: &str, options: &Options, source: &SourceConfig) -> Result<Self> {
        let mut config: tokio_postgres::Config =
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
        let tls = tls::connector(&mut config, options, source)?;
        let connect_timeout = config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
        // The server then notices a killed client in mid-query. Where it cannot, it refuses the setting.
        let watch_client = Hook::async_fn(|client: &mut deadpool_postgres::ClientWrapper, _| {
            Box::pin(async move {
                client.batch_execute("SET client_connection_check_interval = 1000").await.ok();
                Ok(())
            })
        });
        let pool = Pool::builder(Manager::new(config, tls.clone()))
            .runtime(Runtime::Tokio1)
            .max_size(options.pool_size.map_or(POOL_SIZE, u16::from).into())
            .wait_timeout(Some(POOL_WAIT))
            .create_timeout(Some(connect_timeout))
            .post_create(watch_client)
            .build();
        Ok(Self { pool: pool.map_err(|cause| Error::caused_by(ErrorKind::Config, &cause))?, tls })
    }

    /// Refuses a server on which the statements would not mean what they should.
    pub(crate) fn check_server(&self, context: &Context) -> Result<()> {
        let mut session = self.begin(Access::Read, context)?;
        let version = session.number("current_setting('server_version_num')", "")? / 10_000;
        let encoding = session.values("SELECT current_setting('server_encoding')")?.concat();
        if version < OLDEST_VERSION || encoding != "UTF8" {
            return Err(Error::config(format!(
                "qel needs PostgreSQL {OLDEST_VERSION} or later and a database in UTF8, not version {version} in {encoding}"
            )));
        }
        session.commit()
    }
}

impl Database for PostgresPool {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn begin(&self, access: Access, context: &Context) -> Result<Box<dyn Session>> {
        let runtime = Handle::current();
        let client = runtime
            .block_on(context.run(async { self.pool.get().await.map_err(cannot_connect) }))?;
        let session = PostgresSession {
            client: Some(client),
            tls: self.tls.clone(),
            context: context.clone(),
            runtime,
            is_loading: false,
        };
        // The server keeps the deadline too, in case this process cannot tell it to stop.
        let timeout = context.remaining().map_or(String::new(), |left| {
            format!(
                "SET LOCAL statement_timeout = {}",
                (left.as_millis() + 1).min(i32::MAX as u128)
            )
        });
        let start = match access {
            Access::Read => [READ, ""],
            Access::ReadStore => [READ, READ_STORE],
            Access::Write => [WRITE, ""],
        };
        session.script(&[start[0], start[1], SETTINGS, &timeout].join("; "))?;
        Ok(Box::new(session))
    }
}

struct PostgresSession {
    /// Gone once the transaction has ended.
    client: Option<Object>,
    tls: MakeRustlsConnect,
    context: Context,
    runtime: Handle,
    /// Whether the tables were emptied in this transaction and have no indexes yet.
    is_loading: bool,
}

impl PostgresSession {
    fn client(&self) -> &Client {
        self.client.as_ref().expect("only the end of a session takes its client")
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        self.runtime
            .block_on(self.context.run(async { work.await.map_err(|cause| failure(&cause)) }))
    }

    fn script(&self, sql: &str) -> Result<()> {
        self.wait(self.client().batch_execute(sql))
    }
}

impl Session for PostgresSession {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn execute(&mut self, sql: &str) -> Result<u64> {
        let (sql, parameters) = marks::bind(sql, &Postgres);
        self.wait(
            self.client().execute_typed(&sql, &parameters.iter().map(typed).collect::<Vec<_>>()),
        )
    }

    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let (sql, parameters) = marks::bind(sql, &Postgres);
        let rows = self.wait(self.client().query_typed_raw(&sql, parameters.iter().map(typed)))?;
        let mut arrivals = pin!(rows.ready_chunks(1024));
        while let Some(rows) = self
            .wait(async { arrivals.next().await.map(Result::<Vec<_>, _>::from_iter).transpose() })?
        {
            let mut cells = Vec::new();
            for row in &rows {
                cells.clear();
                for index in 0..row.len() {
                    cells.push(row.try_get(index).map_err(|cause| failure(&cause))?);
                }
                each(&cells)?;
            }
        }
        Ok(())
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        self.context.check()?;
        // Giving up now would leave the outcome unknown.
        self.runtime
            .block_on(self.client().batch_execute("COMMIT"))
            .map_err(|cause| failure(&cause))?;
        self.client = None;
        Ok(())
    }
}

impl Drop for PostgresSession {
    /// Stops what the server is doing, and closes the connection: a late request to cancel must not
    /// hit another query.
    fn drop(&mut self) {
        if let Some(client) = self.client.take().map(Object::take) {
            let (token, tls) = (client.cancel_token(), self.tls.clone());
            self.runtime.spawn(async move {
                tokio::time::timeout(CONNECT_TIMEOUT, token.cancel_query(tls)).await.ok();
                drop(client);
            });
        }
    }
}

fn typed(parameter: &Parameter) -> (&(dyn ToSql + Sync), Type) {
    match parameter {
        Parameter::Text(text) => (text, Type::TEXT),
        Parameter::Integer(number) => (number, Type::INT8),
    }
}

fn cannot_connect(cause: PoolError) -> Error {
    let error = match cause {
        PoolError::Backend(cause) => failure(&cause),
        PoolError::Timeout(deadpool_postgres::TimeoutType::Wait) => Error::new(
            ErrorKind::Unavailable,
            "every connection of the pool stayed busy (see the option `pool-size`)",
        ),
        cause => Error::caused_by(ErrorKind::Unavailable, &cause),
    };
    error.context("cannot connect to PostgreSQL")
}

fn failure(cause: &tokio_postgres::Error) -> Error {
    let Some(reply) = cause.as_db_error() else {
        let error = Error::caused_by(ErrorKind::Unavailable, cause);
        return if cause.is_closed() { error.retry_after(RETRY_DELAY) } else { error };
    };
    let code = reply.code();
    let error = |kind| Error::new(kind, reply.message());
    match code.code().get(..2).unwrap_or_default() {
        _ if *code == SqlState::QUERY_CANCELED => error(ErrorKind::Timeout),
        _ if *code == SqlState::INSUFFICIENT_PRIVILEGE => error(ErrorKind::Denied),
        _ if *code == SqlState::TOO_MANY_CONNECTIONS => {
            error(ErrorKind::Unavailable).retry_after(RETRY_DELAY)
        }
        "08" | "40" | "57" => error(ErrorKind::Unavailable).retry_after(RETRY_DELAY),
        "3D" => error(ErrorKind::Unavailable),
        "25" | "28" => error(ErrorKind::Denied),
        "22" => error(ErrorKind::Data),
        "53" | "54" => error(ErrorKind::Limit),
        _ => error(ErrorKind::Failed),
    }
}
