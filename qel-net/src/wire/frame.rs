//! Frames: a kind, a length and that many bytes.

use std::io;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The limit on the frame that opens a stream.
pub(crate) const MOST_HEAD_BYTES: usize = 64 << 10;
/// The limit on a query or a registration.
pub(crate) const MOST_REQUEST_BYTES: usize = 16 << 20;
/// The limit on a frame of a reply, and so on one row.
pub(crate) const MOST_ANSWER_BYTES: usize = 64 << 20;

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
    /// Reads a frame of at most `limit` bytes. One that is not a frame is [`io::ErrorKind::InvalidData`].
    ///
    /// One for whose length there is no room is skipped, and is [`io::ErrorKind::OutOfMemory`].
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
            return Err(invalid(format!("a frame of {length} bytes, where {limit} are allowed")));
        }
        let mut body = stream.take(declared.into());
        if !make_room(declared) {
            futures::io::copy(body, &mut futures::io::sink()).await?;
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        // Beyond a usual batch, memory is taken as the bytes come and not on the sender's word.
        let mut bytes = Vec::with_capacity(length.min(512 << 10));
        if body.read_to_end(&mut bytes).await? < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(frame(bytes))
    }

    pub(crate) async fn write(&self, stream: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        let (kind, bytes) = self.parts();
        let length = u32::try_from(bytes.len()).map_err(io::Error::other)?;
        stream.write_all(&[&[kind], &length.to_be_bytes()[..], bytes].concat()).await?;
        stream.flush().await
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
