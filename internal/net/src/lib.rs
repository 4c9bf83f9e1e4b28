#![doc = include_str!("../README.md")]

mod address;
mod allow;
mod config;
mod contact;
mod directory;
mod discovery;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod handler;
mod identity;
mod listing;
mod member_files;
mod network;
mod node;
mod registration;
mod remote;
mod replication;
mod roster;
mod serve;
mod signed;
mod status;
mod stored;
mod topology;
mod transport;
mod update;
mod wire;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use address::{parse_address, parse_id};
pub use config::Config;
pub use handler::{Asker, Call, Caller, Handler, Offer};
pub use identity::Identity;
pub use libp2p::{Multiaddr, PeerId};
pub use network::Network;
pub use node::Node;
pub use replication::Role;
pub use roster::{Administrator, Invitation, Invitee, Member, MemberRole, Membership, Roster};
pub use signed::digest;
pub use status::Status;
pub use topology::{Presence, RemotePeer, Topology};
pub use update::{Update, Updated};
pub use wire::MissingPeer;

/// Ignores poisoning: no critical section in this crate can be left half done by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
