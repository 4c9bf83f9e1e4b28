//! A summary on disk.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use qel_cache::Cache;
use qel_model::Summary;
use serde::{Deserialize, Serialize};

pub(super) const SUMMARIES: Cache =
    Cache { format: "qel-summary", version: 1, folder: "summaries", max_files: 4096 };

/// What a source said of itself, and when.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub taken: SystemTime,
    pub revision: Option<String>,
    /// The time that it was given.
    pub time_allowed: Duration,
    /// `None` if it gave none, so that it is not asked again at once.
    pub summary: Option<Arc<Summary>>,
}

pub(super) fn path(state_dir: &Path, key: &str) -> PathBuf {
    SUMMARIES.path(state_dir, key)
}

/// The record at `path`, if there is a file.
pub(super) fn read(path: &Path) -> io::Result<Option<Record>> {
    match SUMMARIES.read(path) {
        Ok(found) => Ok(found.map(|(record, _)| record)),
        Err(cause) => Err(io::Error::other(format!("this summary is made anew: {cause}"))),
    }
}

pub(super) fn write(path: &Path, record: &Record) -> io::Result<()> {
    SUMMARIES.write(path, record, |_| Ok(()))
}
