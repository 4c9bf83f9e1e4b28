//! A state folder's copy of the roster, and what a member does to it: joining, and changing its key.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use futures::future::join_all;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Context, Error, ErrorKind, Result};

use super::{Invitation, Ledger, Roster};
use crate::identity::{KeyFile, folder, key_file};
use crate::stored::{self, file_error};
use crate::{Config, Identity, Node};

/// How long a command waits for a hub to take the roster.
const SYNC_TIMEOUT: Duration = Duration::from_secs(10);

/// A state folder's place in a named network. A folder is in one network at most.
#[derive(Debug, Clone)]
pub struct Membership {
    /// The `network` folder.
    pub(super) folder: PathBuf,
}

impl Membership {
    /// That of the state folder `state`, whether it has one yet or not.
    pub fn of(state: &Path) -> Self {
        Self { folder: folder(state) }
    }

    pub(crate) fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    /// The roster as it was last heard of, if the folder is in a network.
    ///
    /// # Errors
    /// When the file is damaged, or from a newer version.
    pub fn roster(&self) -> Result<Option<Roster>> {
        let verify =
            |ledger| Roster::verify(ledger).map_err(|it| it.context(self.path().display()));
        self.ledger()?.map(verify).transpose()
    }

    /// Takes the place that `invitation` offers, and returns the roster. Doing it again changes nothing.
    /// The hubs learn of it at the next contact.
    ///
    /// # Errors
    /// When the folder is in another network or has another place, or the invitation is known to be used.
    pub fn join(&self, invitation: &Invitation) -> Result<Roster> {
        let own = KeyFile::read_or_create(&key_file(&self.folder))?;
        let id = own.public().to_peer_id();
        self.update(|known| {
            let offered = Roster::verify(invitation.roster.clone())?;
            let roster = match known {
                Some(known) if known.ledger.founder != offered.ledger.founder => {
                    return Err(already_in(&known));
                }
                Some(known) => known.merge(&offered.ledger)?,
                None => offered,
            };
            let (name, key) = (&invitation.member, &invitation.key);
            match roster.holder_of(id) {
                Some(member) if member.name == *name => return Ok(roster),
                Some(other) => {
                    let taken = format!("this state folder is the member `{}`", other.name);
                    return Err(Error::config(format!("{taken}: give `{name}` another --state")));
                }
                None => {}
            }
            let invited = roster.members().iter().find(|it| it.key == key.public().to_peer_id());
            let used = || Error::new(ErrorKind::Denied, "the invitation is used or withdrawn");
            roster.with_new_key(invited.ok_or_else(used)?, key, &own)
        })
    }

    /// Forgets the network. Its roster goes on listing this member until the administrator revokes it.
    ///
    /// # Errors
    /// When the folder is in no network, or is the administrator's.
    pub fn leave(&self) -> Result<Roster> {
        let roster = self.require()?;
        if self.administrator_file().exists() {
            return Err(Error::config("without this state folder, nobody could change the roster"));
        }
        fs::remove_file(self.path()).map_err(|cause| file_error(&self.path(), &cause))?;
        Ok(roster)
    }

    /// Replaces this folder's key, and returns the new id. A peer that serves from it takes the key up.
    ///
    /// # Errors
    /// When the folder is not a member's.
    pub fn change_key(&self) -> Result<PeerId> {
        let path = key_file(&self.folder);
        let old = KeyFile::read_or_create(&path)?;
        // The new key is safe on disk before the roster names it. After a crash, the next run finishes.
        let next = self.folder.join("identity.next.json");
        let new = KeyFile::read_or_create(&next)?;
        let [old_id, new_id] = [&old, &new].map(|key| key.public().to_peer_id());
        self.update(|roster| {
            let mut roster = roster.ok_or_else(no_network)?;
            if let Some(member) = roster.member(old_id) {
                roster = roster.with_new_key(member, &old, &new)?;
            }
            if roster.list.administrator == old_id {
                roster = self.administrator()?.sign(roster, |list| {
                    list.administrator = new_id;
                    Ok(())
                })?;
            }
            if !roster.admits(new_id) {
                return Err(Error::config("this state folder's key is not on the roster"));
            }
            Ok(roster)
        })?;
        fs::rename(&next, &path).map_err(|cause| file_error(&path, &cause))?;
        Ok(new_id)
    }

    /// Exchanges rosters with every hub, and says for each whether that has worked.
    /// Hubs that have just left the roster are told too, at the addresses in `also`.
    ///
    /// # Errors
    /// When the folder is in no network.
    pub async fn sync(&self, also: &[Multiaddr]) -> Result<Vec<(String, Result<()>)>> {
        let roster = self.require()?;
        let member_of = Some(roster.name().to_owned());
        let config = Config { member_of, join: also.to_vec(), ..Config::default() };
        let node = Node::connect(config, Identity::in_folder(&self.folder)?).await?;
        let shared = &node.network().0;
        let (contacts, context) =
            (shared.contacts(), Context::default().with_timeout(SYNC_TIMEOUT));
        let exchanges = contacts.iter().map(|hub| context.run(shared.exchange_with(hub)));
        let outcomes: Vec<_> = contacts.iter().zip(join_all(exchanges).await).collect();
        let of_hub = |name: &str| {
            let own = outcomes.iter().filter(|(contact, _)| contact.hub_name() == Some(name));
            // One of its addresses is enough.
            let best = own.map(|(_, outcome)| outcome.clone().map(drop)).reduce(Result::or);
            Some((name.to_owned(), best?))
        };
        Ok(roster.hubs().filter_map(|hub| of_hub(&hub.name)).collect())
    }

    /// The roster.
    ///
    /// # Errors
    /// When the folder is in no network.
    pub fn require(&self) -> Result<Roster> {
        self.roster()?.ok_or_else(no_network)
    }

    pub(super) fn ledger(&self) -> Result<Option<Ledger>> {
        stored::read(&self.path())
    }

    /// Replaces the stored roster with what `change` makes of it. Processes take turns.
    pub(super) fn update(
        &self,
        change: impl FnOnce(Option<Roster>) -> Result<Roster>,
    ) -> Result<Roster> {
        let path = self.folder.join("roster.lock");
        let locked = File::create(&path).and_then(|file| file.lock().map(|()| file));
        let _lock = locked.map_err(|cause| file_error(&path, &cause))?;
        let before = self.roster()?;
        let digest = before.as_ref().map(|roster| roster.digest.clone());
        let after = change(before)?;
        if digest.as_ref() != Some(&after.digest) {
            stored::write(&self.path(), &after.ledger)?;
        }
        Ok(after)
    }

    pub(super) fn administrator_file(&self) -> PathBuf {
        self.folder.join("administrator.json")
    }

    fn path(&self) -> PathBuf {
        self.folder.join("roster.json")
    }
}

pub(super) fn no_network() -> Error {
    Error::config("this state folder is in no network: `qel network join` takes an invitation")
}

pub(super) fn already_in(roster: &Roster) -> Error {
    let name = roster.name();
    Error::config(format!("this state folder is in the network `{name}`: give another --state"))
}
