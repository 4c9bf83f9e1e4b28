//! Frames: a kind, a length and that many bytes.

use std::io;

use futures::{AsyncRead, AsyncReadExt};
use qel_backend::model::RowBatch;
use qel_backend::{Error, ErrorKind};
use serde::Serialize;

/// The limit on the frame that opens a stream.
pub(crate) const MAX_HEAD_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) enum Frame {
    /// A message in JSON.
    Message(Vec<u8>),
    /// A query, in the language that its request names.
    Query(Vec<u8>),
    /// A row batch in postcard.
    Rows(Vec<u8>),
}

impl Frame {
    pub(crate) fn message(message: &impl Serialize) -> Result<Self, Error> {
        serde_json::to_vec(message).map(Self::Message).map_err(|cause| unencodable(&cause))
    }

    pub(crate) fn rows(rows: &RowBatch) -> Result<Self, Error> {
        postcard::to_stdvec(rows).map(Self::Rows).map_err(|cause| unencodable(&cause))
    }

    /// Reads a frame. One that is not a frame is [`io::ErrorKind::InvalidData`].
    ///
    /// One past `limit` is [`io::ErrorKind::FileTooLarge`], and one for whose length there is no
    /// room is [`io::ErrorKind::OutOfMemory`]. Neither is read further.
    pub(crate) async fn read(
        stream: &mut (impl AsyncRead + Unpin),
        limit: usize,
        make_room: impl FnOnce(u32) -> bool,
    ) -> io::Result<Self> {
        let invalid = |why| io::Error::new(io::ErrorKind::InvalidData, why);
        let mut header = [0; 5];
        stream.read_exact(&mut header).await?;
        let [kind, length @ ..] = header;
        let frame = match kind {
            b'M' => Self::Message,
            b'Q' => Self::Query,
            b'R' => Self::Rows,
            _ => return Err(invalid(format!("a frame of the unknown kind {kind:#04x}"))),
        };
        let declared = u32::from_be_bytes(length);
        let length = declared as usize;
        if length > limit {
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, format!("{length} bytes")));
        }
        if !make_room(declared) {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        // Beyond a usual batch, memory is taken as the bytes come and not on the sender's word.
        let mut bytes = Vec::with_capacity(length.min(512 << 10));
        if stream.take(declared.into()).read_to_end(&mut bytes).await? < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(frame(bytes))
    }

    pub(crate) fn encode(&self) -> io::Result<Vec<u8>> {
        let (kind, bytes) = self.parts();
        let length = u32::try_from(bytes.len()).map_err(io::Error::other)?;
        Ok([&[kind], &length.to_be_bytes()[..], bytes].concat())
    }

    pub(crate) fn len(&self) -> usize {
        self.parts().1.len()
    }

    fn parts(&self) -> (u8, &[u8]) {
        match self {
            Self::Message(bytes) => (b'M', bytes),
            Self::Query(bytes) => (b'Q', bytes),
            Self::Rows(bytes) => (b'R', bytes),
        }
    }
}

fn unencodable(cause: &(dyn std::error::Error + 'static)) -> Error {
    Error::caused_by(ErrorKind::Failed, cause).context("encoding a message")
}
