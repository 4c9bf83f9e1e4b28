//! Normalises XML, so that any parser reads it the same way.
//!
//! The output is UTF-8 and holds only elements and text. Entities are expanded, CDATA sections are
//! text, and comments, processing instructions and the DTD are gone. Each tag starts on the line
//! where it started, and the tags are known to balance. An external entity is never read.
//!
//! ```
//! let old = b"<!DOCTYPE a [<!ENTITY who 'Ren&#233;e'>]>\n<a by='&who;'>x<![CDATA[<]]></a>";
//! let plain = qel_formats::xml::Normalizer::new(&old[..]).into_text()?;
//! assert_eq!(plain.text, "\n<a by=\"Renée\">x&lt;</a>");
//! # Ok::<(), qel_formats::decode::Error>(())
//! ```

mod document;
mod entities;
mod namespaces;
mod token;

use std::io::{self, BufRead, Read};

use qel_model::{Limit, Limits};

use self::document::Document;
pub(crate) use self::document::{Content, Rewrite, StartTag};
pub(crate) use self::namespaces::{Namespaces, declared_prefix};
use crate::decode::{Decoded, Error, Position, Problem, TextReader};

/// The empty element that [`Normalizer::recovering`] puts where tags did not balance. Its attribute
/// `cause` says how.
pub const DAMAGE_MARK: &str = "qel-damage";

/// Reads an XML document in any encoding, and gives its plain form, in bounded memory.
///
/// Its [`io::Error`]s convert back into the [`Error`] that they carry.
pub struct Normalizer<R> {
    input: TextReader<R>,
    document: Document,
    /// How much of the document's output has been handed out.
    consumed: usize,
}

impl<R: Read> Normalizer<R> {
    /// Reads `input` within the default limits.
    pub fn new(input: R) -> Self {
        Self::with_limits(input, Limits::default())
    }

    /// Reads `input` within `limits`.
    pub fn with_limits(input: R, limits: Limits) -> Self {
        Self::over(TextReader::new(input, limits.get(Limit::RecordSize)), limits, None)
    }

    /// Repairs what careless servers send, with a warning for each kind of repair:
    ///
    /// | Fault | Repair |
    /// | --- | --- |
    /// | A damaged or forbidden character | U+FFFD |
    /// | An `&` that starts no known reference, or a `<` that starts no tag | It is text. |
    /// | An undeclared prefix, or a well-known namespace without its last character | The usual namespace |
    /// | Several roots of one name, as from `cat` | [`into_text`](Self::into_text) puts one around them. |
    /// | Anything else after the root | It is ignored. |
    #[must_use]
    pub fn repairing(mut self) -> Self {
        self.input = self.input.with_repairs(true);
        self.document.repairs = true;
        self
    }

    /// Says whether to go on when tags do not balance, and leave a [`DAMAGE_MARK`] there.
    #[must_use]
    pub fn recovering(mut self, recovers: bool) -> Self {
        self.document.recovers = recovers;
        self
    }

    /// Reads the whole document.
    ///
    /// # Errors
    /// When it is not well-formed, or exceeds a limit.
    pub fn into_text(mut self) -> Result<Decoded, Error> {
        while self.step()? {}
        let warnings = self.take_warnings();
        let consumed = self.document.output.ceil_char_boundary(self.consumed);
        let mut text = self.document.output;
        text.drain(..consumed);
        if self.document.roots > 1 {
            text.insert_str(0, "<records>");
            text.push_str("</records>");
        }
        Ok(Decoded { text, warnings })
    }

    /// The guesses and repairs made so far.
    pub(crate) fn take_warnings(&mut self) -> Vec<Problem> {
        let mut warnings = self.input.take_warnings();
        warnings.append(&mut self.document.warnings);
        warnings
    }

    /// Where the last tag that was handed out whole starts in the input. One read gives one tag.
    pub fn last_tag_position(&self) -> Position {
        self.document.closed_tag
    }

    pub(crate) fn over(
        input: TextReader<R>,
        limits: Limits,
        rewrite: Option<Box<dyn Rewrite>>,
    ) -> Self {
        Self { input, document: Document::new(limits, rewrite), consumed: 0 }
    }

    /// Takes in one token, and says whether there may be more.
    fn step(&mut self) -> Result<bool, Error> {
        if self.document.is_finished() {
            return Ok(false);
        }
        match self.input.next(token::length)? {
            Some(chunk) => self.document.push(chunk)?,
            None => self.document.finish(self.input.position())?,
        }
        Ok(true)
    }
}

impl<R: Read> BufRead for Normalizer<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.document.output.len() {
            self.document.output.clear();
            self.consumed = 0;
            while self.document.output.is_empty() && self.step()? {}
        }
        Ok(&self.document.output.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for Normalizer<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
