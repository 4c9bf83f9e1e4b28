//! The texts that people write: queries, rules and configurations.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use qel_formats::{decode, rdf};
use qel_languages::Language;
use qel_model::{Diagnostic, Limit, Limits, SourceText, Span};

use crate::{Dataset, Error, Result};

/// A text with its name and its language.
#[derive(Debug, Clone)]
pub struct Input {
    pub(crate) text: Arc<SourceText>,
    pub(crate) language: Language,
    /// The IRI of the file that it was read from.
    pub(crate) base: Option<String>,
    pub(crate) dataset: Option<Dataset>,
    /// The guesses that decoding made.
    pub(crate) warnings: Vec<Diagnostic>,
}

impl Input {
    /// `text`, which errors call `name`. The name's extension gives the language, or else it is QEL.
    pub fn new(name: &str, text: impl Into<String>) -> Self {
        let language = Language::from_path(name).unwrap_or_default();
        Self {
            text: SourceText::new(name, text),
            language,
            base: None,
            dataset: None,
            warnings: Vec::new(),
        }
    }

    /// Reads a file, in whatever encoding it was saved. A table, such as `books.csv`, gives a fact
    /// `books(...)` for each row.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        #[cfg(feature = "files")]
        if let Some(rdf::Format::Csv | rdf::Format::Workbook) =
            rdf::Format::suggested_by(path.as_ref())
        {
            let bytes = std::fs::read(&path).map_err(|error| unreadable(&name, error))?;
            let facts = qel_records::table_as_facts(path.as_ref(), &bytes);
            let (facts, problems) = facts.map_err(|error| unreadable(&name, error))?;
            let warn = |problem| Diagnostic::new(format!("{name}:{problem}"), &Span::default());
            return Ok(Self {
                warnings: problems.iter().map(warn).collect(),
                ..Self::new(&name, facts)
            });
        }
        let file = File::open(&path).map_err(|error| unreadable(&name, error))?;
        let base = rdf::Input::file(path.as_ref()).ok().map(|file| file.iri().to_owned());
        Ok(Self { base, ..Self::from_reader(&name, file)? })
    }

    /// Like [`read`](Self::read), for bytes from anywhere.
    pub fn from_reader(name: &str, reader: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        // The limits are not known yet, but no more than this could be within them.
        let most = Limits::default().with(Limit::QuerySize, usize::MAX);
        let mut reader = reader.take(most.get(Limit::QuerySize) as u64 + 1);
        reader.read_to_end(&mut bytes).map_err(|error| unreadable(name, error))?;
        most.check(Limit::QuerySize, bytes.len()).map_err(|past| unreadable(name, past))?;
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

    /// Gives a SPARQL query the graphs to see, in place of its `FROM` and `FROM NAMED`.
    #[must_use]
    pub fn with_dataset(mut self, dataset: Dataset) -> Self {
        self.dataset = Some(dataset);
        self
    }

    /// Sets the limits on reading the text. A [`Preparer`](crate::Preparer) puts its own in their place.
    #[must_use]
    pub fn within(mut self, limits: Limits) -> Self {
        self.text = self.text.within(limits);
        self
    }

    /// The text for a parser, unless it is too long.
    pub(crate) fn source(&self) -> Result<&Arc<SourceText>> {
        Span::new(&self.text, 0..0).check(Limit::QuerySize, self.text.text().len())?;
        Ok(&self.text)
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
