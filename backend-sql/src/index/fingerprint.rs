//! Telling whether anyone has written to a SQLite database, without keeping a connection open.
//!
//! The store's own revision would miss other programs, and a backup that is copied over the file.
//! So the test is on the files. Every commit writes to the database or to its write-ahead log, and
//! so changes one's size or time. Two gaps are left, and closed here:
//!
//! - A file system's clock moves in ticks, so two writes in one tick leave the same time. A
//!   fingerprint is only taken of files that have stayed unchanged for longer than a tick.
//! - A commit becomes visible a moment after its last write to the log. While the log is not empty,
//!   the fingerprint therefore includes how much of it is committed.

use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use qel_backend::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::database::SqliteFile;

/// Longer than a tick of a file system that keeps fractions of a second.
const FINE_TICK: Duration = Duration::from_millis(25);
/// Longer than a tick of any other: FAT counts in two seconds.
const COARSE_TICK: Duration = Duration::from_millis(2100);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    database: Stamp,
    log_path: PathBuf,
    /// The write-ahead log and its committed frames, unless it is empty.
    log: Option<(Stamp, i64)>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Stamp {
    size: u64,
    modified: SystemTime,
    /// Unlike `modified`, no program can set it back.
    changed: SystemTime,
    device_and_inode: [u64; 2],
}

impl Fingerprint {
    /// The fingerprint of `file`, or `None` if it is being written to.
    pub(super) fn take(file: &SqliteFile, context: &Context) -> Result<Option<Self>> {
        let Some(fingerprint) = log_path(file.path()).and_then(|log| Self::read(file, &log, true))
        else {
            return Ok(None);
        };
        let log = fingerprint.log.iter().map(|(stamp, _)| stamp);
        let wait =
            log.fold(fingerprint.database.rest_of_tick(), |it, log| it.max(log.rest_of_tick()));
        let started = Instant::now();
        while started.elapsed() < wait {
            context.check()?;
            std::thread::sleep(wait.min(FINE_TICK));
        }
        Ok(fingerprint.matches(file).then_some(fingerprint))
    }

    /// Whether the database is as it was when this was taken.
    pub(super) fn matches(&self, file: &SqliteFile) -> bool {
        Self::read(file, &self.log_path, self.log.is_some()).is_some_and(|now| now == *self)
    }

    /// Whether it can still match after the last connection has closed, which empties the log.
    pub(super) fn is_lasting(&self) -> bool {
        self.log.is_none()
    }

    /// It is `None` for a log that is not empty, unless that is expected.
    fn read(file: &SqliteFile, log_path: &Path, expects_log: bool) -> Option<Self> {
        // The log comes first: what leaves it afterwards then shows in the database's stamp.
        let log = match log_path.metadata() {
            Ok(log) if log.len() > 0 && !expects_log => return None,
            Ok(log) if log.len() > 0 => Some((Stamp::of(&log)?, file.committed_log_frames()?)),
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return None,
            _ => None,
        };
        let database = Stamp::of(&file.path().metadata().ok()?)?;
        Some(Self { database, log_path: log_path.to_owned(), log })
    }
}

impl Stamp {
    #[cfg(unix)]
    fn of(file: &Metadata) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let changed =
            Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
        Some(Self {
            size: file.len(),
            modified: file.modified().ok()?,
            changed: SystemTime::UNIX_EPOCH.checked_add(changed)?,
            device_and_inode: [file.dev(), file.ino()],
        })
    }

    #[cfg(not(unix))]
    fn of(file: &Metadata) -> Option<Self> {
        let modified = file.modified().ok()?;
        Some(Self { size: file.len(), modified, changed: modified, device_and_inode: [0; 2] })
    }

    /// For how long another write could still get the same time.
    fn rest_of_tick(&self) -> Duration {
        let since_1970 = self.changed.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let tick = if since_1970.subsec_nanos() == 0 { COARSE_TICK } else { FINE_TICK };
        tick.saturating_sub(self.changed.elapsed().unwrap_or_default())
    }
}

/// SQLite keeps the log beside the file that symbolic links lead to.
fn log_path(database: &Path) -> Option<PathBuf> {
    let mut path = database.canonicalize().ok()?.into_os_string();
    path.push("-wal");
    Some(path.into())
}
