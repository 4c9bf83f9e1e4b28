//! A store's statements at one moment, read from the database or from a cache file.
//!
//! The cache file's record is a [`Header`], and the engine's own image of the statements follows it.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use qel_backend::{Context, Notice, Result};
use qel_cache::Cache;
use qel_engine::{Store, StoreBuilder};
use serde::{Deserialize, Serialize};

use super::Fingerprint;
use crate::database::SqliteFile;

const CACHE: Cache =
    Cache { format: "qel-sqlite", version: 1, folder: "sqlite-indexes", max_files: 8 };

/// A smaller database is read about as fast as its cache file.
const MIN_CACHED_SIZE: u64 = 1 << 20;

/// The sum of [`Snapshot::size`] in this process.
static TOTAL_SIZE: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Snapshot {
    pub(crate) store: Arc<Store>,
    /// Taken before the statements were read. A snapshot for one query has none.
    fingerprint: Option<Fingerprint>,
    size: CountedSize,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Header {
    qel_version: String,
    fingerprint: Fingerprint,
}

impl Snapshot {
    /// A snapshot for any number of queries, or `None` if the database is being written to.
    pub(super) fn load(
        file: &SqliteFile,
        state_dir: Option<&Path>,
        context: &Context,
    ) -> Result<Option<Self>> {
        let Some(fingerprint) = Fingerprint::take(file, context)? else { return Ok(None) };
        let size = CountedSize::new(file.size());
        let header = Header { qel_version: env!("CARGO_PKG_VERSION").to_owned(), fingerprint };
        let store = match state_dir {
            Some(folder) if size.0 >= MIN_CACHED_SIZE && header.fingerprint.is_lasting() => {
                let path = CACHE.path(folder, &file.path().to_string_lossy());
                through_cache(file, &path, &header, context)?
            }
            _ => from_database(file, context)?,
        };
        Ok(Some(Self { store: Arc::new(store), fingerprint: Some(header.fingerprint), size }))
    }

    pub(super) fn for_one_query(file: &SqliteFile, context: &Context) -> Result<Self> {
        let size = CountedSize::new(file.size());
        Ok(Self { store: Arc::new(from_database(file, context)?), fingerprint: None, size })
    }

    pub(super) fn is_current(&self, file: &SqliteFile) -> bool {
        self.fingerprint.as_ref().is_some_and(|fingerprint| fingerprint.matches(file))
    }

    /// Whether [`is_current`](Self::is_current) needs no connection, and so never waits.
    pub(super) fn is_quick_to_check(&self) -> bool {
        self.fingerprint.as_ref().is_some_and(Fingerprint::is_lasting)
    }

    /// The database's size on disk, which is about the most memory that the snapshot takes.
    pub(super) fn size(&self) -> u64 {
        self.size.0
    }

    pub(super) fn total_size() -> u64 {
        TOTAL_SIZE.load(Ordering::Relaxed)
    }
}

fn from_database(file: &SqliteFile, context: &Context) -> Result<Store> {
    let mut builder = StoreBuilder::default();
    file.read_statements(&mut builder, context)?;
    Store::build(vec![builder]).map_err(|error| error.in_call(context))
}

fn through_cache(
    file: &SqliteFile,
    path: &Path,
    header: &Header,
    context: &Context,
) -> Result<Store> {
    let warn = |outcome: &str, cause: io::Error| {
        context.notify(Notice::Warning(format!("the index {} {outcome}: {cause}", path.display())));
    };
    let cached = CACHE.read::<Header>(path).and_then(|found| {
        let image = found.filter(|(written, _)| written == header).map(|(_, image)| image);
        image.map(|image| Store::read_from(Cancellable { image, context })).transpose()
    });
    context.check()?;
    match cached {
        Ok(Some(store)) => return Ok(store),
        Ok(None) => {}
        Err(cause) => warn("was made anew", cause),
    }
    let store = from_database(file, context)?;
    if header.fingerprint.matches(file)
        && let Err(cause) = CACHE.write(path, header, |image| store.write_to(image))
    {
        warn("cannot be written", cause);
    }
    Ok(store)
}

/// A reader that fails once its context has stopped.
struct Cancellable<'a, R> {
    image: R,
    context: &'a Context,
}

impl<R: Read> Read for Cancellable<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.context.check().map_err(io::Error::other)?;
        self.image.read(buffer)
    }
}

/// Bytes that count towards [`TOTAL_SIZE`] until they are dropped.
struct CountedSize(u64);

impl CountedSize {
    fn new(bytes: u64) -> Self {
        TOTAL_SIZE.fetch_add(bytes, Ordering::Relaxed);
        Self(bytes)
    }
}

impl Drop for CountedSize {
    fn drop(&mut self) {
        TOTAL_SIZE.fetch_sub(self.0, Ordering::Relaxed);
    }
}
