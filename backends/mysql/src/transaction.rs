//! One read-only transaction.

use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Opts, Params, Row, Value};
use qel_backend::{Context, Error, ErrorKind, Result};
use qel_backend_sql::driver::{self, Column, RowHandler, Transaction};
use qel_backend_sql::{Dialect, Parameter};
use tokio::runtime::Handle;

use crate::catalog;
use crate::dialect::MySql;
use crate::server::{CONNECT_TIMEOUT, Server};

const RETRY_DELAY: Duration = Duration::from_millis(100);

/// The warnings with which a server reports a wrong answer: a regular expression gave up, a string was
/// cut or became null for its length, or a recursion was stopped.
const FATAL_WARNINGS: [u16; 4] = [1139, 1260, 1301, 1931];

pub(crate) struct MySqlTransaction {
    /// Gone once the transaction has ended.
    connection: Option<Conn>,
    address: Opts,
    dialect: &'static MySql,
    context: Context,
    runtime: Handle,
    /// Whether the connection has broken.
    is_lost: bool,
}

impl MySqlTransaction {
    pub(crate) fn start(connection: Conn, server: &Server, context: &Context) -> Result<Self> {
        let mut transaction = Self {
            connection: Some(connection),
            address: server.address.clone(),
            dialect: server.dialect,
            context: context.clone(),
            runtime: Handle::current(),
            is_lost: false,
        };
        let timeout = statement_timeout(context.remaining(), server.dialect);
        let start = format!("{timeout}; START TRANSACTION READ ONLY");
        transaction.run(async |connection| Ok(connection.query_drop(start).await?))?;
        Ok(transaction)
    }

    fn run<T>(&mut self, work: impl AsyncFnOnce(&mut Conn) -> Result<T, Failure>) -> Result<T> {
        let connection = self.connection.as_mut().expect("only the end of a transaction takes it");
        let outcome = self
            .runtime
            .block_on(self.context.run(async { work(connection).await.map_err(|it| it.0) }));
        self.note_loss(outcome)
    }

    fn stream(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let (sql, parameters) = driver::bind(sql, self.dialect);
        let (runtime, context) = (&self.runtime, &self.context);
        let connection = self.connection.as_mut().expect("only the end of a transaction takes it");
        let started = async {
            connection.exec_iter(sql, values(parameters)).await.map_err(|it| convert_error(&it))
        };
        let mut result = runtime.block_on(context.run(started))?;
        // `each` may block, so it is called between the waits.
        while let Some(row) = runtime
            .block_on(context.run(async { result.next().await.map_err(|it| convert_error(&it)) }))?
        {
            each(&cells(&row)?)?;
        }
        Ok(())
    }

    fn note_loss<T>(&mut self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| self.is_lost |= error.kind() == ErrorKind::Unavailable)
    }
}

impl Transaction for MySqlTransaction {
    fn dialect(&self) -> &'static dyn Dialect {
        self.dialect
    }

    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let outcome = self.stream(sql, each);
        self.note_loss(outcome)?;
        self.run(async |connection| {
            if connection.get_warnings() == 0 {
                return Ok(());
            }
            let warnings: Vec<(String, u16, String)> = connection.query("SHOW WARNINGS").await?;
            match warnings.iter().find(|(_, code, _)| FATAL_WARNINGS.contains(code)) {
                Some((.., message)) => Err(Failure(Error::new(ErrorKind::Truncated, message))),
                None => Ok(()),
            }
        })
    }

    fn columns(&mut self, table: &str) -> Result<Vec<Column>> {
        let (sql, _) = driver::bind(&format!("SELECT * FROM {table} AS t"), self.dialect);
        let declared =
            self.run(async |connection| Ok(connection.prep(sql).await?.columns().to_vec()))?;
        let names: Vec<_> = declared.iter().map(|column| column.name_str().into_owned()).collect();
        let collations = self.values(&catalog::collations(table, &names, self.dialect))?;
        let column = |(declared, collation): (_, &String)| {
            catalog::column(declared, collation, self.dialect)
        };
        Ok(declared.iter().zip(&collations).map(column).collect())
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.values(catalog::TABLES)
    }

    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>> {
        self.rows(&catalog::key_columns(table))
    }

    fn row_identity(&self, columns: &[Column]) -> String {
        let cell = |it: &Column| {
            format!("QUOTE(CAST(t.{} AS BINARY))", self.dialect.identifier(it.name()))
        };
        format!("MD5(CONCAT_WS(',', {}))", columns.iter().map(cell).collect::<Vec<_>>().join(", "))
    }

    /// The server does, but R2RML's names are those of standard SQL.
    fn ignores_case(&self) -> bool {
        false
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        self.run(async |connection| Ok(connection.query_drop("COMMIT").await?))?;
        self.connection = None;
        Ok(())
    }
}

impl Drop for MySqlTransaction {
    /// Stops what the server is doing. The connection may be in mid-reply, so it is not used again.
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else { return };
        let (address, kill) =
            (self.address.clone(), format!("KILL CONNECTION {}", connection.id()));
        let was_lost = self.is_lost;
        self.runtime.spawn(async move {
            let stop = async {
                let mut other = Conn::new(address).await?;
                other.query_drop(kill).await?;
                other.disconnect().await
            };
            // After a restart of the server, the number may be somebody else's.
            if !was_lost {
                tokio::time::timeout(CONNECT_TIMEOUT, stop).await.ok();
            }
            tokio::time::timeout(CONNECT_TIMEOUT, connection.disconnect()).await.ok();
        });
    }
}

/// Makes the server enforce the deadline too, in case this process cannot stop the query. A shorter
/// limit that its administrator has set stays.
fn statement_timeout(left: Option<Duration>, dialect: &MySql) -> String {
    let milliseconds = left.map(|left| (left.as_millis() + 1).min(i32::MAX as u128));
    let (name, limit) = match *dialect == MySql::MARIADB {
        true => ("max_statement_time", milliseconds.map(|it| format!("{it} / 1000"))),
        false => ("max_execution_time", milliseconds.map(|it| it.to_string())),
    };
    // `@qel_timeout` is the limit that the connection started with.
    match limit {
        Some(limit) => {
            format!("SET {name} = IF(@qel_timeout > 0, LEAST(@qel_timeout, {limit}), {limit})")
        }
        None => format!("SET {name} = @qel_timeout"),
    }
}

fn values(parameters: Vec<Parameter>) -> Params {
    let value = |parameter| match parameter {
        Parameter::Text(text) => Value::from(text),
        Parameter::Integer(number) => Value::from(number),
    };
    parameters.into_iter().map(value).collect::<Vec<_>>().into()
}

fn cells(row: &Row) -> Result<Vec<Option<&str>>> {
    let cell = |index| match row.as_ref(index) {
        Some(Value::NULL) => Ok(None),
        Some(Value::Bytes(bytes)) if let Ok(text) = str::from_utf8(bytes) => Ok(Some(text)),
        _ => {
            Err(Error::new(ErrorKind::Data, "a text column holds something other than UTF-8 text"))
        }
    };
    (0..row.len()).map(cell).collect()
}

/// An [`Error`] that `?` can make of the driver's.
struct Failure(Error);

impl From<mysql_async::Error> for Failure {
    fn from(cause: mysql_async::Error) -> Self {
        Self(convert_error(&cause))
    }
}

pub(crate) fn convert_error(cause: &mysql_async::Error) -> Error {
    use mysql_async::Error::{Driver, Io, Other, Server};
    use mysql_async::{DriverError, IoError};
    let unavailable =
        |cause: &dyn std::fmt::Display| Error::new(ErrorKind::Unavailable, cause.to_string());
    let reply = match cause {
        Server(reply) => reply,
        Io(IoError::Io(cause)) => return unavailable(cause).retry_after(RETRY_DELAY),
        Driver(cause @ DriverError::ConnectionClosed) => {
            return unavailable(cause).retry_after(RETRY_DELAY);
        }
        Driver(cause) => return unavailable(cause),
        Other(cause) => return unavailable(cause),
        _ => return unavailable(cause),
    };
    let error = |kind| Error::new(kind, &reply.message);
    match reply.code {
        // Access to the server, a database, a table or a column; a write; a missing TLS.
        1044 | 1045 | 1130 | 1142 | 1143 | 1698 | 1792 | 3159 => error(ErrorKind::Denied),
        // Too many connections, a shutdown, a lock, a connection that was killed or idle too long.
        1040 | 1203 | 1053 | 1205 | 1213 | 1927 | 4031 => {
            error(ErrorKind::Unavailable).retry_after(RETRY_DELAY)
        }
        // An unknown database.
        1049 => error(ErrorKind::Unavailable),
        // The statement's time limit, in MariaDB and in MySQL.
        1969 | 3024 => error(ErrorKind::Timeout),
        // Memory, a full table, a packet, the stack.
        1037 | 1038 | 1041 | 1114 | 1153 | 1436 => error(ErrorKind::Limit),
        1290 if reply.message.contains("max-session-mem-used") => error(ErrorKind::Limit),
        1317 => error(ErrorKind::Failed).context("the query was cancelled on the server"),
        _ => error(ErrorKind::Failed),
    }
}
