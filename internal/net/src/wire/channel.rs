//! One stream, as messages. A peer that violates the protocol on it is banned.

use std::fmt::Display;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use futures::io::{ReadHalf, WriteHalf};
use futures::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use libp2p::Stream;
use qel_backend::model::{Limit, Limits};
use qel_backend::{Context, Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Frame, Head, MAX_HEAD_BYTES, MemberMessage, Reply, printable};
use crate::roster::Ledger;
use crate::transport::{CHUNK_BYTES, Connection};

/// A frame of a reply, and so a row, may have this many bytes even where [`Limit::Message`] is lower.
const MIN_REPLY_LIMIT: usize = 64 << 20;
/// A message up to this size is never paced: it renews a lease, or ends an answer.
const URGENT_BYTES: usize = 512;
/// How long a caller may take to hang up after its reply.
const HANGUP_TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Channel {
    pub sender: Sender,
    pub receiver: Receiver,
}

impl Channel {
    pub(crate) fn new(connection: Connection, stream: Stream) -> Self {
        let (reader, writer) = stream.split();
        let sender = Sender { writer, connection: connection.clone(), sent: 0 };
        let reader = MeteredReader { reader, connection: connection.clone() };
        let receiver =
            Receiver { reader, connection, received: 0, relayed: false, budget: None, _room: None };
        Self { sender, receiver }
    }

    /// Keeps `room` on the connection for as long as replies are read.
    pub(crate) fn holding(mut self, room: OwnedSemaphorePermit) -> Self {
        self.receiver._room = Some(room);
        self
    }

    /// Begins a request.
    pub(crate) async fn start(mut self, mut head: Head) -> Result<Self> {
        head.delegation.clone_from(&self.sender.connection.local().delegation);
        self.receiver.relayed = !head.route.is_empty();
        self.sender.head(&head).await?;
        Ok(self)
    }

    /// Sends `frame`, and reads the next reply. A refusal may come while it is still being sent.
    pub(crate) async fn ask(&mut self, frame: &Frame) -> Result<Reply> {
        let mut reply = pin!(self.receiver.reply());
        tokio::select! {
            reply = &mut reply => reply,
            sent = self.sender.frame(frame) => match sent {
                Err(error) if error.kind() == ErrorKind::Limit => Err(error),
                _ => reply.await,
            },
        }
    }

    /// Ends the reply, with the error of `outcome` as its last message, and waits for the caller to hang up.
    ///
    /// What it still sends is skipped. Yamux does not reset a stream that was closed before it is
    /// dropped, so the sender of a request that was refused unread would wait for ever.
    pub(crate) async fn finish(mut self, outcome: Result<()>) {
        let connection = self.sender.connection.clone();
        let ending = async {
            if let Err(error) = outcome {
                // If this fails, nobody is left to tell.
                let _ = self.sender.reply(&Reply::from(&error)).await;
            }
            drop(self.receiver.budget);
            self.sender.writer.close().await?;
            let mut nowhere = futures::io::sink();
            tokio::time::timeout(
                HANGUP_TIMEOUT,
                futures::io::copy(self.receiver.reader, &mut nowhere),
            )
            .await?
        };
        let _ = connection.while_open(ending).await;
    }
}

pub(crate) struct Sender {
    writer: WriteHalf<Stream>,
    connection: Connection,
    sent: usize,
}

impl Sender {
    pub(crate) fn connection(&self) -> &Connection {
        &self.connection
    }

    /// Refuses a head that is too large, for which the receiver would ban this peer.
    async fn head(&mut self, head: &Head) -> Result<()> {
        let frame = Frame::message(head)?;
        if frame.len() > MAX_HEAD_BYTES {
            let message = format!("the head of a request may have {MAX_HEAD_BYTES} bytes");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        self.frame(&frame).await
    }

    pub(crate) async fn reply(&mut self, reply: &Reply) -> Result<()> {
        let frame = match reply {
            Reply::Rows(rows) => Frame::rows(rows),
            other => Frame::message(other),
        };
        self.frame(&frame?).await
    }

    pub(crate) async fn notices(&mut self, context: &Context) -> Result<()> {
        for notice in context.notices() {
            self.reply(&Reply::Notice(notice.without_folders())).await?;
        }
        Ok(())
    }

    /// Waits while the other side is behind.
    pub(crate) async fn frame(&mut self, frame: &Frame) -> Result<()> {
        // The receiver's limit is not known here, but none is above the ceiling.
        Limits::default().with(Limit::Message, usize::MAX).check(Limit::Message, frame.len())?;
        self.sent += frame.len();
        // Short requests and answers overtake the long ones that wait for the link.
        let is_urgent = self.sent <= CHUNK_BYTES
            || matches!(frame, Frame::Message(json) if json.len() <= URGENT_BYTES);
        let writing = async {
            for chunk in frame.encode()?.chunks(CHUNK_BYTES) {
                if !is_urgent {
                    self.connection.link().reserve(chunk.len()).await;
                }
                self.writer.write_all(chunk).await?;
            }
            self.writer.flush().await
        };
        self.connection.while_open(writing).await.map_err(|_| lost())
    }
}

/// Tells the link of each byte as it arrives, since a whole frame can take minutes.
struct MeteredReader {
    reader: ReadHalf<Stream>,
    connection: Connection,
}

impl AsyncRead for MeteredReader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let bytes = ready!(Pin::new(&mut self.reader).poll_read(cx, buffer))?;
        self.connection.link().count_received(bytes);
        Poll::Ready(Ok(bytes))
    }
}

pub(crate) struct Receiver {
    reader: MeteredReader,
    connection: Connection,
    received: usize,
    /// Whether the other side only passes on what a third peer replies.
    relayed: bool,
    budget: Option<Budget>,
    _room: Option<OwnedSemaphorePermit>,
}

/// The bytes that the large requests of all streams may take together, and this stream's share.
struct Budget {
    all: Arc<Semaphore>,
    share: Option<OwnedSemaphorePermit>,
}

impl Budget {
    fn make_room(&mut self, bytes: u32) -> bool {
        if bytes as usize <= MAX_HEAD_BYTES {
            return true;
        }
        self.share = Arc::clone(&self.all).try_acquire_many_owned(bytes).ok();
        self.share.is_some()
    }
}

impl Receiver {
    /// Counts the latest large frame against `bytes`, until this stream ends.
    pub(crate) fn charge_to(&mut self, bytes: &Arc<Semaphore>) {
        self.budget = Some(Budget { all: Arc::clone(bytes), share: None });
    }

    pub(crate) fn connection(&self) -> &Connection {
        &self.connection
    }

    /// The bytes that have arrived since the last call.
    pub(crate) fn take_received(&mut self) -> usize {
        std::mem::take(&mut self.received)
    }

    pub(crate) async fn head(&mut self) -> Result<Head> {
        let limits = Limits::default().with(Limit::Message, MAX_HEAD_BYTES);
        match self.frame("a head", limits).await {
            Err(error) if error.kind() == ErrorKind::Limit => {
                Err(self.violation(format_args!("a head of more than {MAX_HEAD_BYTES} bytes")))
            }
            frame => self.decode(frame?),
        }
    }

    /// The text of a query or an update.
    pub(crate) async fn text(&mut self) -> Result<Vec<u8>> {
        match self.frame("a request", self.connection.local().limits).await? {
            Frame::Query(text) => Ok(text),
            _ => Err(self.violation("a request without its query")),
        }
    }

    pub(crate) async fn renewal(&mut self) -> Result<MemberMessage> {
        let frame = self.frame("a registration", self.connection.local().limits).await?;
        self.decode(frame)
    }

    pub(crate) async fn ledger(&mut self) -> Result<Ledger> {
        let frame = self.frame("a roster", self.connection.local().limits).await?;
        self.decode(frame)
    }

    async fn frame(&mut self, what: &str, limits: Limits) -> Result<Frame> {
        let make_room = |bytes| self.budget.as_mut().is_none_or(|budget| budget.make_room(bytes));
        let reading = Frame::read(&mut self.reader, limits.get(Limit::Message), make_room);
        match self.connection.while_open(reading).await {
            Ok(frame) => {
                self.received += frame.len();
                Ok(frame)
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => Err(self.violation(error)),
            Err(size) if size.kind() == io::ErrorKind::FileTooLarge => {
                let refusal = Error::from(limits.refusal(Limit::Message));
                Err(refusal.context(format_args!("receiving {what} of {size}")))
            }
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                let error =
                    Error::new(ErrorKind::Unavailable, "this peer holds too many large requests");
                Err(error.retry_after(Duration::from_secs(1)))
            }
            Err(_) => Err(lost()),
        }
    }

    /// The next reply. One that reports an error comes as that error.
    pub(crate) async fn reply(&mut self) -> Result<Reply> {
        let limits = self.connection.local().limits;
        let limits = limits.with(Limit::Message, limits.get(Limit::Message).max(MIN_REPLY_LIMIT));
        let reply = match self.frame("a row or a summary", limits).await? {
            Frame::Rows(packed) => Reply::Rows(
                postcard::from_bytes(&packed).map_err(|_| self.violation("malformed rows"))?,
            ),
            frame => self.decode(frame)?,
        };
        let Reply::Error { kind, message, retry_after_ms } = reply else { return Ok(reply) };
        let error = Error::new(kind, printable(&message, 4096));
        Err(match retry_after_ms {
            Some(ms) => error.retry_after(Duration::from_millis(ms)),
            None => error,
        })
    }

    /// Waits until the other side, which has nothing more to send, hangs up.
    pub(crate) async fn ended(&mut self) {
        let _ = self.connection.while_open(self.reader.read(&mut [0])).await;
    }

    /// Bans the other side for sending `what`.
    pub(crate) fn violation(&self, what: impl Display) -> Error {
        let (peer, what) = (self.connection.caller().peer, printable(&what.to_string(), 256));
        tracing::warn!(%peer, sent = what, "dropped a peer that broke the protocol");
        self.connection.ban();
        Error::new(ErrorKind::Data, format!("dropped the peer {peer}, which sent {what}"))
    }

    /// Rejects a well-formed reply that does not belong where it came. A hub that only forwarded it is not banned.
    pub(crate) fn unexpected(&self, what: &str) -> Error {
        if self.relayed {
            Error::new(ErrorKind::Data, format!("it sent {what}"))
        } else {
            self.violation(what)
        }
    }

    fn decode<T: DeserializeOwned>(&self, frame: Frame) -> Result<T> {
        let Frame::Message(json) = frame else { return Err(self.violation("a frame out of turn")) };
        serde_json::from_slice(&json)
            .map_err(|cause| self.violation(format_args!("a malformed message: {cause}")))
    }
}

fn lost() -> Error {
    Error::new(ErrorKind::Unavailable, "the connection was lost before the answer was complete")
}
