//! PostgreSQL, through a pool of connections.

mod catalog;
mod pool;
mod storage;
mod tls;

use std::pin::pin;
use std::time::Duration;

use deadpool_postgres::Object;
use futures::StreamExt;
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::runtime::Handle;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres_rustls::MakeRustlsConnect;

pub(crate) use self::pool::PostgresPool;
use super::{Access, RowHandler, Transaction};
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

struct PostgresTransaction {
    /// Gone once the transaction has ended.
    client: Option<Object>,
    tls: MakeRustlsConnect,
    context: Context,
    runtime: Handle,
    is_write: bool,
    /// Whether the tables were emptied in this transaction and have no indexes yet.
    is_loading: bool,
}

impl PostgresTransaction {
    fn start(
        client: Object,
        access: Access,
        tls: &MakeRustlsConnect,
        context: &Context,
    ) -> Result<Self> {
        let (tls, context, runtime) = (tls.clone(), context.clone(), Handle::current());
        let is_write = access == Access::Write;
        let transaction =
            Self { client: Some(client), tls, context, runtime, is_write, is_loading: false };
        let timeout = transaction.context.remaining().map(statement_timeout).unwrap_or_default();
        let start = match access {
            Access::Read => [READ, ""],
            Access::ReadStore => [READ, READ_STORE],
            Access::Write => [WRITE, ""],
        };
        transaction
            .script(&[start[0], start[1], SETTINGS, &timeout].join("; "))
            .map(|()| transaction)
    }

    fn client(&self) -> &Client {
        self.client.as_ref().expect("only the end of a transaction takes its client")
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        self.runtime
            .block_on(self.context.run(async { work.await.map_err(|cause| convert_error(&cause)) }))
    }

    fn script(&self, sql: &str) -> Result<()> {
        self.wait(self.client().batch_execute(sql))
    }
}

impl Transaction for PostgresTransaction {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn execute(&mut self, sql: &str) -> Result<u64> {
        let (sql, parameters) = parameters::bind(sql, &Postgres);
        self.wait(
            self.client().execute_typed(&sql, &parameters.iter().map(typed).collect::<Vec<_>>()),
        )
    }

    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let (sql, parameters) = parameters::bind(sql, &Postgres);
        let rows = self.wait(self.client().query_typed_raw(&sql, parameters.iter().map(typed)))?;
        let mut arrivals = pin!(rows.ready_chunks(1024));
        while let Some(rows) = self
            .wait(async { arrivals.next().await.map(Result::<Vec<_>, _>::from_iter).transpose() })?
        {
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
    let own = "1000 * extract(epoch FROM CAST(current_setting('statement_timeout') AS INTERVAL))";
    format!(
        "SELECT set_config('statement_timeout', CAST(round(least(nullif({own}, 0), {milliseconds})) AS TEXT), true)"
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
