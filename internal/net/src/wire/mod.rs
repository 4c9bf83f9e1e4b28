//! The protocol's bytes and messages. `docs/protocol.md` specifies them.

mod channel;
mod frame;
mod message;

pub(crate) use channel::{Channel, Receiver, Sender};
pub(crate) use frame::{Frame, MAX_HEAD_BYTES};
pub use message::MissingPeer;
pub(crate) use message::{
    Advertisement, Head, ListingHead, MemberMessage, QueryRequest, Reply, Request, Scope,
    UpdateRequest, VanishedPeer, Version, is_default, is_in_version_1, known_capabilities, label,
    printable,
};

pub(crate) const PROTOCOL: libp2p::StreamProtocol = libp2p::StreamProtocol::new("/qel/1");
