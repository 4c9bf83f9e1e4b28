//! What is wrong with a query, and where.

use std::fmt;

use crate::Span;

/// An error or a warning about a query. It displays as `file:line:column: message (hint)`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// The cause.
    pub message: String,
    /// The spot that it is about.
    pub span: Span,
    /// What to do about it.
    pub hint: Option<String>,
}

impl Diagnostic {
    /// A diagnostic without a hint.
    pub fn new(message: impl Into<String>, span: &Span) -> Self {
        Self { message: message.into(), span: span.clone(), hint: None }
    }

    /// Adds advice on how to mend the query.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some((source, _)), Some((line, column))) =
            (self.span.location(), self.span.line_and_column())
        {
            write!(f, "{}:{line}:{column}: ", source.name())?;
        }
        f.write_str(&self.message)?;
        match &self.hint {
            Some(hint) => write!(f, " ({hint})"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Diagnostic {}

/// The candidate that `word` is most likely a slip for, if any is near enough to suggest.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Comparing two words takes the product of their lengths.
    const LONGEST: usize = 100;
    let word = Some(word).filter(|word| word.len() <= LONGEST)?.to_lowercase();
    let tolerance = (word.chars().count() / 3).clamp(1, 3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= LONGEST)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

/// The word to suggest for serde's `message` about an unknown key or value, if one is near enough.
pub fn closest_expected(message: &str) -> Option<&str> {
    // Serde quotes the unknown word first, then the words that it expected.
    let mut quoted = message.strip_prefix("unknown ")?.split('`').skip(1).step_by(2);
    closest(quoted.next()?, quoted)
}
