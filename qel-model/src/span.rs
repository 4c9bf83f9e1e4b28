//! Places in the text that a user wrote.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use crate::{Diagnostic, Limit, Limits};

/// The text of a query or rule file, with the name that errors call it by and the limits on reading it.
#[derive(Debug)]
pub struct SourceText {
    name: String,
    text: Arc<str>,
    limits: Limits,
}

impl SourceText {
    /// Wraps `text`, ready to be shared by the spans that point into it.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), text: text.into().into(), limits: Limits::default() })
    }

    /// The same text, to be read within `limits` instead of the default ones.
    pub fn within(&self, limits: Limits) -> Arc<Self> {
        Arc::new(Self { name: self.name.clone(), text: Arc::clone(&self.text), limits })
    }

    /// The limits that a parser of this text keeps to.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The name in errors: usually a path.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.text
    }
}

/// Where a part of a query was written, if anywhere.
///
/// All spans compare equal, so that two queries are equal when they say the same thing.
#[derive(Clone, Default)]
pub struct Span(Option<(Arc<SourceText>, Range<usize>)>);

impl Span {
    /// The bytes `range` of `source`.
    pub fn new(source: &Arc<SourceText>, range: Range<usize>) -> Self {
        Self(Some((Arc::clone(source), range)))
    }

    /// The text and the byte range, unless a program made this part of the query.
    pub fn location(&self) -> Option<(&Arc<SourceText>, Range<usize>)> {
        self.0.as_ref().map(|(source, range)| (source, range.clone()))
    }

    /// The line and column of the start, both counted from 1.
    pub fn line_and_column(&self) -> Option<(usize, usize)> {
        let (source, range) = self.location()?;
        let before = source.text.get(..range.start)?;
        let line = before.rsplit('\n').next()?;
        Some((before.matches('\n').count() + 1, line.chars().count() + 1))
    }

    /// Allows an `amount` that is within the limits of this span's text.
    ///
    /// # Errors
    /// A refusal that points here.
    #[doc(hidden)]
    pub fn check(&self, limit: Limit, amount: usize) -> Result<(), Diagnostic> {
        let limits = self.0.as_ref().map_or_else(Limits::default, |(source, _)| source.limits);
        limits.check(limit, amount).map_err(|past| past.at(self))
    }

    /// This span, or `fallback` if this one points nowhere.
    pub fn or<'a>(&'a self, fallback: &'a Self) -> &'a Self {
        if self.0.is_some() { self } else { fallback }
    }
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Span {}

impl Hash for Span {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line_and_column() {
            Some((line, column)) => write!(f, "{line}:{column}"),
            None => f.write_str("_"),
        }
    }
}
