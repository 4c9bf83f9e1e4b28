//! The documents to read.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use walkdir::WalkDir;

use super::Error;
use super::format::FileKind;

/// What a path may hold and an IRI's path may not.
const NOT_IN_IRI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'<')
    .add(b'>')
    .add(b'?')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

const NOT_IN_URL: &AsciiSet = &NOT_IN_IRI.remove(b'%').remove(b'?').remove(b'[').remove(b']');

/// One document. Two inputs for a file are equal while its size and time of change stay the same.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Input {
    name: String,
    iri: String,
    pub(super) kind: FileKind,
    origin: Origin,
    /// Whether it was found in a folder or an archive.
    is_incidental: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Origin {
    File(PathBuf, FileVersion),
    Pipe(PathBuf),
    Stdin,
    Bytes(Arc<[u8]>),
    /// A file in an archive, which the archive's job reads.
    Member,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct FileVersion {
    size: u64,
    modified: Option<SystemTime>,
    /// When the file's record last changed. Unlike `modified`, no program can set it back.
    status_changed: Option<(i64, i64)>,
}

impl FileVersion {
    fn of(metadata: &fs::Metadata) -> Self {
        #[cfg(unix)]
        let status_changed = {
            use std::os::unix::fs::MetadataExt;
            Some((metadata.ctime(), metadata.ctime_nsec()))
        };
        #[cfg(not(unix))]
        let status_changed = None;
        Self { size: metadata.len(), modified: metadata.modified().ok(), status_changed }
    }
}

impl Input {
    /// The documents at `paths`, each once. `-` is standard input. A folder gives the files below it
    /// that have the extension of a known format and are not hidden, in the order of their names.
    ///
    /// # Errors
    /// When a path does not exist, or a folder cannot be listed.
    pub fn find(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Vec<Self>, Error> {
        let mut inputs = Vec::new();
        for path in paths {
            match path.as_ref() {
                path if path == Path::new("-") => inputs.push(Self::stdin()),
                path if path.is_dir() => inputs.extend(Self::folder(path)?),
                path => inputs.push(Self::file(path)?),
            }
        }
        let named: HashSet<_> = inputs
            .iter()
            .filter(|input| input.kind == FileKind::Rdf)
            .map(|input| input.iri.clone())
            .collect();
        let mut seen = HashSet::new();
        inputs.retain(|input| {
            (input.kind == FileKind::Rdf || !named.contains(&input.iri))
                && seen.insert(input.iri.clone())
        });
        Ok(inputs)
    }

    /// The file or named pipe at `path`.
    ///
    /// # Errors
    /// When it does not exist.
    pub fn file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let name = path.display().to_string();
        if name.starts_with("http://") || name.starts_with("https://") {
            let cause = io::Error::other("a URL is read only when it is given on the command line");
            return Err(Error::Io { name, cause });
        }
        let metadata =
            fs::metadata(path).map_err(|cause| Error::Io { name: name.clone(), cause })?;
        let real = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let iri = file_iri(&real);
        let origin = if metadata.is_file() {
            Origin::File(real, FileVersion::of(&metadata))
        } else {
            Origin::Pipe(path.to_owned())
        };
        Ok(Self { name, iri, kind: FileKind::Rdf, origin, is_incidental: false })
    }

    /// Standard input, whose IRI is `file:///dev/stdin`.
    pub fn stdin() -> Self {
        let (name, iri) = ("standard input".into(), "file:///dev/stdin".into());
        Self { name, iri, kind: FileKind::Rdf, origin: Origin::Stdin, is_incidental: false }
    }

    /// A document in memory, read as if it were the file `name`.
    pub fn bytes(name: impl Into<String>, bytes: impl AsRef<[u8]>) -> Self {
        let name = name.into();
        let iri = file_iri(Path::new(&name));
        Self {
            name,
            iri,
            kind: FileKind::Rdf,
            origin: Origin::Bytes(bytes.as_ref().into()),
            is_incidental: false,
        }
    }

    /// The document at `url`, of which this file is a copy.
    #[must_use]
    pub fn downloaded_from(self, url: &str) -> Self {
        let iri = percent_encode(url.as_bytes(), NOT_IN_URL).to_string();
        Self { name: url.split('?').next().unwrap_or(url).to_owned(), iri, ..self }
    }

    /// The file `name` in this archive.
    pub(super) fn member(&self, name: &str) -> Self {
        Self {
            name: name.to_owned(),
            iri: format!("{}/{}", self.iri, percent_encode(name.as_bytes(), NOT_IN_IRI)),
            kind: FileKind::of(Path::new(name)),
            origin: Origin::Member,
            is_incidental: true,
        }
    }

    pub(super) fn is_member(&self) -> bool {
        self.origin == Origin::Member
    }

    pub(super) fn is_incidental(&self) -> bool {
        self.is_incidental
    }

    /// Whether it is read only by a [`Reader`](super::Reader) that is asked for all formats.
    pub fn is_read_on_request(&self) -> bool {
        self.kind == FileKind::OnRequest
    }

    /// The name in messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The document's IRI.
    pub fn iri(&self) -> &str {
        &self.iri
    }

    /// The size in bytes. A stream has none, and can be read only once.
    pub fn size(&self) -> Option<u64> {
        match &self.origin {
            Origin::File(_, version) => Some(version.size),
            Origin::Bytes(bytes) => Some(bytes.len() as u64),
            Origin::Pipe(_) | Origin::Stdin | Origin::Member => None,
        }
    }

    /// The real path of a regular file.
    pub fn path(&self) -> Option<&Path> {
        match &self.origin {
            Origin::File(path, _) => Some(path),
            _ => None,
        }
    }

    pub(super) fn open(&self) -> io::Result<Box<dyn Read + '_>> {
        Ok(match &self.origin {
            Origin::File(path, _) | Origin::Pipe(path) => Box::new(File::open(path)?),
            Origin::Stdin => Box::new(io::stdin().lock()),
            Origin::Bytes(bytes) => Box::new(&bytes[..]),
            Origin::Member => Box::new(io::empty()),
        })
    }

    /// Opens a regular file to read a part of it, which must fit the parts read before.
    pub(super) fn open_unchanged(&self) -> io::Result<File> {
        if let Origin::File(path, version) = &self.origin {
            let file = File::open(path)?;
            if FileVersion::of(&file.metadata()?) == *version {
                return Ok(file);
            }
        }
        Err(io::Error::other("the file changed while it was read"))
    }

    fn folder(path: &Path) -> Result<Vec<Self>, Error> {
        let walk = WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter();
        let mut inputs = Vec::new();
        for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.path())) {
            match entry {
                Ok(entry) => {
                    let kind = FileKind::of(entry.path());
                    if entry.file_type().is_file() && kind != FileKind::Other {
                        inputs.push(Self {
                            kind,
                            is_incidental: true,
                            ..Self::file(entry.path())?
                        });
                    }
                }
                Err(error) if is_ignorable_link(&error) => {}
                Err(error) => {
                    let name = error.path().unwrap_or(path).display().to_string();
                    let cause = error.into_io_error().unwrap_or(io::ErrorKind::Other.into());
                    return Err(Error::Io { name, cause });
                }
            }
        }
        Ok(inputs)
    }
}

/// A link to a folder above, or a hidden dead link such as an editor's lock.
fn is_ignorable_link(error: &walkdir::Error) -> bool {
    let is_dead = error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::NotFound);
    error.loop_ancestor().is_some() || is_dead && error.path().is_some_and(is_hidden)
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn file_iri(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let mut iri = String::from("file://");
    for part in path.iter().filter(|part| *part != std::path::MAIN_SEPARATOR_STR) {
        let part = part.as_encoded_bytes();
        iri.push('/');
        iri.extend(percent_encode(part.strip_prefix(br"\\?\").unwrap_or(part), NOT_IN_IRI));
    }
    iri
}
