//! The built-ins that find a word in a text.
//!
//! A space also finds a line break, and `é` also `e` with a separate accent. Only a regular expression
//! can say that, so a looser `like`, which more sources can evaluate, goes before it:
//!
//! ```text
//! tides      =>  ilike "%tides%"
//! "café au"  =>  ilike "%caf%au%", regex "(?si)caf(?:é|e◌́)\s+au"
//! ```

use qel_model::Builtin;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::compose;

use super::tree::{Piece, Word};
use crate::words::push_regex_char;

/// Built-ins with their patterns, all of which hold for a text with `word`.
pub(super) fn tests(word: &Word) -> Vec<(Builtin, String)> {
    let pieces = composed(&word.text);
    let (flags, like) =
        if word.is_case_sensitive { ("(?s)", Builtin::Like) } else { ("(?si)", Builtin::Ilike) };
    let exact = (Builtin::Regex, flags.to_owned() + &tolerant_regex(&pieces));
    if pieces.contains(&Piece::AnyChar) {
        return vec![exact];
    }
    let (mut pattern, mut is_loose) = ("%".to_owned(), false);
    for piece in pieces.into_iter().chain([Piece::AnyText]) {
        match piece {
            Piece::Char(c @ ('%' | '\\')) => pattern.extend(['\\', c]),
            Piece::Char(c) if !c.is_whitespace() && decomposed(c).is_none() => pattern.push(c),
            other => {
                is_loose |= matches!(other, Piece::Char(_));
                pattern.push('%');
            }
        }
    }
    [(like, pattern)].into_iter().chain(is_loose.then_some(exact)).collect()
}

/// Matches exactly the characters of `pieces`.
pub(super) fn regex(pieces: &[Piece]) -> String {
    let mut pattern = String::new();
    for piece in pieces {
        match *piece {
            Piece::Char(c) => push_regex_char(&mut pattern, c),
            Piece::AnyChar => pattern.push('.'),
            Piece::AnyText => pattern.push_str(".*"),
        }
    }
    pattern
}

fn tolerant_regex(pieces: &[Piece]) -> String {
    let one = |piece: &Piece| match *piece {
        Piece::Char(c) if c.is_whitespace() => r"\s+".to_owned(),
        Piece::Char(c) if let Some(parts) = decomposed(c) => format!("(?:{c}|{parts})"),
        other => regex(&[other]),
    };
    pieces.iter().map(one).collect()
}

/// The letter and accents that `c` is made of, if it has any.
fn decomposed(c: char) -> Option<String> {
    Some(c.nfd().collect::<String>()).filter(|parts| c.is_alphabetic() && parts.chars().count() > 1)
}

fn composed(pieces: &[Piece]) -> Vec<Piece> {
    let mut all = Vec::new();
    for &piece in pieces {
        match (all.last_mut(), piece) {
            (Some(Piece::Char(letter)), Piece::Char(accent))
                if let Some(both) = compose(*letter, accent) =>
            {
                *letter = both
            }
            _ => all.push(piece),
        }
    }
    all
}
