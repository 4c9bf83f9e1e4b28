//! Reading a text chunk by chunk, in bounded memory.

use std::io::{self, Read};

use encoding_rs::Encoding;
use qel_model::{Limit, Limits};

use super::detect::{Detected, detect};
use super::transcode::Transcoder;
use super::{Error, Position, Problem};

/// Small enough to stay in the processor's cache from reading to parsing.
const BLOCK_BYTES: usize = 96 * 1024;

/// Decodes a stream and cuts it into the chunks that a parser asks for.
pub(crate) struct TextReader<R> {
    input: R,
    max_chunk_bytes: usize,
    encoding: Option<&'static Encoding>,
    repairs: bool,
    /// Made once the first block has shown the encoding.
    transcoder: Option<Transcoder>,
    block: Vec<u8>,
    /// Bytes at the start of `block` that are read but not decoded.
    undecoded: usize,
    ended: bool,
    /// A lone `\r` is data in a file that has `\n`, and a line end in one that has none.
    has_line_feeds: bool,
    has_pending_return: bool,
    text: String,
    /// The offset in `text`, and the position, of the next chunk.
    next: (usize, Position),
    warnings: Vec<Problem>,
}

/// A run of text, and where it starts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Chunk<'a> {
    pub(crate) text: &'a str,
    pub(crate) start: Position,
}

impl Chunk<'_> {
    /// The position of the byte at `offset`, or of the end if that is sooner.
    pub(crate) fn position(&self, offset: usize) -> Position {
        self.start.after(&self.text[..self.text.floor_char_boundary(offset)])
    }
}

impl<R: Read> TextReader<R> {
    pub(crate) fn new(input: R, max_chunk_bytes: usize) -> Self {
        Self {
            input,
            max_chunk_bytes,
            encoding: None,
            repairs: false,
            transcoder: None,
            block: vec![0; BLOCK_BYTES],
            undecoded: 0,
            ended: false,
            has_line_feeds: false,
            has_pending_return: false,
            text: String::new(),
            next: (0, Position::START),
            warnings: Vec::new(),
        }
    }

    /// Reads `encoding`, if given, unless a byte-order mark names another.
    pub(crate) fn with_encoding(self, encoding: Option<&'static Encoding>) -> Self {
        Self { encoding, ..self }
    }

    /// Turns damaged characters into U+FFFD and a warning.
    pub(crate) fn with_repairs(self, repairs: bool) -> Self {
        Self { repairs, ..self }
    }

    /// The next chunk. `chunk_length` gives the length of the chunk that a text starts with, or `None`
    /// if the text ends too soon to tell. What remains at the end of the input is the last chunk.
    pub(crate) fn next(
        &mut self,
        chunk_length: impl Fn(&str) -> Option<usize>,
    ) -> Result<Option<Chunk<'_>>, Error> {
        let length = loop {
            let rest = &self.text[self.next.0..];
            match chunk_length(rest) {
                Some(length) => break length,
                None if rest.len() > self.max_chunk_bytes => return Err(self.too_long()),
                None if self.ended => break rest.len(),
                None => self.extend()?,
            }
        };
        let (offset, start) = self.next;
        let text = &self.text[offset..offset + length];
        self.next = (offset + length, start.after(text));
        Ok((length > 0).then_some(Chunk { text, start }))
    }

    /// Where the next chunk starts.
    pub(crate) fn position(&self) -> Position {
        self.next.1
    }

    pub(crate) fn take_warnings(&mut self) -> Vec<Problem> {
        std::mem::take(&mut self.warnings)
    }

    /// Doubles the text at hand, so that measuring a long chunk again and again takes linear time.
    fn extend(&mut self) -> Result<(), Error> {
        self.text.drain(..std::mem::take(&mut self.next.0));
        let wanted = (self.text.len() * 2).min(self.max_chunk_bytes);
        while !self.ended && self.text.len() <= wanted {
            self.decode_block()?;
        }
        Ok(())
    }

    fn decode_block(&mut self) -> Result<(), Error> {
        self.fill_block()?;
        let mut transcoder = match self.transcoder.take() {
            Some(transcoder) => transcoder,
            None => self.start()?,
        };
        let old_length = self.text.len();
        let used = transcoder.push(&self.block[..self.undecoded], self.ended, &mut self.text);
        let position = |offset| self.next.1.after(&self.text[..offset]);
        let used = used.map_err(|cause| Error::malformed(position(self.text.len()), cause))?;
        let warnings = transcoder.warnings.drain(..);
        self.warnings.extend(warnings.map(|(offset, note)| Problem::new(position(offset), note)));
        self.transcoder = Some(transcoder);
        self.block.copy_within(used..self.undecoded, 0);
        self.undecoded -= used;
        self.unify_line_ends(old_length);
        Ok(())
    }

    fn fill_block(&mut self) -> io::Result<()> {
        while !self.ended && self.undecoded < self.block.len() {
            match self.input.read(&mut self.block[self.undecoded..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.undecoded += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn start(&mut self) -> Result<Transcoder, Error> {
        let detected = match self.encoding {
            Some(encoding) => Detected::Other(encoding),
            None => detect(&self.block[..self.undecoded])
                .map_err(|cause| Error::malformed(Position::START, cause))?,
        };
        let encoding = match detected {
            Detected::Other(encoding) => Some(encoding),
            Detected::Utf8 => None,
            Detected::Utf8DeclaredAs(declared) => {
                let note = format!("read as the UTF-8 that it is, not as {}", declared.name());
                self.warnings.push(Problem::new(Position::START, note));
                None
            }
        };
        Ok(Transcoder::new(encoding, self.repairs))
    }

    /// Rewrites the line ends in `text[from..]`.
    fn unify_line_ends(&mut self, from: usize) {
        if std::mem::take(&mut self.has_pending_return) {
            self.text.insert(from, '\r');
        }
        // The `\n` of a `\r\n` may be in the next block.
        if !self.ended && self.text[from..].ends_with('\r') {
            self.has_pending_return = self.text.pop().is_some();
        }
        let fresh = &self.text[from..];
        self.has_line_feeds = self.has_line_feeds || fresh.contains('\n');
        if memchr::memchr(b'\r', fresh.as_bytes()).is_some() {
            let unified = fresh.replace(if self.has_line_feeds { "\r\n" } else { "\r" }, "\n");
            self.text.replace_range(from.., &unified);
        }
    }

    fn too_long(&self) -> Error {
        let limits = Limits::default().with(Limit::RecordSize, self.max_chunk_bytes);
        Error::limit(self.position(), limits.refusal(Limit::RecordSize).to_string())
    }
}
