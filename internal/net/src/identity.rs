//! A peer's key, and the folder that keeps it.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use libp2p::PeerId;
use libp2p::identity::Keypair;
use qel_backend::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::stored::{self, Stored, file_error};

/// The key pair behind a [`PeerId`].
pub struct Identity {
    pub(crate) key: Keypair,
    /// The `network` folder that keeps it, from which other processes may have it too.
    pub(crate) folder: Option<PathBuf>,
    /// The lock which says that this identity alone serves from the folder.
    claim: Option<File>,
}

/// A secret key, as files hold it.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyFile {
    #[serde(with = "base64_key")]
    pub key: Keypair,
}

impl KeyFile {
    pub(crate) fn generate() -> Self {
        Self { key: Keypair::generate_ed25519() }
    }

    pub(crate) fn read(path: &Path) -> Result<Option<Keypair>> {
        Ok(stored::read::<Self>(path)?.map(|file| file.key))
    }

    pub(crate) fn read_or_create(path: &Path) -> Result<Keypair> {
        loop {
            match Self::read(path)? {
                Some(key) => return Ok(key),
                None if path.is_symlink() => {
                    return Err(file_error(path, &std::io::ErrorKind::NotFound.into()));
                }
                None => stored::write_if_absent(path, &Self::generate())?,
            }
        }
    }
}

impl Stored for KeyFile {
    const NAME: &str = "identity";
    /// In `identity.json`, it is also the version of the files of a hub's members.
    const VERSION: u32 = 1;
}

pub(crate) mod base64_key {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use libp2p::identity::Keypair;
    use serde::de::Error as _;
    use serde::ser::Error as _;
    use serde::{Deserialize, Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(key: &Keypair, output: S) -> Result<S::Ok, S::Error> {
        let bytes = key.to_protobuf_encoding().map_err(S::Error::custom)?;
        output.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Keypair, D::Error> {
        let bytes =
            BASE64_STANDARD.decode(String::deserialize(input)?).map_err(D::Error::custom)?;
        Keypair::from_protobuf_encoding(&bytes).map_err(D::Error::custom)
    }
}

impl Identity {
    /// A new identity that ends with this process.
    pub fn temporary() -> Self {
        Self { key: Keypair::generate_ed25519(), folder: None, claim: None }
    }

    /// The identity kept under `state`, which is made if there is none. Any number of processes may ask with it.
    ///
    /// # Errors
    /// When the key file cannot be read or written, is damaged, or is from a newer version.
    pub fn open(state: &Path) -> Result<Self> {
        Self::in_folder(&folder(state))
    }

    /// Like [`open`](Self::open), but makes none.
    pub fn find(state: &Path) -> Result<Option<Self>> {
        key_file(&folder(state)).exists().then(|| Self::open(state)).transpose()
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
            Ok(()) => Ok(Self { claim: Some(lock), ..identity }),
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

    pub(crate) fn in_folder(folder: &Path) -> Result<Self> {
        let key = KeyFile::read_or_create(&key_file(folder))?;
        Ok(Self { key, folder: Some(folder.to_owned()), claim: None })
    }

    pub(crate) fn claimed_folder(&self) -> Option<&Path> {
        self.folder.as_deref().filter(|_| self.claim.is_some())
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Identity").field(&self.id()).finish()
    }
}

pub(crate) fn folder(state: &Path) -> PathBuf {
    state.join("network")
}

pub(crate) fn key_file(folder: &Path) -> PathBuf {
    folder.join("identity.json")
}
