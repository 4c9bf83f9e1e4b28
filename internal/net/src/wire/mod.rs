//! The protocol's bytes and messages. `docs/protocol.md` specifies them.

mod channel;
mod frame;
mod message;

pub(crate) use channel::{Channel, Receiver, Sender};
pub(crate) use frame::{Frame, MOST_HEAD_BYTES};
pub use message::Missing;
pub(crate) use message::{
    Amend, Ask, Card, Head, ListingHead, Renewal, Reply, Request, Scope, Version,
    known_capabilities, label, printable,
};

pub(crate) const PROTOCOL: libp2p::StreamProtocol = libp2p::StreamProtocol::new("/qel/1");
