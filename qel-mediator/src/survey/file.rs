//! A summary on disk: a line with the format's version, a CRC-32, and a record in postcard.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use qel_model::Summary;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const FORMAT: &str = "qel-summary";
const VERSION: u32 = 1;

/// What a source said of itself, and when.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub taken: SystemTime,
    pub revision: Option<String>,
    /// The time that it was given.
    pub patience: Duration,
    /// `None` if it gave none, so that it is not asked again at once.
    pub summary: Option<Arc<Summary>>,
}

pub(super) fn path(state_dir: &Path, key: &str) -> PathBuf {
    let hash: String = Sha256::digest(key)[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    state_dir.join("summaries").join(hash)
}

/// The record at `path`, if there is a file.
pub(super) fn read(path: &Path) -> io::Result<Option<Record>> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => decode(&bytes?).map(Some).map_err(io::Error::other),
    }
}

/// Replaces the file in one step, so that other processes see the old record or the new.
pub(super) fn write(path: &Path, record: &Record) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder)?;
    let body = postcard::to_stdvec(record).map_err(io::Error::other)?;
    let header = format!("{FORMAT} {VERSION}\n");
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(&[header.as_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat())?;
    file.persist(path).map(drop).map_err(|error| error.error)
}

fn decode(bytes: &[u8]) -> Result<Record, String> {
    let damaged = || "this summary is damaged, and is made anew".to_owned();
    let end = bytes.iter().position(|&byte| byte == b'\n').ok_or_else(damaged)?;
    let version =
        std::str::from_utf8(&bytes[..end]).ok().and_then(|line| line.strip_prefix(FORMAT));
    match version.and_then(|version| version.trim().parse::<u32>().ok()).ok_or_else(damaged)? {
        VERSION => {}
        other => {
            return Err(format!(
                "this summary has format {other}, and is made anew in format {VERSION}"
            ));
        }
    }
    let (checksum, body) = bytes[end + 1..].split_first_chunk().ok_or_else(damaged)?;
    let is_intact = u32::from_le_bytes(*checksum) == crc32fast::hash(body);
    is_intact.then(|| postcard::from_bytes(body).ok()).flatten().ok_or_else(damaged)
}
