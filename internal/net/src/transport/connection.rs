//! A handle on one encrypted connection.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use libp2p::multiaddr::Protocol;
use libp2p::swarm::StreamUpgradeError;
use libp2p::{Multiaddr, PeerId, Stream};
use qel_backend::model::Limits;
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::MAX_STREAMS;
use crate::Caller;
use crate::wire::{Channel, Head, PROTOCOL};

/// It does not keep the connection open: only a stream does.
#[derive(Clone)]
pub(crate) struct Connection(Arc<Shared>);

struct Shared {
    caller: Caller,
    limits: Limits,
    commands: mpsc::UnboundedSender<ConnectionCommand>,
    /// The multiplexer ends a connection that has too many streams, so further ones wait here.
    room: Arc<Semaphore>,
    banned: AtomicBool,
}

pub(super) enum ConnectionCommand {
    Open(Opened),
    Ban,
}

pub(super) type Opened = oneshot::Sender<Result<Stream, StreamUpgradeError<Infallible>>>;

impl Connection {
    pub(super) fn new(
        peer: PeerId,
        address: &Multiaddr,
        limits: Limits,
    ) -> (Self, mpsc::UnboundedReceiver<ConnectionCommand>) {
        let (commands, receiver) = mpsc::unbounded_channel();
        let shared = Shared {
            caller: Caller { peer, ip: ip_of(address) },
            limits,
            commands,
            room: Arc::new(Semaphore::new(MAX_STREAMS / 3)),
            banned: AtomicBool::new(false),
        };
        (Self(Arc::new(shared)), receiver)
    }

    pub(crate) fn caller(&self) -> Caller {
        self.0.caller
    }

    /// This side's limits on what it is sent.
    pub(crate) fn limits(&self) -> Limits {
        self.0.limits
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.0.commands.is_closed()
    }

    /// Runs `work` on one of this connection's streams. Yamux does not wake a stream's reader when
    /// this side closes the connection, so without this it could wait for ever.
    pub(crate) async fn while_open<T>(
        &self,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        tokio::select! {
            biased;
            outcome = work => outcome,
            () = self.0.commands.closed() => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }

    /// Opens a stream, and sends `head` on it.
    pub(crate) async fn request(&self, head: &Head) -> Result<Channel> {
        let closed = || Error::new(ErrorKind::Unavailable, "the connection is lost");
        let room = Arc::clone(&self.0.room).acquire_owned().await.map_err(|_| closed())?;
        let (opened, stream) = oneshot::channel();
        self.0.commands.send(ConnectionCommand::Open(opened)).map_err(|_| closed())?;
        let stream = stream.await.map_err(|_| closed())?.map_err(|error| match error {
            StreamUpgradeError::NegotiationFailed => Error::new(
                ErrorKind::Unavailable,
                format!("it does not speak the protocol {PROTOCOL}: it may be a newer qel"),
            ),
            StreamUpgradeError::Timeout => {
                Error::new(ErrorKind::Unavailable, "it does not respond")
            }
            _ => closed(),
        })?;
        let mut channel = Channel::new(self.clone(), stream).for_request(head, room);
        channel.sender.head(head).await?;
        Ok(channel)
    }

    /// Closes every connection to this peer, and refuses new ones for a while.
    pub(crate) fn ban(&self) {
        self.0.banned.store(true, Ordering::Relaxed);
        let _ = self.0.commands.send(ConnectionCommand::Ban);
    }

    pub(crate) fn is_banned(&self) -> bool {
        self.0.banned.load(Ordering::Relaxed)
    }
}

pub(super) fn ip_of(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}
