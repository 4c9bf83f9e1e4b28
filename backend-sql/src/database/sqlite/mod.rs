//! SQLite, embedded.
//!
//! Each transaction has a connection of its own. Opening one takes well under a millisecond, and
//! an idle peer then leaves no lock and no `-wal` file behind.

mod catalog;
mod export;
mod functions;
mod storage;

use std::path::{Path, PathBuf};
use std::time::Duration;

use qel_backend::{Context, Error, ErrorKind, Result, SourceConfig};

use rusqlite::{Connection, ErrorCode, OpenFlags, ToSql, params_from_iter};

use super::{Access, Database, StoreTransaction};
use crate::driver::{Column, Driver, RowHandler, Transaction};
use crate::{Dialect, Parameter, Sqlite, parameters};

/// How long to wait for a lock before looking at the deadline again.
const LOCK_WAIT: Duration = Duration::from_millis(50);
/// How many of SQLite's instructions run between two checks of the deadline.
const STEPS_BETWEEN_CHECKS: i32 = 10_000;

const READ: &str =
    "PRAGMA query_only = ON; PRAGMA cache_size = -16384; BEGIN; SELECT count(*) FROM sqlite_schema";
const WRITE: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -262144; PRAGMA threads = 2; BEGIN IMMEDIATE";

#[derive(Clone)]
pub(crate) struct SqliteFile {
    path: PathBuf,
    may_create: bool,
}

impl SqliteFile {
    pub(crate) fn new(config: &SourceConfig, may_create: bool) -> Result<Self> {
        let url = config.url.as_str();
        let rest = url.split_once(':').map_or(url, |(_, rest)| rest);
        let path = rest.strip_prefix("//").unwrap_or(rest);
        if matches!(path, "" | ":memory:") {
            return Err(Error::config("a SQLite source needs a file, as in `sqlite:library.db`"));
        }
        // An absolute path cannot be mistaken for one of SQLite's `file:` URIs.
        let path = std::path::absolute(config.resolve(path))
            .map_err(|cause| Error::caused_by(ErrorKind::Config, &cause))?;
        Ok(Self { path, may_create })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The bytes of the file, without its write-ahead log.
    pub(crate) fn size(&self) -> u64 {
        self.path.metadata().map_or(0, |file| file.len())
    }

    /// How many frames of the write-ahead log are committed, unless that cannot be told at once.
    pub(crate) fn committed_log_frames(&self) -> Option<i64> {
        let connection =
            Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_WRITE).ok()?;
        connection.busy_timeout(LOCK_WAIT).ok()?;
        // The first read opens the log.
        connection.execute_batch("SELECT count(*) FROM sqlite_schema").ok()?;
        let frames = connection.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get(1));
        frames.ok().filter(|&frames| frames >= 0)
    }

    fn connect(&self, context: &Context) -> rusqlite::Result<Connection> {
        // A reader opens for writing too: only so can SQLite recover after a crash and remove its
        // `-wal` file. It falls back to reading if the file is write-protected.
        let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        flags.set(OpenFlags::SQLITE_OPEN_CREATE, self.may_create);
        let mut connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(LOCK_WAIT)?;
        functions::register(&connection, context)?;
        let context = context.clone();
        connection
            .progress_handler(STEPS_BETWEEN_CHECKS, Some(move || context.check().is_err()))?;

        Ok(connection)
    }

    fn cannot_open(&self, cause: &rusqlite::Error) -> Error {
        // Opening and closing the file would drop the locks of this process's other connections.
        let why = match self.path.metadata() {
            _ if self.path.is_dir() => "it is a folder".to_owned(),
            Err(_)
                if self.may_create && self.path.parent().is_some_and(|folder| !folder.exists()) =>
            {
                "its folder does not exist".to_owned()
            }
            Err(error) if error.kind() == std::io::ErrorKind::NotFound && !self.may_create => {
                "there is no such file (`qel load` creates a store)".to_owned()
            }
            _ => cause.to_string(),
        };
        Error::new(ErrorKind::Unavailable, format!("cannot open {}: {why}", self.path.display()))
    }

    fn start(&self, access: Access, context: &Context) -> Result<SqliteTransaction> {
        let connection = self.connect(context).map_err(|cause| self.cannot_open(&cause))?;
        let transaction =
            SqliteTransaction { connection, context: context.clone(), path: self.path.clone() };
        loop {
            context.check()?;
            match transaction.connection.execute_batch(if access == Access::Write {
                WRITE
            } else {
                READ
            }) {
                Ok(()) => return Ok(transaction),
                Err(cause) if cause.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                    if !transaction.connection.is_autocommit() {
                        transaction.script("ROLLBACK")?;
                    }
                    // SQLite does not wait where that could deadlock.
                    std::thread::sleep(LOCK_WAIT / 10);
                }
                Err(cause) => return Err(transaction.convert_error(&cause)),
            }
        }
    }
}

impl Driver for SqliteFile {
    fn dialect(&self) -> &'static dyn Dialect {
        &Sqlite
    }

    fn begin_read(&self, context: &Context) -> Result<Box<dyn Transaction>> {
        Ok(self.begin(Access::Read, context)?)
    }
}

impl Database for SqliteFile {
    fn begin(&self, access: Access, context: &Context) -> Result<Box<dyn StoreTransaction>> {
        Ok(Box::new(self.start(access, context)?))
    }

    fn as_file(&self) -> Option<&SqliteFile> {
        Some(self)
    }
}

struct SqliteTransaction {
    connection: Connection,
    context: Context,
    path: PathBuf,
}

impl SqliteTransaction {
    fn script(&self, sql: &str) -> Result<()> {
        self.connection.execute_batch(sql).map_err(|cause| self.convert_error(&cause))
    }

    fn convert_error(&self, cause: &rusqlite::Error) -> Error {
        if let Err(stopped) = self.context.check() {
            return stopped;
        }
        let in_file = |kind| Error::new(kind, format!("{}: {cause}", self.path.display()));
        match (cause, cause.sqlite_error_code()) {
            // Its own message would quote the whole statement.
            (rusqlite::Error::SqlInputError { msg, .. }, _) => Error::new(ErrorKind::Failed, msg),
            (_, Some(ErrorCode::DatabaseBusy)) => {
                in_file(ErrorKind::Unavailable).retry_after(LOCK_WAIT)
            }
            (
                _,
                Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied | ErrorCode::CannotOpen),
            ) => in_file(ErrorKind::Denied),
            (_, Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt)) => {
                in_file(ErrorKind::Data)
            }
            (_, Some(ErrorCode::DiskFull | ErrorCode::TooBig | ErrorCode::OutOfMemory)) => {
                in_file(ErrorKind::Limit)
            }
            _ => in_file(ErrorKind::Failed),
        }
    }
}

impl Transaction for SqliteTransaction {
    fn dialect(&self) -> &'static dyn Dialect {
        &Sqlite
    }

    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()> {
        let convert_error = |cause| self.convert_error(&cause);
        let (sql, parameters) = parameters::bind(sql, &Sqlite);
        let mut statement = self.connection.prepare(&sql).map_err(convert_error)?;
        let width = statement.column_count();
        let mut rows = statement
            .query(params_from_iter(parameters.iter().map(Bound)))
            .map_err(convert_error)?;
        while let Some(row) = rows.next().map_err(convert_error)? {
            let cell = |index| {
                let text = row.get_ref(index).map_err(convert_error)?.as_str_or_null();
                text.map_err(|_| {
                    let cause =
                        "a column that is declared as text holds something other than UTF-8 text";
                    let name = row.as_ref().column_name(index).unwrap_or_default();
                    Error::new(
                        ErrorKind::Data,
                        format!("{}: in the answer's `{name}`, {cause}", self.path.display()),
                    )
                })
            };
            each(&(0..width).map(cell).collect::<Result<Vec<_>>>()?)?;
        }
        Ok(())
    }

    fn columns(&mut self, table: &str) -> Result<Vec<Column>> {
        let sql = parameters::inline(&format!("SELECT * FROM {table} AS t"), &Sqlite);
        let statement =
            self.connection.prepare(&sql).map_err(|cause| self.convert_error(&cause))?;
        Ok(statement.columns().map(|it| catalog::column(it.name(), it.decl_type())).collect())
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.values(catalog::TABLES)
    }

    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>> {
        self.rows(&catalog::key_columns(table))
    }

    fn row_identity(&self, _columns: &[Column]) -> String {
        "t._rowid_".to_owned()
    }

    fn ignores_case(&self) -> bool {
        true
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.context.check()?;
        self.script("COMMIT")
    }
}

struct Bound<'a>(&'a Parameter);

impl ToSql for Bound<'_> {
    fn to_sql(&self, output: rusqlite::types::Assign) -> rusqlite::Result<()> {
        match self.0 {
            Parameter::Text(text) => text.to_sql(output),
            Parameter::Integer(number) => number.to_sql(output),
        }
    }
}
