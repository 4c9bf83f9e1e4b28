//! One stream, as messages. Whoever breaks the protocol on it is expelled.

use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::io::{ReadHalf, WriteHalf};
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::Stream;
use qel_backend::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Frame, Head, MOST_ANSWER_BYTES, MOST_HEAD_BYTES, Reply, printable};
use crate::transport::Connection;

pub(crate) struct Channel {
    pub sender: Sender,
    pub receiver: Receiver,
}

impl Channel {
    pub(crate) fn new(connection: Connection, stream: Stream) -> Self {
        let (reader, writer) = stream.split();
        let sender = Sender { writer, connection: connection.clone() };
        let receiver =
            Receiver { reader, connection, received: 0, relayed: false, budget: None, _room: None };
        Self { sender, receiver }
    }

    /// Makes this the channel of a request, which keeps its `room` on the connection while replies are read.
    pub(crate) fn for_request(mut self, head: &Head, room: OwnedSemaphorePermit) -> Self {
        self.receiver.relayed = !head.route.is_empty();
        self.receiver._room = Some(room);
        self
    }
}

pub(crate) struct Sender {
    writer: WriteHalf<Stream>,
    connection: Connection,
}

impl Sender {
    /// Waits while the other side is behind.
    pub(crate) async fn frame(&mut self, frame: &Frame) -> Result<()> {
        self.connection.while_open(frame.write(&mut self.writer)).await.map_err(|_| lost())
    }

    pub(crate) async fn message(&mut self, message: &impl Serialize, limit: usize) -> Result<()> {
        let json = serde_json::to_vec(message).map_err(|cause| unencodable(&cause))?;
        self.within(limit, Frame::Message(json)).await
    }

    pub(crate) async fn reply(&mut self, reply: &Reply) -> Result<()> {
        let Reply::Rows(rows) = reply else { return self.message(reply, MOST_ANSWER_BYTES).await };
        let packed = postcard::to_stdvec(rows).map_err(|cause| unencodable(&cause))?;
        self.within(MOST_ANSWER_BYTES, Frame::Rows(packed)).await
    }

    /// Ends the stream, with the error of `outcome` as its last message.
    pub(crate) async fn finish(mut self, outcome: Result<()>) {
        // If either fails, nobody is left to tell.
        if let Err(error) = outcome {
            let _ = self.reply(&Reply::from(&error)).await;
        }
        let _ = self.connection.while_open(self.writer.close()).await;
    }

    /// A frame past the receiver's limit would get this peer expelled.
    pub(crate) async fn within(&mut self, limit: usize, frame: Frame) -> Result<()> {
        if frame.len() > limit {
            let message = format!(
                "a message of {} bytes is past the protocol's limit of {limit}",
                frame.len()
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        self.frame(&frame).await
    }
}

pub(crate) struct Receiver {
    reader: ReadHalf<Stream>,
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
        if bytes as usize <= MOST_HEAD_BYTES {
            return true;
        }
        self.share = Arc::clone(&self.all).try_acquire_many_owned(bytes).ok();
        self.share.is_some()
    }
}

impl Receiver {
    /// Counts the latest large frame against `bytes`, until this stream ends.
    pub(crate) fn draw_on(&mut self, bytes: &Arc<Semaphore>) {
        self.budget = Some(Budget { all: Arc::clone(bytes), share: None });
    }

    pub(crate) fn connection(&self) -> &Connection {
        &self.connection
    }

    /// The bytes that have arrived since the last call.
    pub(crate) fn take_received(&mut self) -> usize {
        std::mem::take(&mut self.received)
    }

    pub(crate) async fn frame(&mut self, limit: usize) -> Result<Frame> {
        let make_room = |bytes| self.budget.as_mut().is_none_or(|budget| budget.make_room(bytes));
        match self.connection.while_open(Frame::read(&mut self.reader, limit, make_room)).await {
            Ok(frame) => {
                self.received += frame.len();
                Ok(frame)
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => Err(self.nonsense(error)),
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                let error =
                    Error::new(ErrorKind::Unavailable, "this peer holds too many large requests");
                Err(error.retry_after(Duration::from_secs(1)))
            }
            Err(_) => Err(lost()),
        }
    }

    pub(crate) async fn message<T: DeserializeOwned>(&mut self, limit: usize) -> Result<T> {
        let frame = self.frame(limit).await?;
        self.decode(frame)
    }

    /// The next reply. One that reports an error comes as that error.
    pub(crate) async fn reply(&mut self) -> Result<Reply> {
        let reply = match self.frame(MOST_ANSWER_BYTES).await? {
            Frame::Rows(packed) => Reply::Rows(
                postcard::from_bytes(&packed).map_err(|_| self.nonsense("malformed rows"))?,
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

    /// Expels the other side for sending `what`.
    pub(crate) fn nonsense(&self, what: impl Display) -> Error {
        let (peer, what) = (self.connection.caller().peer, printable(&what.to_string(), 256));
        tracing::warn!(%peer, sent = what, "dropped a peer that broke the protocol");
        self.connection.expel();
        Error::new(ErrorKind::Data, format!("dropped the peer {peer}, which sent {what}"))
    }

    /// Rejects a well-formed reply that does not belong where it came. A relay is not to blame for it.
    pub(crate) fn misplaced(&self, what: &str) -> Error {
        if self.relayed {
            Error::new(ErrorKind::Data, format!("it sent {what}"))
        } else {
            self.nonsense(what)
        }
    }

    fn decode<T: DeserializeOwned>(&self, frame: Frame) -> Result<T> {
        let Frame::Message(json) = frame else { return Err(self.nonsense("a frame out of turn")) };
        serde_json::from_slice(&json)
            .map_err(|cause| self.nonsense(format_args!("a malformed message: {cause}")))
    }
}

fn lost() -> Error {
    Error::new(ErrorKind::Unavailable, "the connection was lost before the answer was complete")
}

fn unencodable(cause: &(dyn std::error::Error + 'static)) -> Error {
    Error::caused_by(ErrorKind::Failed, cause).context("encoding a message")
}
