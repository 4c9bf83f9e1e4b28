//! A hub's members on disk, so that after a restart it knows whom to wait for and whom to warn of.
//!
//! Each is a file named after its id, under `members` or `vanished`. The file holds its name, and
//! was last modified when the member was last seen.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use libp2p::PeerId;
use qel_backend::Result;
use tokio::fs;

use crate::stored::file_error;
use crate::wire::VanishedPeer;

pub(crate) type Sightings = BTreeMap<PeerId, VanishedPeer>;

pub(crate) struct MemberFiles {
    members: PathBuf,
    vanished: PathBuf,
}

/// What a hub knew when it last ran.
#[derive(Default)]
pub(crate) struct Recalled {
    /// `None` for a hub that is new.
    pub members: Option<Sightings>,
    pub vanished: Sightings,
}

impl MemberFiles {
    pub(crate) async fn open(folder: &Path) -> Result<(Self, Recalled)> {
        let files = Self { members: folder.join("members"), vanished: folder.join("vanished") };
        let members = read_or_create(&files.members).await?;
        let vanished = read_or_create(&files.vanished).await?.unwrap_or_default();
        Ok((files, Recalled { members, vanished }))
    }

    /// On a full disk the file may stay empty. The member is then awaited by its id alone.
    pub(crate) async fn add(&self, peer: PeerId, name: Option<&str>) -> Result<()> {
        let path = self.members.join(peer.to_string());
        if let Err(cause) = fs::write(&path, name.unwrap_or_default()).await
            && !fs::try_exists(&path).await.unwrap_or(false)
        {
            return Err(file_error(&path, &cause));
        }
        let _ = fs::remove_file(self.vanished.join(peer.to_string())).await;
        Ok(())
    }

    pub(crate) async fn note_seen(&self, peer: PeerId, time: SystemTime) {
        if let Ok(file) =
            fs::File::options().write(true).open(self.members.join(peer.to_string())).await
        {
            let _ = file.into_std().await.set_modified(time);
        }
    }

    /// If this fails, the next start waits for the member and then tries again.
    pub(crate) async fn mark_vanished(&self, &VanishedPeer { peer, last_seen, .. }: &VanishedPeer) {
        self.note_seen(peer, last_seen).await;
        let name = peer.to_string();
        let _ = fs::rename(self.members.join(&name), self.vanished.join(&name)).await;
    }

    /// A file that stays behind only makes the next start wait for this member, or warn of it.
    pub(crate) async fn remove(&self, peer: PeerId) {
        for folder in [&self.members, &self.vanished] {
            let _ = fs::remove_file(folder.join(peer.to_string())).await;
        }
    }
}

async fn read_or_create(folder: &Path) -> Result<Option<Sightings>> {
    let sightings = match read(folder).await {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            fs::create_dir(folder).await.map(|()| None)
        }
        sightings => sightings.map(Some),
    };
    sightings.map_err(|cause| file_error(folder, &cause))
}

async fn read(folder: &Path) -> io::Result<Sightings> {
    let (mut files, mut sightings) = (fs::read_dir(folder).await?, Sightings::new());
    while let Some(file) = files.next_entry().await? {
        if let Ok(peer) = file.file_name().to_string_lossy().parse() {
            let name = fs::read_to_string(file.path()).await.ok().filter(|name| !name.is_empty());
            let last_seen = file.metadata().await?.modified()?.max(SystemTime::UNIX_EPOCH);
            sightings.insert(peer, VanishedPeer { peer, name, last_seen });
        }
    }
    Ok(sightings)
}
