//! A peer's key, and the folder that keeps it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use libp2p::PeerId;
use libp2p::identity::Keypair;
use qel_backend::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

/// The version of the key file, and of the rest of the folder with it.
const VERSION: u32 = 1;

/// The key pair behind a [`PeerId`].
pub struct Identity {
    pub(crate) key: Keypair,
    /// Whether other processes may have it too.
    pub(crate) lasting: bool,
    /// The folder that this identity alone may write to, and the lock that says so.
    claim: Option<(PathBuf, File)>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    #[serde(default)]
    key: String,
}

impl Identity {
    /// A new identity that ends with this process.
    pub fn temporary() -> Self {
        Self { key: Keypair::generate_ed25519(), lasting: false, claim: None }
    }

    /// The identity kept under `state`, which is made if there is none. Any number of processes may ask with it.
    ///
    /// # Errors
    /// When the key file cannot be read or written, is damaged, or is from a newer version.
    pub fn open(state: &Path) -> Result<Self> {
        let path = key_file(state);
        let key = read_or_create(&path).map_err(|cause| file_error(&path, &cause))?;
        Ok(Self { key, lasting: true, claim: None })
    }

    /// Like [`open`](Self::open), but makes none.
    pub fn find(state: &Path) -> Result<Option<Self>> {
        key_file(state).exists().then(|| Self::open(state)).transpose()
    }

    /// Like [`open`](Self::open), for a node that serves: only one may do so under an identity.
    ///
    /// # Errors
    /// Also [`ErrorKind::Unavailable`], when another node has claimed it.
    pub fn claim(state: &Path) -> Result<Self> {
        let identity = Self::open(state)?;
        let path = folder(state).join("lock");
        let lock = File::create(&path).map_err(|cause| file_error(&path, &cause))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { claim: Some((folder(state), lock)), ..identity }),
            Err(TryLockError::Error(cause)) => Err(file_error(&path, &cause)),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                ErrorKind::Unavailable,
                format!("another peer is serving with the state folder {}", state.display()),
            )),
        }
    }

    /// The public name of this identity.
    pub fn id(&self) -> PeerId {
        self.key.public().to_peer_id()
    }

    pub(crate) fn claimed_folder(&self) -> Option<&Path> {
        self.claim.as_ref().map(|(folder, _)| folder.as_path())
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Identity").field(&self.id()).finish()
    }
}

pub(crate) fn file_error(path: &Path, cause: &io::Error) -> Error {
    Error::new(ErrorKind::Failed, format!("{}: {cause}", path.display()))
}

fn folder(state: &Path) -> PathBuf {
    state.join("network")
}

fn key_file(state: &Path) -> PathBuf {
    folder(state).join("identity.json")
}

fn read_or_create(path: &Path) -> io::Result<Keypair> {
    if !path.try_exists()? {
        create(path)?;
    }
    // The cause is left out, because it could quote the key.
    let damaged = || io::Error::other("this is not a qel identity file");
    let text = qel_formats::decode::text(&fs::read(path)?).map_err(|_| damaged())?.text;
    let stored: Stored = serde_json::from_str(&text).map_err(|_| damaged())?;
    if stored.version > VERSION {
        return Err(io::Error::other(format!(
            "this identity is in format {}, from a newer qel; this one reads format {VERSION}",
            stored.version
        )));
    }
    let bytes = BASE64_STANDARD.decode(stored.key).map_err(|_| damaged())?;
    Keypair::from_protobuf_encoding(&bytes).map_err(|_| damaged())
}

/// The file appears whole and readable by its owner alone. Of two processes that race, the first wins.
fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let key = Keypair::generate_ed25519().to_protobuf_encoding().map_err(io::Error::other)?;
    let stored = Stored { version: VERSION, key: BASE64_STANDARD.encode(key) };
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", serde_json::to_string(&stored)?)?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        // Others will know this peer by the key, so its name in the folder must outlast a power cut too.
        _ if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}
