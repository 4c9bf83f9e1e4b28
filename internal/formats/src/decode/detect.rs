//! Telling a file's encoding from its first bytes.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// What the start of a file says about its encoding.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Detected {
    /// UTF-8, unless a line shows otherwise.
    Utf8,
    /// An XML declaration names this encoding, but an editor has since saved the file as UTF-8.
    Utf8DeclaredAs(&'static Encoding),
    Other(&'static Encoding),
}

/// The encoding of the file that starts with `head`, or why it cannot be read.
pub(super) fn detect(head: &[u8]) -> Result<Detected, String> {
    if matches!(head, [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..])
        || matches!(head, [_, 0, 0, 0, _, 0, 0, 0, ..] | [0, 0, 0, _, 0, 0, 0, _, ..])
    {
        return Err("the file is binary or in UTF-32; save it as UTF-8".into());
    }
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding);
    if let Some(encoding) = marked.or_else(|| unmarked_utf16(head)) {
        return Ok(if encoding == UTF_8 { Detected::Utf8 } else { Detected::Other(encoding) });
    }
    let Some(label) = declared_label(head) else { return Ok(Detected::Utf8) };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        None => Err(format!("the declared encoding `{label}` is not known")),
        // A declaration that could be read bytewise is not in UTF-16, whatever it says.
        Some(encoding) if encoding.output_encoding() == UTF_8 => Ok(Detected::Utf8),
        Some(encoding) if encoding.is_single_byte() && is_evidently_utf8(head) => {
            Ok(Detected::Utf8DeclaredAs(encoding))
        }
        Some(encoding) => Ok(Detected::Other(encoding)),
    }
}

/// Whether the file that starts with `head` can be cut after any `\n` byte and decoded in parts.
pub(crate) fn is_splittable(head: &[u8]) -> bool {
    detect(head) == Ok(Detected::Utf8) && head.contains(&b'\n')
}

/// `head` as text, good enough to tell the file's format by.
pub(crate) fn preview(head: &[u8]) -> Cow<'_, str> {
    unmarked_utf16(head).unwrap_or(UTF_8).decode(head).0
}

/// Markup and keywords are ASCII, so in UTF-16 one byte of many pairs is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let (pairs, _) = head[..head.len().min(1024)].as_chunks::<2>();
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let dominates = |many: usize, few: usize| many * 4 > pairs.len() && many > few * 8;
    match (zeros(0), zeros(1)) {
        (first, second) if dominates(second, first) => Some(UTF_16LE),
        (first, second) if dominates(first, second) => Some(UTF_16BE),
        _ => None,
    }
}

fn declared_label(head: &[u8]) -> Option<&str> {
    let rest = head.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(&rest[..memchr::memchr(b'>', rest)?]).ok()?;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}

fn is_evidently_utf8(head: &[u8]) -> bool {
    let valid = match str::from_utf8(head) {
        Ok(_) => head,
        Err(error) if error.error_len().is_none() => &head[..error.valid_up_to()],
        Err(_) => return false,
    };
    !valid.is_ascii()
}
