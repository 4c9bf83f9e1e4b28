//! The harvested records, in SQLite.
//!
//! A page is staged in one transaction with the place to resume from, and a finished pass is
//! published in another. A kill or a full disk therefore loses one page at most, and a reader
//! never sees part of a pass.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use qel_backend::{Context, Error, ErrorKind, Result};
use rusqlite::{Connection, OptionalExtension, Transaction, TransactionBehavior};

use crate::response::Record;
use crate::state::{Harvest, Pass, State};

const VERSION: u32 = 1;

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS records (identifier TEXT PRIMARY KEY, xml TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS staged (identifier TEXT PRIMARY KEY, xml TEXT);";

const PUBLISH: &str = "
    DELETE FROM records WHERE identifier IN (SELECT identifier FROM staged);
    INSERT INTO records SELECT identifier, xml FROM staged WHERE xml IS NOT NULL;
    DELETE FROM staged;";

const COUNT_DROPPED: &str = "
    SELECT count(*), count(*) FILTER (WHERE identifier NOT IN (SELECT identifier FROM staged)) FROM records";

/// Another process may be reading or publishing millions of records.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10 * 60);

type AnyResult<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Clone)]
pub(crate) struct Cache {
    connection: Arc<Mutex<Connection>>,
    /// `None` for one that ends with the process.
    path: Option<PathBuf>,
}

/// The right to harvest, which one process has at a time.
pub(crate) struct Writer {
    cache: Cache,
    lock: Arc<Option<File>>,
}

impl Cache {
    /// Opens or creates the file at `path`.
    pub(crate) async fn open(path: Option<PathBuf>, context: &Context) -> Result<Self> {
        let open = move |_: &Context| {
            let connection =
                connect(path.as_deref()).map_err(|why| failed(path.as_deref(), &why))?;
            Ok(Self { connection: Arc::new(Mutex::new(connection)), path })
        };
        context.run_blocking(open).await
    }

    pub(crate) fn is_persistent(&self) -> bool {
        self.path.is_some()
    }

    /// How many records the last complete harvest has, and how many the unfinished pass has listed.
    pub(crate) async fn sizes(&self, context: &Context) -> Result<(i64, i64)> {
        let sql = "SELECT (SELECT count(*) FROM records), (SELECT count(*) FROM staged)";
        let count =
            |db: &Transaction<'_>| Ok(db.query_row(sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?);
        self.transact(TransactionBehavior::Deferred, context, count).await
    }

    /// What to delete to start again.
    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub(crate) async fn state(&self, context: &Context) -> Result<State> {
        self.transact(TransactionBehavior::Deferred, context, read_state).await
    }

    /// Passes each record of the last complete harvest to `visit`, and returns that harvest.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        mut reader: T,
        visit: fn(&mut T, &str, &str) -> AnyResult<()>,
        context: &Context,
    ) -> Result<(T, Harvest)> {
        let caller = context.clone();
        let read = move |db: &Transaction<'_>| {
            let harvest = read_state(db)?.complete.ok_or("no harvest is complete")?;
            let mut statement = db.prepare("SELECT identifier, xml FROM records")?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                caller.check()?;
                visit(&mut reader, row.get_ref(0)?.as_str()?, row.get_ref(1)?.as_str()?)?;
            }
            Ok((reader, harvest))
        };
        self.transact(TransactionBehavior::Deferred, context, read).await
    }

    /// `None` while another process is harvesting. The system frees the lock of one that is killed.
    pub(crate) fn try_writer(&self) -> Result<Option<Writer>> {
        let lock = |path: &PathBuf| {
            let file = File::create(path.with_extension("lock")).map_err(TryLockError::Error)?;
            file.try_lock().map(|()| file)
        };
        match self.path.as_ref().map(lock).transpose() {
            Ok(lock) => Ok(Some(Writer { cache: self.clone(), lock: Arc::new(lock) })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(why)) => Err(failed(self.path.as_deref(), &why)),
        }
    }

    async fn transact<T: Send + 'static>(
        &self,
        behavior: TransactionBehavior,
        context: &Context,
        work: impl FnOnce(&Transaction<'_>) -> AnyResult<T> + Send + 'static,
    ) -> Result<T> {
        let Self { connection, path } = self.clone();
        let attempt = move || -> AnyResult<T> {
            let mut connection = connection.lock().unwrap_or_else(PoisonError::into_inner);
            let transaction = connection.transaction_with_behavior(behavior)?;
            let value = work(&transaction)?;
            transaction.commit()?;
            Ok(value)
        };
        context.run_blocking(move |_| attempt().map_err(|why| failed(path.as_deref(), &why))).await
    }
}

impl Writer {
    /// Forgets an unfinished pass.
    pub(crate) async fn abandon(&self, context: &Context) -> Result<()> {
        self.change(context, |db, state| {
            state.pass = None;
            Ok(db.execute_batch("DELETE FROM staged")?)
        })
        .await
    }

    /// Keeps a page's records, and that `pass` has come so far.
    pub(crate) async fn stage(
        &self,
        records: Vec<Record>,
        pass: Pass,
        context: &Context,
    ) -> Result<()> {
        self.change(context, move |db, state| {
            let mut insert = db.prepare("INSERT OR REPLACE INTO staged VALUES (?, ?)")?;
            for Record { identifier, xml } in records {
                insert.execute((identifier, xml))?;
            }
            state.pass = Some(pass);
            Ok(())
        })
        .await
    }

    /// Makes the staged pass the complete harvest. A full one drops every record that it lacks,
    /// unless it was shorter than announced.
    pub(crate) async fn publish(&self, context: &Context) -> Result<()> {
        self.change(context, |db, state| {
            let mut pass = state.pass.take().ok_or("no pass is staged")?;
            if pass.since.is_none() && !pass.is_short {
                let (before, dropped): (i64, i64) = db.query_row(COUNT_DROPPED, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
                if dropped * 2 > before {
                    let warning = format!("the last full harvest dropped {dropped} of {before} records, which the repository no longer lists");
                    pass.harvest.warnings.insert(warning);
                }
                db.execute_batch("DELETE FROM records")?;
            }
            state.complete = Some(pass.harvest);
            Ok(db.execute_batch(PUBLISH)?)
        })
        .await
    }

    async fn change(
        &self,
        context: &Context,
        work: impl FnOnce(&Transaction<'_>, &mut State) -> AnyResult<()> + Send + 'static,
    ) -> Result<()> {
        let lock = Arc::clone(&self.lock);
        let change = move |db: &Transaction<'_>| {
            let mut state = read_state(db)?;
            work(db, &mut state)?;
            db.execute("REPLACE INTO state VALUES (1, ?)", [serde_json::to_string(&state)?])?;
            // Returned, so that it is held until the commit even if the caller has given up.
            Ok(lock)
        };
        self.cache.transact(TransactionBehavior::Immediate, context, change).await.map(drop)
    }
}

fn connect(path: Option<&Path>) -> AnyResult<Connection> {
    path.and_then(Path::parent).map(fs::create_dir_all).transpose()?;
    // Without a name, SQLite makes a temporary file of its own.
    let connection = Connection::open(path.unwrap_or(Path::new("")))?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    if version(&connection)? == 0 {
        connection.execute_batch(&format!(
            "BEGIN IMMEDIATE; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;"
        ))?;
    }
    Ok(connection)
}

fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// Each transaction starts here, and a newer qel may have changed the file since the last.
fn read_state(db: &Transaction<'_>) -> AnyResult<State> {
    let found = version(db)?;
    if found != VERSION {
        Err(format!("it has version {found} of the format, and qel reads {VERSION}"))?;
    }
    let json: Option<String> =
        db.query_row("SELECT json FROM state", [], |row| row.get(0)).optional()?;
    Ok(json.map(|json| serde_json::from_str(&json)).transpose()?.unwrap_or_default())
}

fn failed(path: Option<&Path>, why: &dyn std::fmt::Display) -> Error {
    let name = path.map_or("in the temporary folder".to_owned(), |path| path.display().to_string());
    Error::new(ErrorKind::Unavailable, format!("the cache {name}: {why}"))
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;
    use crate::state::List;

    #[tokio::test]
    async fn a_full_disk_leaves_the_last_harvest_and_the_staged_pages() {
        let (folder, context) = (tempfile::tempdir().unwrap(), &Context::default());
        let cache = Cache::open(Some(folder.path().join("c.sqlite")), context).await.unwrap();
        let limit_pages = |pages: u32| {
            cache.connection.lock().unwrap().pragma_update(None, "max_page_count", pages).unwrap();
        };
        let harvest = Harvest::new(SystemTime::now(), None);
        let pass =
            Pass { harvest, since: None, lists_done: 0, list: List::default(), is_short: false };
        let writer = cache.try_writer().unwrap().unwrap();
        let stage = async |name: &str, bytes| {
            let record = Record { identifier: name.into(), xml: Some("x".repeat(bytes)) };
            writer.stage(vec![record], pass.clone(), context).await
        };
        let published = async || {
            let list = |all: &mut String, name: &str, _: &str| {
                all.push_str(name);
                Ok(())
            };
            cache.read(String::new(), list, context).await.unwrap().0
        };
        stage("old", 1).await.unwrap();
        writer.publish(context).await.unwrap();
        stage("new", 100_000).await.unwrap();

        limit_pages(1);
        for error in [stage("more", 100_000).await, writer.publish(context).await] {
            assert!(error.unwrap_err().to_string().contains("disk is full"));
        }
        assert_eq!(published().await, "old");
        limit_pages(1000);
        writer.publish(context).await.unwrap();
        assert_eq!(published().await, "new");
    }
}
