//! A handle on one encrypted connection.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use libp2p::multiaddr::Protocol;
use libp2p::swarm::StreamUpgradeError;
use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol};
use qel_backend::model::Limits;
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::{Link, MAX_STREAMS};
use crate::Caller;
use crate::signed::Signed;
use crate::wire::{Channel, Head, PROTOCOL};

/// A peer "does not respond" when nothing has arrived from it for this long after a request.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(10);

/// This node's end of all its connections.
pub(crate) struct LocalEnd {
    pub id: PeerId,
    /// The limits on what it is sent.
    pub limits: Limits,
    /// Goes with each request, if this node connects with a temporary key for a lasting identity.
    pub delegation: Option<Signed>,
}

/// It does not keep the connection open: only a stream does.
#[derive(Clone)]
pub(crate) struct Connection(Arc<Shared>);

struct Shared {
    local: Arc<LocalEnd>,
    caller: Caller,
    link: Link,
    commands: mpsc::UnboundedSender<ConnectionCommand>,
    /// The multiplexer ends a connection that has too many streams, so further ones wait here.
    room: Arc<Semaphore>,
    banned: AtomicBool,
}

pub(super) enum ConnectionCommand {
    Open(StreamProtocol, Opened),
    Close,
    Ban,
}

type OpenError = StreamUpgradeError<Infallible>;
pub(super) type Opened = oneshot::Sender<Result<Stream, OpenError>>;

impl Connection {
    pub(super) fn new(
        local: Arc<LocalEnd>,
        peer: PeerId,
        address: &Multiaddr,
    ) -> (Self, mpsc::UnboundedReceiver<ConnectionCommand>) {
        let (commands, receiver) = mpsc::unbounded_channel();
        let shared = Shared {
            local,
            caller: Caller { peer, ip: ip_of(address) },
            link: Link::default(),
            commands,
            room: Arc::new(Semaphore::new(MAX_STREAMS / 3)),
            banned: AtomicBool::new(false),
        };
        (Self(Arc::new(shared)), receiver)
    }

    pub(crate) fn local(&self) -> &LocalEnd {
        &self.0.local
    }

    pub(crate) fn caller(&self) -> Caller {
        self.0.caller
    }

    pub(crate) fn link(&self) -> &Link {
        &self.0.link
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.0.commands.is_closed()
    }

    pub(crate) async fn closed(&self) {
        self.0.commands.closed().await;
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
            () = self.closed() => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }

    /// Runs `work`, which waits for the other side, unless that goes silent.
    pub(crate) async fn while_responsive<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        tokio::select! {
            biased;
            outcome = work => outcome,
            () = self.link().silent_for(RESPONSE_TIMEOUT) => {
                Err(Error::new(ErrorKind::Unavailable, "it does not respond"))
            }
        }
    }

    /// Opens a stream, and sends `head` on it.
    pub(crate) async fn request(&self, head: impl Into<Head>) -> Result<Channel> {
        self.open().await?.start(head.into()).await
    }

    /// Opens a stream for a request. That takes a round trip, so it shows that the connection works.
    pub(crate) async fn open(&self) -> Result<Channel> {
        let lost = || Error::new(ErrorKind::Unavailable, "the connection is lost");
        let room = Arc::clone(&self.0.room).acquire_owned().await.map_err(|_| lost())?;
        let opening = async {
            self.open_stream(PROTOCOL).await.map_err(|error| match error {
                StreamUpgradeError::NegotiationFailed => Error::new(
                    ErrorKind::Unavailable,
                    format!("it does not speak the protocol {PROTOCOL}: it may be a newer qel"),
                ),
                _ => lost(),
            })
        };
        Ok(Channel::new(self.clone(), self.while_responsive(opening).await?).holding(room))
    }

    pub(super) async fn open_stream(&self, protocol: StreamProtocol) -> Result<Stream, OpenError> {
        let (opened, stream) = oneshot::channel();
        let _ = self.0.commands.send(ConnectionCommand::Open(protocol, opened));
        stream.await.map_err(|_| OpenError::Io(io::ErrorKind::ConnectionAborted.into()))?
    }

    pub(super) fn close(&self) {
        let _ = self.0.commands.send(ConnectionCommand::Close);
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
