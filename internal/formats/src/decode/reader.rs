//! Reading a text piece by piece, in bounded memory.

use std::io::{self, Read};

use encoding_rs::Encoding;
use qel_model::{Limit, Limits};

use super::detect::{Detected, detect};
use super::transcode::Transcoder;
use super::{Error, Flaw, Position};

/// Small enough to stay in the processor's cache from reading to parsing.
const BLOCK_BYTES: usize = 96 * 1024;

/// Decodes a stream and cuts it into the pieces that a parser asks for.
pub(crate) struct TextReader<R> {
    input: R,
    max_piece_bytes: usize,
    encoding: Option<&'static Encoding>,
    repairs: bool,
    /// Made once the first block has shown the encoding.
    transcoder: Option<Transcoder>,
    block: Vec<u8>,
    /// Bytes at the start of `block` that are read but not decoded.
    held: usize,
    ended: bool,
    /// A lone `\r` is data in a file that has `\n`, and a line end in one that has none.
    has_line_feeds: bool,
    held_return: bool,
    text: String,
    /// The offset in `text`, and the position, of the next piece.
    next: (usize, Position),
    warnings: Vec<Flaw>,
}

/// A run of text, and where it starts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub(crate) text: &'a str,
    pub(crate) start: Position,
}

impl Piece<'_> {
    /// The position of the byte at `offset`, or of the end if that is sooner.
    pub(crate) fn position(&self, offset: usize) -> Position {
        self.start.after(&self.text[..self.text.floor_char_boundary(offset)])
    }
}

impl<R: Read> TextReader<R> {
    pub(crate) fn new(input: R, max_piece_bytes: usize) -> Self {
        Self {
            input,
            max_piece_bytes,
            encoding: None,
            repairs: false,
            transcoder: None,
            block: vec![0; BLOCK_BYTES],
            held: 0,
            ended: false,
            has_line_feeds: false,
            held_return: false,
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

    /// The next piece. `measure` gives the length of the piece that a text starts with, or `None`
    /// if the text ends too soon to tell. What remains at the end of the input is the last piece.
    pub(crate) fn next(
        &mut self,
        measure: impl Fn(&str) -> Option<usize>,
    ) -> Result<Option<Piece<'_>>, Error> {
        let length = loop {
            let rest = &self.text[self.next.0..];
            match measure(rest) {
                Some(length) => break length,
                None if rest.len() > self.max_piece_bytes => return Err(self.too_long()),
                None if self.ended => break rest.len(),
                None => self.extend()?,
            }
        };
        let (offset, start) = self.next;
        let text = &self.text[offset..offset + length];
        self.next = (offset + length, start.after(text));
        Ok((length > 0).then_some(Piece { text, start }))
    }

    /// Where the next piece starts.
    pub(crate) fn position(&self) -> Position {
        self.next.1
    }

    pub(crate) fn take_warnings(&mut self) -> Vec<Flaw> {
        std::mem::take(&mut self.warnings)
    }

    /// Doubles the text at hand, so that measuring a long piece again and again takes linear time.
    fn extend(&mut self) -> Result<(), Error> {
        self.text.drain(..std::mem::take(&mut self.next.0));
        let wanted = (self.text.len() * 2).min(self.max_piece_bytes);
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
        let used = transcoder.push(&self.block[..self.held], self.ended, &mut self.text);
        let position = |offset| self.next.1.after(&self.text[..offset]);
        let used = used.map_err(|cause| Error::malformed(position(self.text.len()), cause))?;
        let notes = transcoder.notes.drain(..);
        self.warnings.extend(notes.map(|(offset, note)| Flaw::new(position(offset), note)));
        self.transcoder = Some(transcoder);
        self.block.copy_within(used..self.held, 0);
        self.held -= used;
        self.unify_line_ends(old_length);
        Ok(())
    }

    fn fill_block(&mut self) -> io::Result<()> {
        while !self.ended && self.held < self.block.len() {
            match self.input.read(&mut self.block[self.held..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.held += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn start(&mut self) -> Result<Transcoder, Error> {
        let detected = match self.encoding {
            Some(encoding) => Detected::Other(encoding),
            None => detect(&self.block[..self.held])
                .map_err(|cause| Error::malformed(Position::START, cause))?,
        };
        let encoding = match detected {
            Detected::Other(encoding) => Some(encoding),
            Detected::Utf8 => None,
            Detected::Utf8Despite(declared) => {
                let note = format!("read as the UTF-8 that it is, not as {}", declared.name());
                self.warnings.push(Flaw::new(Position::START, note));
                None
            }
        };
        Ok(Transcoder::new(encoding, self.repairs))
    }

    /// Rewrites the line ends in `text[from..]`.
    fn unify_line_ends(&mut self, from: usize) {
        if std::mem::take(&mut self.held_return) {
            self.text.insert(from, '\r');
        }
        // The `\n` of a `\r\n` may be in the next block.
        if !self.ended && self.text[from..].ends_with('\r') {
            self.held_return = self.text.pop().is_some();
        }
        let fresh = &self.text[from..];
        self.has_line_feeds = self.has_line_feeds || fresh.contains('\n');
        if memchr::memchr(b'\r', fresh.as_bytes()).is_some() {
            let unified = fresh.replace(if self.has_line_feeds { "\r\n" } else { "\r" }, "\n");
            self.text.replace_range(from.., &unified);
        }
    }

    fn too_long(&self) -> Error {
        let limits = Limits::default().with(Limit::RecordSize, self.max_piece_bytes);
        Error::limit(self.position(), limits.refusal(Limit::RecordSize).to_string())
    }
}
