//! Who belongs to a named network.
//!
//! The administrator signs the list of members, but is not there when one joins or changes its key.
//! So the list names each member by a key, and whoever holds that key can sign it over to another:
//!
//! ```text
//! list, signed by the administrator    library is K0, the key in its invitation
//! statement, signed by K0 and by K1    library is now K1        (qel network join)
//! statement, signed by K1              library serves data      (its first registration)
//! statement, signed by K1 and by K2    library is now K2        (qel network rekey)
//! ```
//!
//! A [`Ledger`] is the list with the statements. Every peer checks it for itself, so it may come from
//! anyone. Two ledgers merge to the later list and the statements of both. A key is signed over only
//! once: a peer keeps the first statement that it sees, and so an invitation works once.

mod administration;
mod membership;
mod sync;

use std::collections::{BTreeSet, HashMap};

use libp2p::identity::Keypair;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::Config;
use crate::address::{listener_for, without_id};
use crate::signed::{Signable, Signed, digest};
use crate::stored::Stored;
pub use administration::{Administrator, Invitation, Invitee};
pub use membership::Membership;
pub(crate) use sync::{SharedRoster, serve as serve_exchange};

/// The version of the signed list.
const VERSION: u32 = 1;
/// The most keys that a member can go through before the administrator signs again.
const MAX_KEYS: usize = 100;

/// A network's members, verified.
#[derive(Debug, Clone)]
pub struct Roster {
    ledger: Ledger,
    /// The administrator's list, with the statements applied.
    list: MemberList,
    /// The index of the member that has, or has had, each key.
    by_key: HashMap<PeerId, usize>,
    digest: String,
}

/// One line of the roster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The name that the administrator gave it. No other member has it.
    pub name: String,
    /// What it may do.
    pub role: MemberRole,
    /// The groups that providers' access rules can name.
    pub groups: BTreeSet<String>,
    /// Where it is reached, if it is a hub.
    pub addresses: Vec<Multiaddr>,
    /// Whether it has served data, so that no answer is complete without it.
    pub expected: bool,
    /// Its id or, until it has `joined`, that of the key in its invitation.
    key: PeerId,
    joined: bool,
    /// The serial number of the list that invited it. Statements from before then are void.
    invited: u64,
    /// The ids that it has had since the list was signed, the oldest first.
    #[serde(skip)]
    former_ids: Vec<PeerId>,
}

/// What a member may do. Each may ask.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MemberRole {
    /// It takes registrations and forwards queries. It may also serve data.
    Hub,
    /// It may serve data.
    Provider,
    /// It only asks.
    Reader,
}

/// A roster as it is stored and sent: nothing in it is believed without its signature.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// The id of the administrator's first key, which identifies the network.
    founder: PeerId,
    /// Each [`Succession`] of that key, in order.
    successions: Vec<Signed>,
    /// The [`MemberList`].
    list: Signed,
    /// The [`Statement`]s that apply to it, member by member.
    statements: Vec<Signed>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct MemberList {
    version: u32,
    network: String,
    /// It grows with each change.
    serial: u64,
    /// The id of the administrator's own peer, which may ask.
    administrator: PeerId,
    members: Vec<Member>,
}

/// "The administrator's key is now `to`."
#[derive(Serialize, Deserialize)]
struct Succession {
    to: PeerId,
}

/// What a member says of itself.
#[derive(Serialize, Deserialize)]
struct Statement {
    seat: Seat,
    says: Claim,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Claim {
    /// The new key has signed the [`Seat`] too, so nobody can take another peer's id.
    NewKey(Signed),
    Serves,
}

/// One invitation to one network.
#[derive(PartialEq, Serialize, Deserialize)]
struct Seat {
    founder: PeerId,
    member: String,
    invited: u64,
}

impl Signable for MemberList {
    const PURPOSE: &str = "roster";
}

impl Signable for Succession {
    const PURPOSE: &str = "succession";
}

impl Signable for Statement {
    const PURPOSE: &str = "statement";
}

impl Signable for Seat {
    const PURPOSE: &str = "consent";
}

impl Stored for Ledger {
    const NAME: &str = "roster";
    const VERSION: u32 = VERSION;
}

impl Member {
    /// Its id, once it has joined.
    pub fn id(&self) -> Option<PeerId> {
        self.joined.then_some(self.key)
    }

    /// Its id, and then its former ones, the latest first.
    pub(crate) fn ids(&self) -> impl Iterator<Item = PeerId> {
        self.id().into_iter().chain(self.former_ids.iter().rev().copied())
    }

    pub(crate) fn is_hub(&self) -> bool {
        self.role == MemberRole::Hub
    }
}

impl std::fmt::Display for MemberRole {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Hub => "hub",
            Self::Provider => "provider",
            Self::Reader => "reader",
        })
    }
}

impl Roster {
    /// The network's name.
    pub fn name(&self) -> &str {
        &self.list.network
    }

    /// The members, with those that are only invited.
    pub fn members(&self) -> &[Member] {
        &self.list.members
    }

    /// The member whose id is `peer` now.
    pub fn member(&self, peer: PeerId) -> Option<&Member> {
        self.holder_of(peer).filter(|member| member.key == peer)
    }

    /// Sets in `config` what the roster says about the serving peer `id`.
    ///
    /// # Errors
    /// When the roster does not let it serve, or not as `config` has it.
    pub fn configure(&self, config: &mut Config, id: PeerId) -> Result<()> {
        let network = self.name();
        let refuse = |what: &str| {
            Err(Error::config(format!(
                "this state folder belongs to the network `{network}`, where it {what}. \
                 To serve outside that network, give another --state"
            )))
        };
        let member = match self.member(id) {
            Some(member) if member.role != MemberRole::Reader => member,
            _ if self.admits(id) => return refuse("may only ask"),
            _ => return refuse("is no longer a member"),
        };
        if config.hub && !member.is_hub() {
            return refuse("is not a hub");
        }
        config.member_of.get_or_insert_with(|| network.to_owned());
        (config.name, config.hub) = (Some(member.name.clone()), member.is_hub());
        if config.listen.is_empty() {
            config
                .listen
                .extend(member.addresses.iter().map(listener_for).collect::<BTreeSet<_>>());
        }
        Ok(())
    }

    /// The member whose id is `peer`, or was until lately.
    pub(crate) fn holder_of(&self, peer: PeerId) -> Option<&Member> {
        self.by_key.get(&peer).map(|&index| &self.list.members[index])
    }

    pub(crate) fn admits(&self, peer: PeerId) -> bool {
        match self.holder_of(peer) {
            Some(member) => member.key == peer,
            None => peer == self.list.administrator,
        }
    }

    pub(crate) fn is_hub(&self, peer: PeerId) -> bool {
        self.member(peer).is_some_and(Member::is_hub)
    }

    pub(crate) fn hubs(&self) -> impl Iterator<Item = &Member> {
        self.members().iter().filter(|member| member.is_hub())
    }

    pub(crate) fn has_hub_at(&self, address: &Multiaddr) -> bool {
        self.hubs().any(|hub| hub.addresses.contains(&without_id(address)))
    }

    /// Two peers with the same digest have the same roster.
    pub(crate) fn digest(&self) -> &str {
        &self.digest
    }

    /// Checks `ledger`, and leaves out the statements that do not apply.
    fn verify(mut ledger: Ledger) -> Result<Self> {
        let forged =
            || Error::new(ErrorKind::Denied, "the roster is not signed by its administrator");
        let administrator = ledger.successions.iter().try_fold(ledger.founder, |key, signed| {
            Some(signed.verify::<Succession>().filter(|_| signed.signer == key)?.to)
        });
        let list = ledger.list.verify::<MemberList>();
        let list = list.filter(|_| Some(ledger.list.signer) == administrator).ok_or_else(forged)?;
        if list.version > VERSION {
            return Err(Error::unsupported("the roster was signed by a newer qel"));
        }
        let ids = list.members.iter().enumerate();
        let by_key = ids.filter_map(|(index, member)| Some((member.id()?, index))).collect();
        let statements = std::mem::take(&mut ledger.statements);
        let mut roster = Self { ledger, list, by_key, digest: String::new() };
        let mut applied: Vec<_> =
            statements.into_iter().filter_map(|it| Some((roster.apply(&it)?, it))).collect();
        // One order for all peers, whichever statement reached them first.
        applied.sort_by_key(|(place, _)| *place);
        roster.ledger.statements = applied.into_iter().map(|(_, statement)| statement).collect();
        roster.digest = digest(&serde_json::to_vec(&roster.ledger).unwrap_or_default());
        Ok(roster)
    }

    /// Applies a statement if it is valid and says something new, and gives its place in the ledger.
    fn apply(&mut self, signed: &Signed) -> Option<(usize, bool)> {
        let Statement { seat, says } = signed.verify()?;
        let index = self.members().iter().position(|member| self.seat_of(member) == seat)?;
        let member = &mut self.list.members[index];
        match says {
            Claim::Serves => {
                let is_own = member.ids().any(|id| id == signed.signer);
                (is_own && !member.expected && member.role != MemberRole::Reader).then_some(())?;
                member.expected = true;
                Some((index, true))
            }
            Claim::NewKey(consent) => {
                let is_valid = signed.signer == member.key
                    && consent.verify::<Seat>()? == seat
                    && !self.by_key.contains_key(&consent.signer)
                    && member.former_ids.len() < MAX_KEYS;
                is_valid.then_some(())?;
                member.former_ids.extend(member.id());
                (member.key, member.joined) = (consent.signer, true);
                self.by_key.insert(consent.signer, index);
                Some((index, false))
            }
        }
    }

    /// This roster with all that `other` adds to it.
    fn merge(&self, other: &Ledger) -> Result<Self> {
        let own = &self.ledger;
        if other.founder != own.founder {
            let message =
                format!("one peer is in the network `{}`, and the other is not", self.name());
            return Err(Error::new(ErrorKind::Denied, message));
        }
        if other == own {
            return Ok(self.clone());
        }
        let mut merged = own.clone();
        // After a change of the administrator's key, nothing that the old one signs counts.
        if other.list != own.list && other.successions.starts_with(&own.successions) {
            let theirs = Self::verify(Ledger { statements: Vec::new(), ..other.clone() })?;
            if theirs.rank() > self.rank() {
                (merged.successions, merged.list) = (theirs.ledger.successions, theirs.ledger.list);
            }
        }
        let new = other.statements.iter().filter(|it| !own.statements.contains(it));
        merged.statements.extend(new.take(MAX_KEYS * (self.members().len() + 1)).cloned());
        Self::verify(merged)
    }

    /// Of two lists, the one with the higher rank is the later. The text only breaks a tie.
    fn rank(&self) -> (usize, u64, &str) {
        (self.ledger.successions.len(), self.list.serial, &self.ledger.list.text)
    }

    /// This roster with one more statement, which `key` makes for `member`.
    fn with_claim(&self, member: &Member, says: Claim, key: &Keypair) -> Result<Self> {
        let mut ledger = self.ledger.clone();
        ledger.statements.push(Signed::new(&Statement { seat: self.seat_of(member), says }, key));
        Self::verify(ledger)
    }

    /// This roster with `member` signed over from the key `old` to the key `new`.
    fn with_new_key(&self, member: &Member, old: &Keypair, new: &Keypair) -> Result<Self> {
        self.with_claim(member, Claim::NewKey(Signed::new(&self.seat_of(member), new)), old)
    }

    fn seat_of(&self, member: &Member) -> Seat {
        Seat { founder: self.ledger.founder, member: member.name.clone(), invited: member.invited }
    }
}

#[cfg(test)]
mod tests;
