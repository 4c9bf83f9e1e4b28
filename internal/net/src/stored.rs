//! Small JSON files under the state folder, each with a version and each replaced whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use qel_backend::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

pub(crate) trait Stored: Serialize + DeserializeOwned {
    /// What errors call it.
    const NAME: &str;
    const VERSION: u32;
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    contents: T,
}

#[derive(Deserialize)]
struct Anything {}

/// What `path` holds, or `None` if there is no such file.
pub(crate) fn read<T: Stored>(path: &Path) -> Result<Option<T>> {
    match fs::read(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        bytes => bytes.and_then(|bytes| parse(&bytes)).map_err(|cause| file_error(path, &cause)),
    }
}

fn parse<T: Stored>(bytes: &[u8]) -> io::Result<Option<T>> {
    // The cause is left out, because it could quote a key.
    let damaged = || io::Error::other(format!("this is not a qel {} file", T::NAME));
    let text = qel_formats::decode::text(bytes).map_err(|_| damaged())?.text;
    let Versioned::<Anything> { version, .. } =
        serde_json::from_str(&text).map_err(|_| damaged())?;
    if version > T::VERSION {
        return Err(io::Error::other(format!(
            "this {} is in format {version}, from a newer qel; this one reads format {}",
            T::NAME,
            T::VERSION
        )));
    }
    let Versioned { contents, .. } = serde_json::from_str(&text).map_err(|_| damaged())?;
    Ok(Some(contents))
}

/// Replaces `path`. The file appears whole, and only its owner can read it.
pub(crate) fn write<T: Stored>(path: &Path, contents: &T) -> Result<()> {
    store(path, contents, |file| file.persist(path).map(drop).map_err(|failure| failure.error))
}

/// Like [`write`], but leaves a file that is there. Of two processes that race, the first wins.
pub(crate) fn write_if_absent<T: Stored>(path: &Path, contents: &T) -> Result<()> {
    store(path, contents, |file| match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    })
}

fn store<T: Stored>(
    path: &Path,
    contents: &T,
    persist: impl FnOnce(NamedTempFile) -> io::Result<()>,
) -> Result<()> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let writing = || {
        fs::create_dir_all(folder)?;
        let mut file = NamedTempFile::new_in(folder)?;
        writeln!(file, "{}", serde_json::to_string(&Versioned { version: T::VERSION, contents })?)?;
        file.as_file().sync_all()?;
        persist(file)?;
        // Others will rely on the file, so its name in the folder must outlast a power cut too.
        if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
    };
    writing().map_err(|cause| file_error(path, &cause))
}

pub(crate) fn file_error(path: &Path, cause: &io::Error) -> Error {
    Error::new(ErrorKind::Failed, format!("{}: {cause}", path.display()))
}
