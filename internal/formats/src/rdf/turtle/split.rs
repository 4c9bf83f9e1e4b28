//! Finding where a Turtle or TriG statement ends, even a bad one.

use memchr::{memchr2, memchr3};

/// How a statement ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Terminator {
    /// With its dot, or for `PREFIX` and `BASE` with its IRI.
    Complete,
    OpenGraph,
    CloseGraph,
    /// A string or an IRI is not closed on its line, and that line ends in a dot.
    OpenTerm,
    /// The text runs out.
    Text,
    /// The text runs out inside a long string.
    LongString,
}

/// The length of the statement that `text` starts with, if it ends within `text`, and how it ends.
pub(super) fn statement(text: &str) -> (Option<usize>, Terminator) {
    let mut end = Terminator::Text;
    (measure(text.as_bytes(), is_dotless_directive(text), &mut end), end)
}

fn measure(text: &[u8], ends_with_iri: bool, end: &mut Terminator) -> Option<usize> {
    let mut at = 0;
    while *end == Terminator::Text {
        let rest = text.get(at..)?;
        at += 1;
        match *rest.first()? {
            // These bracket an annotation of RDF 1.2, which is refused as one statement.
            b'{' if rest.starts_with(b"{|") => {}
            b'|' => at += usize::from(rest.starts_with(b"|}")),
            b'{' => *end = Terminator::OpenGraph,
            b'}' => *end = Terminator::CloseGraph,
            b'.' if !continues_name(*rest.get(1)?) => *end = Terminator::Complete,
            b'#' => at += memchr2(b'\n', b'\r', rest)?,
            b'\\' => at += 1,
            quote @ (b'"' | b'\'') if rest.starts_with(&[quote; 3]) => {
                match long_string_length(rest) {
                    Some(length) => at += length - 1,
                    None => {
                        *end = Terminator::LongString;
                        return None;
                    }
                }
            }
            opening @ (b'"' | b'\'' | b'<') => {
                at += delimited_length(rest, if opening == b'<' { b'>' } else { opening })? - 1;
                if text[at - 1] == b'\n' && text[..at].trim_ascii_end().ends_with(b".") {
                    *end = Terminator::OpenTerm;
                } else if ends_with_iri {
                    *end = Terminator::Complete;
                }
            }
            _ => {}
        }
    }
    Some(at)
}

/// `text` from its first character that is neither blank nor in a comment.
pub(super) fn skip_comments(mut text: &str) -> &str {
    while let Some(comment) = text.trim_start().strip_prefix('#') {
        text = comment.split_once(['\n', '\r']).map_or("", |(_, rest)| rest);
    }
    text.trim_start()
}

/// Whether `text` starts with a directive in SPARQL's style.
pub(super) fn is_dotless_directive(text: &str) -> bool {
    let text = skip_comments(text).as_bytes();
    [&b"prefix"[..], b"base"].iter().any(|keyword| {
        text.split_at_checked(keyword.len()).is_some_and(|(word, rest)| {
            word.eq_ignore_ascii_case(keyword)
                && rest.first().is_some_and(|next| !continues_name(*next))
        })
    })
}

fn continues_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_-.:%\\".contains(&byte)
}

fn delimited_length(text: &[u8], closing: u8) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr3(closing, b'\\', b'\n', text.get(at..)?)? + 1;
        if text[at - 1] != b'\\' {
            return Some(at);
        }
        at += usize::from(*text.get(at)? != b'\n');
    }
}

fn long_string_length(text: &[u8]) -> Option<usize> {
    let mut at = 3;
    loop {
        at += memchr2(text[0], b'\\', text.get(at..)?)?;
        if text[at..].starts_with(&text[..3]) {
            return Some(at + 3);
        }
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
}
