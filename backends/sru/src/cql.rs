//! CQL searches that find at least the records with a value.
//!
//! Catalogues differ in how they cut a text into words, and in the relations that they take. So a search
//! has only `=`, `and` and `or`, and prefers words that are plain letters between spaces:
//!
//! ```text
//! "Tides : a primer"   =>  dc.title="primer" and dc.title="Tides"
//! like "Tid%"          =>  dc.title="Tid*"
//! like "%ide%"         =>  dc.title="*ide*"
//! ```

use std::collections::BTreeSet;
use std::fmt;

use qel_model::value::LikePattern;
use unicode_normalization::UnicodeNormalization;

/// More words would make a search longer, and hardly narrower.
const MAX_WORDS: usize = 3;
/// A shorter word is often a stop word, which finds nothing, or an initial.
const MIN_WORD_CHARS: usize = 4;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Cql {
    Term {
        index: String,
        word: Word,
    },
    /// With no operand it finds every record.
    And(Vec<Cql>),
    Or(Vec<Cql>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Word {
    text: String,
    /// Whether the catalogue's word may have more letters before the text, and after it.
    open_start: bool,
    open_end: bool,
}

/// What a catalogue has refused so far.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Unsupported {
    pub(crate) indexes: BTreeSet<String>,
    pub(crate) open_starts: bool,
    pub(crate) open_ends: bool,
}

impl Word {
    pub(crate) fn whole(text: &str) -> Self {
        Self { text: text.to_owned(), open_start: false, open_end: false }
    }
}

impl Cql {
    pub(crate) const ALL_RECORDS: Self = Self::And(Vec::new());

    pub(crate) fn and(operands: impl IntoIterator<Item = Self>) -> Self {
        let mut operands: Vec<_> =
            operands.into_iter().filter(|it| *it != Self::ALL_RECORDS).collect();
        if operands.len() == 1 { operands.remove(0) } else { Self::And(operands) }
    }

    /// With no operand, there is no index to search in, so any record may match.
    pub(crate) fn or(operands: impl IntoIterator<Item = Self>) -> Self {
        let mut operands: Vec<_> = operands.into_iter().collect();
        operands.dedup();
        match operands.len() {
            _ if operands.is_empty() || operands.contains(&Self::ALL_RECORDS) => Self::ALL_RECORDS,
            1 => operands.remove(0),
            _ => Self::Or(operands),
        }
    }

    /// Finds the records that have all of `words` in one of `indexes`.
    pub(crate) fn words(indexes: &[String], words: &[Word], unsupported: &Unsupported) -> Self {
        let is_supported = |word: &&Word| {
            !(word.open_start && unsupported.open_starts || word.open_end && unsupported.open_ends)
        };
        let mut words: Vec<_> = words.iter().filter(is_supported).collect();
        // The safest words first, and only those of the safest kind.
        let risk = |word: &Word| {
            (
                word.open_start,
                word.text.chars().count() < MIN_WORD_CHARS,
                !word.text.chars().all(|c| c.is_ascii_alphanumeric()),
            )
        };
        words.sort_by_key(|word| (risk(word), std::cmp::Reverse(word.text.len())));
        let least = words.first().map(|word| risk(word));
        let count = if least.is_some_and(|(_, is_short, _)| is_short) { 1 } else { MAX_WORDS };
        let words: Vec<_> =
            words.into_iter().filter(|word| Some(risk(word)) == least).take(count).collect();
        let in_index = |index: &String| {
            // MARC keeps accents apart from their letters, and not every catalogue sees past that.
            let spellings = |word: &&Word| {
                [word.text.nfc().collect(), word.text.nfd().collect()]
                    .map(|text| Word { text, ..(*word).clone() })
            };
            Self::and(words.iter().map(|word| {
                Self::or(spellings(word).map(|word| Self::Term { index: index.clone(), word }))
            }))
        };
        Self::or(indexes.iter().filter(|index| !unsupported.indexes.contains(*index)).map(in_index))
    }

    pub(crate) fn terms(&self) -> Vec<(&str, &Word)> {
        match self {
            Self::Term { index, word } => vec![(index, word)],
            Self::And(operands) | Self::Or(operands) => {
                operands.iter().flat_map(Self::terms).collect()
            }
        }
    }

    /// Whether it looks for letters inside a word, which some catalogues ignore without saying so.
    pub(crate) fn has_open_start(&self) -> bool {
        self.terms().iter().any(|(_, word)| word.open_start)
    }
}

/// The words of a text that equals `value`. A word with punctuation inside is a phrase to some
/// catalogues and one word to others, and is found in both.
pub(crate) fn words_of_value(value: &str) -> Vec<Word> {
    let words =
        value.split_whitespace().map(|word| word.trim_matches(|c: char| !c.is_alphanumeric()));
    words.filter(|word| !word.is_empty()).map(Word::whole).collect()
}

/// The words of a text that matches `pattern`.
pub(crate) fn words_of_pattern(pattern: &LikePattern) -> Vec<Word> {
    let (parts, mut words) = (pattern.parts().collect::<Vec<_>>(), Vec::new());
    for (index, part) in parts.iter().enumerate() {
        let tokens: Vec<_> = part.split(char::is_whitespace).collect();
        for (place, token) in tokens.iter().enumerate() {
            let open_start = place == 0 && index > 0;
            let open_end = place + 1 == tokens.len() && index + 1 < parts.len();
            // A mask next to punctuation would depend on how the catalogue cuts words.
            match (
                open_start || open_end,
                token.chars().all(char::is_alphanumeric) && !token.is_empty(),
            ) {
                (true, true) => {
                    words.push(Word { text: (*token).to_owned(), open_start, open_end })
                }
                (true, false) => {}
                (false, _) => words.extend(words_of_value(token)),
            }
        }
    }
    words
}

impl fmt::Display for Cql {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (operands, operator) = match self {
            Self::Term { index, word } => return write!(f, "{index}={word}"),
            Self::And(operands) if operands.is_empty() => return f.write_str("cql.allRecords=1"),
            Self::And(operands) => (operands, " and "),
            Self::Or(operands) => (operands, " or "),
        };
        let spelled = |operand: &Self| match operand {
            Self::Term { .. } => operand.to_string(),
            _ => format!("({operand})"),
        };
        f.write_str(&operands.iter().map(spelled).collect::<Vec<_>>().join(operator))
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mask = |is_open| if is_open { "*" } else { "" };
        write!(f, "\"{}", mask(self.open_start))?;
        for c in self.text.chars() {
            write!(f, "{}{c}", if "\"\\*?^".contains(c) { "\\" } else { "" })?;
        }
        write!(f, "{}\"", mask(self.open_end))
    }
}
