//! Cutting XML into tokens.
//!
//! The declarations of a DTD are tokens of their own, so a `>` in an entity's value or in a
//! comment does not end the DTD early, as it does in `quick-xml`.

use memchr::{memchr, memmem};

/// The tokens that end at a fixed string, whatever they hold.
const COMMENT: (&str, &str) = ("<!--", "-->");
const CDATA: (&str, &str) = ("<![CDATA[", "]]>");
const INSTRUCTION: (&str, &str) = ("<?", "?>");

/// A token without its delimiters.
#[derive(Debug, Clone, Copy)]
pub(super) enum Token<'a> {
    Text(&'a str),
    CData(&'a str),
    Start {
        content: &'a str,
        is_empty: bool,
    },
    End(&'a str),
    Doctype {
        has_subset: bool,
    },
    Declaration(&'a str),
    /// A comment or a processing instruction.
    Ignorable,
}

impl<'a> Token<'a> {
    /// Reads a chunk of the [`length`] that was measured. `None` if the input ended inside it.
    pub(super) fn new(chunk: &'a str) -> Option<Self> {
        let inside = |(open, close): (&str, &str)| chunk.strip_prefix(open)?.strip_suffix(close);
        Some(match chunk.as_bytes() {
            [b'<', b'!', b'-', b'-', ..] => inside(COMMENT).map(|_| Self::Ignorable)?,
            [b'<', b'?', ..] => inside(INSTRUCTION).map(|_| Self::Ignorable)?,
            [b'<', b'!', b'[', ..] => Self::CData(inside(CDATA)?),
            _ if is_doctype(chunk) => Self::Doctype { has_subset: chunk.ends_with('[') },
            [b'<', b'!', ..] => Self::Declaration(inside(("<!", ">"))?),
            [b'<', b'/', ..] => Self::End(inside(("</", ">"))?.trim_ascii_end()),
            [b'<', .., b'/', b'>'] => Self::Start { content: inside(("<", "/>"))?, is_empty: true },
            [b'<', ..] => Self::Start { content: inside(("<", ">"))?, is_empty: false },
            _ => Self::Text(chunk),
        })
    }
}

/// The length of the token that `text` starts with, if it ends within `text`.
pub(super) fn length(text: &str) -> Option<usize> {
    if !text.starts_with('<') {
        return memchr(b'<', text.as_bytes());
    }
    for (open, close) in [COMMENT, CDATA, INSTRUCTION] {
        if let Some(rest) = text.strip_prefix(open) {
            return Some(
                open.len() + memmem::find(rest.as_bytes(), close.as_bytes())? + close.len(),
            );
        }
    }
    let (bytes, mut at) = (text.as_bytes(), 1);
    let is_declaration = *bytes.get(1)? == b'!';
    loop {
        match *bytes.get(at)? {
            // What starts with a stray `<`, as in `p < 0.05`, must not swallow the tags after it.
            b'<' if !is_declaration => return Some(at),
            b'"' | b'\'' if !is_declaration && !text[..at].trim_ascii_end().ends_with('=') => {}
            quote @ (b'"' | b'\'') => at += 1 + memchr(quote, &bytes[at + 1..])?,
            b'>' => return Some(at + 1),
            b'[' if is_doctype(text) => return Some(at + 1),
            _ => {}
        }
        at += 1;
    }
}

fn is_doctype(text: &str) -> bool {
    text.get(..9).is_some_and(|start| start.eq_ignore_ascii_case("<!DOCTYPE"))
}
