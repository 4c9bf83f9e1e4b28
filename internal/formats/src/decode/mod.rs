//! Decodes text in any common encoding to UTF-8 with `\n` line ends.
//!
//! A byte-order mark, the zero bytes of UTF-16 or an XML declaration name the encoding. Without one,
//! a line is UTF-8 if it can be, and otherwise Windows-1252 (which includes Latin-1). That guess
//! comes with a warning, and a line of damaged UTF-8 is an error.
//!
//! ```
//! let decoded = qel_formats::decode::text(b"caf\xE9\r\n")?;
//! assert_eq!(decoded.text, "café\n");
//! assert_eq!(decoded.warnings.len(), 1);
//! # Ok::<(), qel_formats::decode::Error>(())
//! ```

mod detect;
mod reader;
mod transcode;

use std::{fmt, io};

pub(crate) use detect::{is_splittable, preview};
pub(crate) use reader::{Chunk, TextReader};

/// Decodes a whole file.
///
/// # Errors
/// When `bytes` are not text in the encoding that they announce.
pub fn text(bytes: &[u8]) -> Result<Decoded, Error> {
    whole(TextReader::new(bytes, usize::MAX))
}

pub(crate) fn whole(mut reader: TextReader<impl io::Read>) -> Result<Decoded, Error> {
    let text = reader.next(|_| None)?.map(|chunk| chunk.text.to_owned()).unwrap_or_default();
    Ok(Decoded { text, warnings: reader.take_warnings() })
}

/// The text of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decoded {
    /// The text, without a byte-order mark.
    pub text: String,
    /// The guesses and repairs that were made. The user should see them.
    pub warnings: Vec<Problem>,
}

/// Why a text could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes did not arrive.
    #[error(transparent)]
    Io(io::Error),
    /// The text breaks the rules of its encoding or format.
    #[error("{0}")]
    Malformed(Problem),
    /// The text exceeds one of the [`Limits`](qel_model::Limits).
    #[error("{0}")]
    Limit(Problem),
}

impl Error {
    /// The text breaks the rules of its format at `position`.
    pub fn malformed(position: Position, message: impl Into<String>) -> Self {
        Self::Malformed(Problem::new(position, message))
    }

    /// A limit was passed at `position`.
    pub fn limit(position: Position, message: impl Into<String>) -> Self {
        Self::Limit(Problem::new(position, message))
    }
}

impl From<io::Error> for Error {
    /// Recovers an `Error` that passed through [`io::Read`].
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error,
            other => Self::new(io::ErrorKind::InvalidData, other),
        }
    }
}

/// Something wrong at a place in a text. It displays as `line:column: message`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// Where it is.
    pub position: Position,
    /// What it is.
    pub message: String,
}

impl Problem {
    /// The problem `message` at `position`.
    pub fn new(position: Position, message: impl Into<String>) -> Self {
        Self { position, message: printable(&message.into()) }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.position.line, self.position.column, self.message)
    }
}

/// A place in a text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The line, counted from 1.
    pub line: u64,
    /// The character in the line, counted from 1.
    pub column: u64,
}

impl Position {
    /// The first character.
    pub const START: Self = Self { line: 1, column: 1 };

    /// The place that follows `text`, if that starts here.
    #[must_use]
    pub fn after(self, text: &str) -> Self {
        let width = |line: &str| line.chars().count() as u64;
        match memchr::memrchr(b'\n', text.as_bytes()) {
            None => Self { column: self.column + width(text), ..self },
            Some(last) => Self {
                line: self.line + memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64,
                column: 1 + width(&text[last + 1..]),
            },
        }
    }
}

/// Shortens `message` and escapes its control characters, because it may quote the file.
fn printable(message: &str) -> String {
    const MAX_CHARS: usize = 500;
    let mut shown = String::new();
    for (count, c) in message.chars().enumerate() {
        match c {
            _ if count == MAX_CHARS => return shown + "…",
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}
