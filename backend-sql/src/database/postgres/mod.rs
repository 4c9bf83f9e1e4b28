//! PostgreSQL, through a pool of connections.

mod catalog;
mod certificate;
mod connect;
mod pool;
mod storage;
mod tls;

use std::cell::Cell;
use std::pin::pin;
use std::time::{Duration, Instant};

use deadpool_postgres::Object;
use futures::StreamExt;
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::runtime::Handle;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

pub(crate) use self::pool::PostgresPool;
use super::Access;
use crate::driver::{Column, RowHandler, Transaction};
use crate::{Dialect, Parameter, Postgres, parameters};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// JIT compilation of a generated statement takes longer than running it. The next two settings
/// fix how values are written as text, and the last lets the planner reorder longer joins.
const SETTINGS: &str = "SET LOCAL jit = off; SET LOCAL standard_conforming_strings = on; SET LOCAL extra_float_digits = 1; SET LOCAL join_collapse_limit = 12";
const READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
/// The lock comes before the snapshot, so that a reader sees all of a first load or none. The
/// store's indexes are compact and mostly cached, which the default costs do not expect.
const READ_STORE: &str = "LOCK qel_term IN ACCESS SHARE MODE; SET LOCAL random_page_cost = 1.1; SET LOCAL work_mem = '32MB'";
/// Writers take turns on an advisory lock, whose key is `qel` in ASCII.
const WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7431532); SET LOCAL random_page_cost = 1.1";

/// The server then notices a killed client in mid-query. One that cannot refuses the setting.
const CHECK_CLIENT: &str = "SET LOCAL client_connection_check_interval = 1000";
/// The `statement_timeout` in milliseconds, or 0.
const SERVER_TIMEOUT: &str =
    "round(1000 * extract(epoch FROM CAST(current_setting('statement_timeout') AS INTERVAL)))";

/// Every setting is local to the transaction, and no statement stays prepared after it: behind
/// PgBouncer, the next transaction may get another connection to the server.
struct PostgresTransaction {
    /// Gone once the transaction has ended.
    client: Option<Object>,
    tls: MakeRustlsConnect,
    context: Context,
    runtime: Handle,
    is_write: bool,
    /// Whether the tables were emptied in this transaction and have no indexes yet.
    is_loading: bool,
    statement_timeout: Option<Duration>,
    statement_started: Cell<Instant>,
}

impl PostgresTransaction {
    fn start(
        client: Object,
        access: Access,
        pool: &PostgresPool,
        context: &Context,
    ) -> Result<Self> {
        let mut transaction = Self {
            client: Some(client),
            tls: pool.tls.clone(),
            context: context.clone(),
            runtime: Handle::current(),
            is_write: access == Access::Write,
            is_loading: false,
            statement_timeout: None,
            statement_started: Cell::new(Instant::now()),
        };
        let [begin, settings] = match access {
            Access::Read => [READ, ""],
            Access::ReadStore => [READ, READ_STORE],
            Access::Write => [WRITE, ""],
        };
        let check_client = if pool.can_check_client { CHECK_CLIENT } else { "" };
        let deadline = context.remaining().map(statement_timeout).unwrap_or_default();
        let script = format!(
            "{begin}; {settings}; {SETTINGS}; {check_client}; {deadline}; SELECT {SERVER_TIMEOUT}"
        );
        let replies = transaction.wait(transaction.client().simple_query(&script))?;
        let milliseconds = replies.iter().rev().find_map(|reply| match reply {
            SimpleQueryMessage::Row(row) => row.get(0)?.parse().ok(),
            _ => None,
        });
        transaction.statement_timeout =
            milliseconds.filter(|&it| it > 0).map(Duration::from_millis);
        Ok(transaction)
    }

    fn client(&self) -> &Client {
        self.client.as_ref().expect("only the end of a transaction takes its client")
    }

    /// Starts a statement, and waits for its first reply.
    fn wait<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        self.statement_started.set(Instant::now());
        self.resume(work)
    }

    /// Waits for more of the statement that is running.
    fn resume<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        // A timeout and `pg_cancel_backend` have the same code, and their messages may be translated.
        let convert = |cause: tokio_postgres::Error| match cause.as_db_error() {
            Some(reply)
                if *reply.code() == SqlState::QUERY_CANCELED
                    && !self.has_timed_out(reply.message()) =>
            {
                let message = format!("the query was cancelled on the server: {}", reply.message());
                Error::new(ErrorKind::Failed, message)
            }
            _ => convert_error(&cause),
        };
        self.runtime.block_on(self.context.run(async { work.await.map_err(convert) }))
    }

    fn has_timed_out(&self, message: &str) -> bool {
        let elapsed = self.statement_started.get().elapsed();
        message.contains("statement timeout")
            || self.statement_timeout.is_some_and(|it| elapsed >= it)
    }

    fn script(&self, sql: &str) -> Result<()> {
        self.wait(self.client().batch_execute(sql))
    }
}

impl Transaction for PostgresTransaction {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let (sql, parameters) = parameters::bind(sql, &Postgres);
        let rows = self.wait(self.client().query_typed_raw(&sql, parameters.iter().map(typed)))?;
        let mut arrivals = pin!(rows.ready_chunks(1024));
        while let Some(rows) = self.resume(async {
            arrivals.next().await.map(Result::<Vec<_>, _>::from_iter).transpose()
        })? {
            let mut cells = Vec::new();
            for row in &rows {
                cells.clear();
                for index in 0..row.len() {
                    cells.push(row.try_get(index).map_err(|cause| convert_error(&cause))?);
                }
                each(&cells)?;
            }
        }
        Ok(())
    }

    fn columns(&mut self, table: &str) -> Result<Vec<Column>> {
        self.describe(table)
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.values(catalog::TABLES)
    }

    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>> {
        self.rows(&catalog::key_columns(table))
    }

    fn row_identity(&self, _columns: &[Column]) -> String {
        "md5(CAST(ROW(t.*) AS TEXT))".to_owned()
    }

    fn ignores_case(&self) -> bool {
        false
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        self.context.check()?;
        // Giving up now would leave the outcome unknown.
        let committed = self.runtime.block_on(self.client().batch_execute("COMMIT"));
        committed.map_err(|cause| match convert_error(&cause) {
            lost if self.is_write && lost.kind() == ErrorKind::Unavailable => {
                Error::new(lost.kind(), format!("the write may or may not be applied: {lost}"))
            }
            refused => refused,
        })?;
        self.client = None;
        Ok(())
    }
}

impl Drop for PostgresTransaction {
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

/// Makes the server enforce the deadline too, in case this process cannot cancel the query. A shorter
/// limit that its administrator has set stays.
fn statement_timeout(left: Duration) -> String {
    let milliseconds = (left.as_millis() + 1).min(i32::MAX as u128);
    format!(
        "SELECT set_config('statement_timeout', CAST(round(least(nullif({SERVER_TIMEOUT}, 0), {milliseconds})) AS TEXT), true)"
    )
}

fn typed(parameter: &Parameter) -> (&(dyn ToSql + Sync), Type) {
    match parameter {
        Parameter::Text(text) => (text, Type::TEXT),
        Parameter::Integer(number) => (number, Type::INT8),
    }
}

fn convert_error(cause: &tokio_postgres::Error) -> Error {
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
        _ if *code == SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT => error(ErrorKind::Timeout),
        "08" | "40" | "57" => error(ErrorKind::Unavailable).retry_after(RETRY_DELAY),
        "3D" => error(ErrorKind::Unavailable),
        "25" | "28" => error(ErrorKind::Denied),
        "22" => error(ErrorKind::Data),
        "53" | "54" => error(ErrorKind::Limit),
        _ => error(ErrorKind::Failed),
    }
}
