//! The statements about one subject, held compactly until that subject is known.

use std::hash::{DefaultHasher, Hash, Hasher};

use qel_model::oxrdf::{NamedNodeRef, TermRef};
use qel_model::{EncodedTerm, QuadSink, encode_term};

const TITLE: &str = "http://purl.org/dc/elements/1.1/title";

#[derive(Debug, Default)]
pub(super) struct Resource {
    /// Encoded IRIs, of which the first that no different record has becomes the subject.
    pub(super) guesses: Vec<String>,
    /// The encoded subject otherwise.
    pub(super) subject: String,
    /// Tells apart the formats of records.
    pub(super) rule: usize,
    /// A hash of the letters and digits of its first title.
    pub(super) title: Option<u64>,
    /// Encoded properties and values in turn, and where each ends.
    terms: String,
    ends: Vec<usize>,
}

impl Resource {
    pub(super) fn named(subject: TermRef<'_>) -> Self {
        Self { subject: encoded(subject), ..Self::default() }
    }

    pub(super) fn guessed(guesses: Vec<String>, otherwise: TermRef<'_>, rule: usize) -> Self {
        Self { guesses, rule, ..Self::named(otherwise) }
    }

    pub(super) fn has_guesses(&self) -> bool {
        !self.guesses.is_empty()
    }

    pub(super) fn add(&mut self, property: NamedNodeRef<'_>, value: TermRef<'_>) {
        if let (None, TITLE, TermRef::Literal(title)) = (self.title, property.as_str(), value) {
            let mut hasher = DefaultHasher::new();
            let letters = title.value().chars().filter(|c| c.is_alphanumeric());
            letters.flat_map(char::to_lowercase).for_each(|c| c.hash(&mut hasher));
            self.title = Some(hasher.finish());
        }
        for term in [property.into(), value] {
            self.terms += &encoded(term);
            self.ends.push(self.terms.len());
        }
    }

    /// Gives `sink` the statements, about `guess` if that was accepted.
    pub(super) fn emit(&self, guess: Option<&str>, source: &str, sink: &mut dyn QuadSink) {
        let (subject, mut start) = (guess.unwrap_or(&self.subject), 0);
        for &[middle, end] in self.ends.as_chunks().0 {
            let (property, value) = (&self.terms[start..middle], &self.terms[middle..end]);
            sink.push([subject, property, value, source].map(EncodedTerm::new_unchecked));
            start = end;
        }
    }
}

pub(super) fn encoded(term: TermRef<'_>) -> String {
    let mut text = String::new();
    encode_term(term, &mut text);
    text
}
