//! Keeps text from being read as syntax, or acted on by a terminal.

use qel_model::EncodedTerm;

/// Whether any byte of `text` is special. It has no early exit, so that it compiles to vector code.
#[inline]
pub(crate) fn holds(text: &str, is_special: impl Fn(u8) -> bool) -> bool {
    text.bytes().fold(false, |found, byte| found | is_special(byte))
}

/// Appends `text` in double quotes, escaped in a way that Turtle, N-Triples and JSON all read.
#[inline]
pub fn quoted(text: &str, out: &mut String) {
    let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\') | (byte == 0x7f);
    out.push('"');
    if holds(text, is_special) {
        for c in text.chars() {
            if u8::try_from(c).is_ok_and(is_special) { backslashed(c, out) } else { out.push(c) }
        }
    } else {
        out.push_str(text);
    }
    out.push('"');
}

/// Appends `term` as N-Triples spells it. Only a literal's text differs from its encoding.
#[inline]
pub(crate) fn n_triples(term: EncodedTerm<'_>, out: &mut String) {
    let encoding = term.as_str();
    if term.is_literal()
        && let Some(text) = term.text()
    {
        quoted(text, out);
        out.push_str(encoding.get(text.len() + 2..).unwrap_or_default());
    } else {
        out.push_str(encoding);
    }
}

/// `text` with an escape for each character that would move a terminal's cursor or reorder a line.
pub fn inert(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders { backslashed(c, &mut out) } else { out.push(c) }
    }
    out
}

fn backslashed(c: char, out: &mut String) {
    match c {
        '"' | '\\' => out.extend(['\\', c]),
        '\n' => out.push_str("\\n"),
        '\r' => out.push_str("\\r"),
        '\t' => out.push_str("\\t"),
        _ => out.push_str(&format!("\\u{:04X}", u32::from(c))),
    }
}
