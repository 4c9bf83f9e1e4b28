//! What the administrator does: creating a network, and changing its list of members.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fmt, fs, io};

use libp2p::Multiaddr;
use libp2p::identity::Keypair;
use qel_backend::{Error, Result};
use serde::{Deserialize, Serialize};

use super::membership::{already_in, no_network};
use super::{Ledger, Member, MemberList, MemberRole, Membership, Roster, Succession, VERSION};
use crate::Identity;
use crate::address::without_id;
use crate::identity::{KeyFile, base64_key};
use crate::signed::Signed;
use crate::stored::{self, Stored, file_error};

const MAX_NAME_CHARACTERS: usize = 64;

/// The holder of the key that signs a network's roster. Its changes are stored at once, and reach
/// the hubs with [`Membership::sync`].
pub struct Administrator {
    membership: Membership,
    key: Keypair,
}

/// Whom to invite.
#[derive(Debug, Clone)]
pub struct Invitee {
    /// Its name on the roster.
    pub name: String,
    /// What it may do.
    pub role: MemberRole,
    /// Its groups.
    pub groups: BTreeSet<String>,
    /// Where it will be reached, if it is a hub.
    pub addresses: Vec<Multiaddr>,
}

/// A place in a network, for whoever uses this first. It is a secret until then.
#[derive(Serialize, Deserialize)]
pub struct Invitation {
    pub(super) member: String,
    #[serde(with = "base64_key")]
    pub(super) key: Keypair,
    pub(super) roster: Ledger,
}

impl Stored for Invitation {
    const NAME: &str = "invitation";
    const VERSION: u32 = 1;
}

impl Invitation {
    /// Reads the file that [`write`](Self::write) made.
    ///
    /// # Errors
    /// When it is missing, damaged or from a newer version.
    pub fn read(path: &Path) -> Result<Self> {
        stored::read(path)?.ok_or_else(|| file_error(path, &io::ErrorKind::NotFound.into()))
    }

    /// Writes a file that only its owner can read.
    ///
    /// # Errors
    /// When that fails.
    pub fn write(&self, path: &Path) -> Result<()> {
        stored::write(path, self)
    }

    /// The name of the member that it is for.
    pub fn member(&self) -> &str {
        &self.member
    }
}

impl Membership {
    /// Creates a network without members, and makes this folder its administrator's.
    ///
    /// # Errors
    /// When the folder is in a network already, or `name` is not a plain word.
    pub fn create(&self, name: &str) -> Result<Roster> {
        check_name(name)?;
        let administrator = Identity::in_folder(&self.folder)?.id();
        self.update(|known| {
            known.map_or(Ok(()), |known| Err(already_in(&known)))?;
            let key = KeyFile::read_or_create(&self.administrator_file())?;
            let (network, members) = (name.to_owned(), Vec::new());
            let list = MemberList { version: VERSION, network, serial: 1, administrator, members };
            Roster::verify(Ledger {
                founder: key.public().to_peer_id(),
                successions: Vec::new(),
                list: Signed::new(&list, &key),
                statements: Vec::new(),
            })
        })
    }

    /// The network's administrator.
    ///
    /// # Errors
    /// When its key is not in this folder.
    pub fn administrator(&self) -> Result<Administrator> {
        let (signer, path) = (self.require()?.ledger.list.signer, self.administrator_file());
        // A change of the key may have been cut short after the roster was stored.
        for candidate in [path.clone(), path.with_extension("next.json")] {
            let key = KeyFile::read(&candidate)?.filter(|key| key.public().to_peer_id() == signer);
            if let Some(key) = key {
                fs::rename(&candidate, &path).map_err(|cause| file_error(&path, &cause))?;
                return Ok(Administrator { membership: self.clone(), key });
            }
        }
        Err(Error::config(
            "only the administrator can do that, from the state folder that has its key",
        ))
    }
}

impl Administrator {
    /// Adds members. One that is on the roster is an error, unless it is invited `again`: it then
    /// loses its key, and keeps its groups if none is given.
    ///
    /// # Errors
    /// Also when a name is not a plain word, or a hub has no address.
    pub fn invite(&self, invitees: &[Invitee], again: bool) -> Result<Vec<Invitation>> {
        let keys: Vec<_> = invitees.iter().map(|_| Keypair::generate_ed25519()).collect();
        let roster = self.amend(|list| {
            for (invitee, key) in invitees.iter().zip(&keys) {
                let Invitee { name, role, mut groups, addresses } = invitee.clone();
                let earlier = list.members.extract_if(.., |member| member.name == name).next();
                let mut expected = false;
                if let Some(earlier) = earlier {
                    if earlier.invited == list.serial {
                        return Err(Error::config(format!("`{name}` is named twice")));
                    } else if !again {
                        let hint = "--again replaces its key with a new invitation";
                        return Err(Error::config(format!("`{name}` is on the roster: {hint}")));
                    }
                    expected = earlier.expected && role != MemberRole::Reader;
                    groups = if groups.is_empty() { earlier.groups } else { groups };
                }
                list.members.push(Member {
                    name,
                    role,
                    groups,
                    addresses,
                    expected,
                    key: key.public().to_peer_id(),
                    joined: false,
                    invited: list.serial,
                    former_ids: Vec::new(),
                });
            }
            Ok(())
        })?;
        let invitation = |(invitee, key): (&Invitee, _)| Invitation {
            member: invitee.name.clone(),
            key,
            roster: roster.ledger.clone(),
        };
        Ok(invitees.iter().zip(keys).map(invitation).collect())
    }

    /// Takes members, or their invitations, off the roster.
    ///
    /// # Errors
    /// When one is not on it.
    pub fn revoke(&self, names: &[String]) -> Result<Roster> {
        self.amend(|list| {
            names.iter().try_for_each(|name| list.named(name).map(drop))?;
            list.members.retain(|member| !names.contains(&member.name));
            Ok(())
        })
    }

    /// Lets `change` set the groups or the addresses of the member called `name`.
    ///
    /// # Errors
    /// When it is not on the roster, or the result is not valid.
    pub fn change(&self, name: &str, change: impl FnOnce(&mut Member)) -> Result<Roster> {
        self.amend(|list| list.named(name).map(change))
    }

    /// Replaces the key that signs the roster.
    ///
    /// # Errors
    /// When a file cannot be written.
    pub fn change_key(self) -> Result<Self> {
        let next = self.membership.administrator_file().with_extension("next.json");
        let successor = Self { key: KeyFile::read_or_create(&next)?, membership: self.membership };
        successor.membership.update(|roster| {
            let mut roster = roster.ok_or_else(no_network)?;
            let succession = Succession { to: successor.key.public().to_peer_id() };
            roster.ledger.successions.push(Signed::new(&succession, &self.key));
            successor.sign(roster, |_| Ok(()))
        })?;
        successor.membership.administrator()
    }

    fn amend(&self, change: impl FnOnce(&mut MemberList) -> Result<()>) -> Result<Roster> {
        self.membership.update(|roster| self.sign(roster.ok_or_else(no_network)?, change))
    }

    /// The next list. It takes in what the statements say, so those are needed no longer.
    pub(super) fn sign(
        &self,
        roster: Roster,
        change: impl FnOnce(&mut MemberList) -> Result<()>,
    ) -> Result<Roster> {
        let Roster { ledger, mut list, .. } = roster;
        list.serial += 1;
        change(&mut list)?;
        list.members.iter_mut().try_for_each(Member::check)?;
        Roster::verify(Ledger {
            list: Signed::new(&list, &self.key),
            statements: Vec::new(),
            ..ledger
        })
    }
}

impl MemberList {
    fn named(&mut self, name: &str) -> Result<&mut Member> {
        let names: Vec<_> = self.members.iter().map(|member| member.name.as_str()).collect();
        let unknown = format!("`{name}` is not on the roster, which has: {}", names.join(", "));
        let found = self.members.iter_mut().find(|member| member.name == name);
        found.ok_or_else(|| Error::config(unknown))
    }
}

impl Member {
    /// Also drops any id from the addresses: the roster itself says who must answer there.
    fn check(&mut self) -> Result<()> {
        std::iter::once(&self.name).chain(&self.groups).try_for_each(|name| check_name(name))?;
        self.addresses = self.addresses.iter().map(without_id).collect();
        if self.is_hub() == self.addresses.is_empty() {
            let name = &self.name;
            return Err(Error::config(format!(
                "`{name}`: a hub has an address, and no other member"
            )));
        }
        Ok(())
    }
}

/// A name becomes that of a file, and appears in logs and rules.
fn check_name(name: &str) -> Result<()> {
    let is_plain = name.starts_with(char::is_alphanumeric)
        && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
        && name.chars().count() <= MAX_NAME_CHARACTERS;
    if is_plain {
        return Ok(());
    }
    Err(Error::config(format!(
        "`{}` cannot be a name: use up to {MAX_NAME_CHARACTERS} letters, digits, `-`, `_` and `.`, \
         and begin with a letter or a digit",
        name.escape_debug()
    )))
}

impl fmt::Debug for Administrator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Administrator").field(&self.membership).finish_non_exhaustive()
    }
}

impl fmt::Debug for Invitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Invitation").field(&self.member).finish_non_exhaustive()
    }
}
