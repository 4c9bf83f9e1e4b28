#![doc = include_str!("../README.md")]

mod address;
mod config;
mod contact;
mod directory;
mod discovery;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod handler;
mod identity;
mod listing;
mod network;
mod node;
mod register;
mod remote;
mod replication;
mod roll;
mod serve;
mod survey;
mod transport;
mod update;
mod wire;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use address::{parse_address, parse_id};
pub use config::Config;
pub use handler::{Call, Caller, Handler, Offer};
pub use identity::Identity;
pub use libp2p::{Multiaddr, PeerId};
pub use network::Network;
pub use node::Node;
pub use replication::Role;
pub use survey::{RemotePeer, Survey};
pub use update::{Update, Updated};
pub use wire::Missing;

/// No lock here guards a change that a panic could leave half made.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
