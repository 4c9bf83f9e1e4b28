//! The texts that people write: queries, rules and configurations.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use qel_model::{Diagnostic, SourceText, Span};
use qel_syntax::{Language, decode};

use crate::{Error, Result};

/// The most bytes in one text. A larger file is probably data that was given in a query's place.
const MOST_BYTES: u64 = 64 << 20;

/// A text with its name and its language.
#[derive(Debug, Clone)]
pub struct Input {
    pub(crate) text: Arc<SourceText>,
    pub(crate) language: Language,
    /// The guesses that decoding made.
    pub(crate) warnings: Vec<Diagnostic>,
}

impl Input {
    /// `text`, which errors call `name`. The name's extension gives the language, or else it is QEL.
    pub fn new(name: &str, text: impl Into<String>) -> Self {
        let language = Language::from_path(name).unwrap_or_default();
        Self { text: SourceText::new(name, text), language, warnings: Vec::new() }
    }

    /// Reads a file, in whatever encoding it was saved.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        Self::from_reader(&name, File::open(path).map_err(|error| unreadable(&name, error))?)
    }

    /// Like [`read`](Self::read), for bytes from anywhere.
    pub fn from_reader(name: &str, reader: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        reader.take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(|e| unreadable(name, e))?;
        if bytes.len() as u64 > MOST_BYTES {
            return Err(unreadable(name, format!("it is larger than {} MiB", MOST_BYTES >> 20)));
        }
        let decoded = decode::text(&bytes).map_err(|error| unreadable(name, error))?;
        let warn = |flaw| Diagnostic::new(format!("{name}:{flaw}"), &Span::default());
        let warnings = decoded.warnings.iter().map(warn).collect();
        Ok(Self { warnings, ..Self::new(name, decoded.text) })
    }

    /// Says which language the text is in.
    #[must_use]
    pub fn with_language(mut self, language: Language) -> Self {
        self.language = language;
        self
    }
}

impl From<&str> for Input {
    /// A query in QEL's text form.
    fn from(text: &str) -> Self {
        Self::new("<query>", text)
    }
}

fn unreadable(name: &str, cause: impl Display) -> Error {
    Error::Unreadable { name: name.to_owned(), cause: cause.to_string() }
}
