//! A hub's members on disk, so that after a restart it knows whom to wait for.
//!
//! Each member is a file named after its id, which holds its name.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use libp2p::PeerId;
use qel_backend::Result;
use tokio::fs;

use crate::identity::file_error;

/// Members, each with its name if it gave one.
pub(crate) type Names = BTreeMap<PeerId, Option<String>>;

pub(crate) struct MemberFiles(PathBuf);

impl MemberFiles {
    /// Opens the files under `folder`, and reads the members. A hub that is new has `None`.
    pub(crate) async fn open(folder: &Path) -> Result<(Self, Option<Names>)> {
        let files = Self(folder.join("members"));
        let names = match files.read().await {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                fs::create_dir(&files.0).await.map(|()| None)
            }
            names => names.map(Some),
        };
        let names = names.map_err(|cause| file_error(&files.0, &cause))?;
        Ok((files, names))
    }

    /// On a full disk the file may stay empty. The member is then awaited by its id alone.
    pub(crate) async fn add(&self, peer: PeerId, name: Option<&str>) -> Result<()> {
        let path = self.path(peer);
        match fs::write(&path, name.unwrap_or_default()).await {
            Err(cause) if !fs::try_exists(&path).await.unwrap_or(false) => {
                Err(file_error(&path, &cause))
            }
            _ => Ok(()),
        }
    }

    /// A file that stays behind only makes the next start wait for this member.
    pub(crate) async fn remove(&self, peer: PeerId) {
        let _ = fs::remove_file(self.path(peer)).await;
    }

    fn path(&self, peer: PeerId) -> PathBuf {
        self.0.join(peer.to_string())
    }

    async fn read(&self) -> io::Result<Names> {
        let (mut entries, mut names) = (fs::read_dir(&self.0).await?, Names::new());
        while let Some(file) = entries.next_entry().await? {
            if let Ok(peer) = file.file_name().to_string_lossy().parse() {
                let name = fs::read_to_string(file.path()).await.ok();
                names.insert(peer, name.filter(|name| !name.is_empty()));
            }
        }
        Ok(names)
    }
}
