//! A document of records as text: repaired, and cut into parts if it is large.

use std::borrow::Cow;

use memchr::memmem;
use qel_formats::decode::{Decoded, Error, Position, Problem};
use qel_formats::xml::Normalizer;
use qel_model::Limits;

/// How far into a reply its XML may start.
const MAX_NOTICE_BYTES: usize = 64 << 10;
/// A parsed tree takes about ten times the memory of its text.
const PART_BYTES: usize = 1 << 20;
/// The roots whose children are records that say nothing about each other.
const COLLECTIONS: [&str; 4] = ["collection", "modsCollection", "records", "lidoWrap"];

/// The plain XML of a reply or a file of records, with a warning for each kind of repair. If
/// `lenient`, tags that do not balance cost only the record that they are in.
///
/// # Errors
/// When the document is cut short or exceeds a limit, or its tags do not balance.
pub fn normalize(bytes: &[u8], limits: Limits, lenient: bool) -> Result<Decoded, Error> {
    let (notice, xml) = bytes.split_at(notice_length(bytes));
    let mut plain =
        Normalizer::with_limits(xml, limits).repairing().recovering(lenient).into_text()?;
    if !notice.is_empty() {
        let words = String::from_utf8_lossy(notice)
            .split_whitespace()
            .take(12)
            .collect::<Vec<_>>()
            .join(" ");
        plain.warnings.push(Problem::new(
            Position::START,
            format!("the text before the XML was ignored: {words}"),
        ));
    }
    Ok(plain)
}

/// The length of the text or HTML that a server's PHP printed before the reply.
fn notice_length(bytes: &[u8]) -> usize {
    let head = &bytes[..bytes.len().min(MAX_NOTICE_BYTES)];
    let start = head.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(head).trim_ascii_start();
    let html = ["<br", "<b>", "<p>", "<pre", "<font", "<div", "<table"];
    let is_notice = |text: &[u8]| {
        !text.starts_with(b"<") || html.iter().any(|tag| text.starts_with(tag.as_bytes()))
    };
    let after_declaration = start
        .strip_prefix(b"<?xml")
        .and_then(|rest| Some(rest[memmem::find(rest, b"?>")? + 2..].trim_ascii_start()));
    let roots: &[&str] = match after_declaration {
        Some(rest) if is_notice(rest) => &["<OAI-PMH"],
        None if is_notice(start) => &["<?xml ", "<OAI-PMH"],
        _ => &[],
    };
    roots.iter().filter_map(|root| memmem::find(head, root.as_bytes())).min().unwrap_or(0)
}

/// `plain` as documents of about [`PART_BYTES`], each with the same root, if it is a collection.
pub(super) fn parts(plain: &str) -> Box<dyn Iterator<Item = Cow<'_, str>> + '_> {
    let whole = || Box::new([plain.into()].into_iter());
    let (Some(body), Some(end)) = (plain.find('>').map(|at| at + 1), plain.rfind("</")) else {
        return whole();
    };
    let name = plain[end + 2..].trim_end().trim_end_matches('>').trim_end();
    if plain.len() <= PART_BYTES || !COLLECTIONS.contains(&name.rsplit(':').next().unwrap_or(name))
    {
        return whole();
    }
    let mut rest = &plain[body..end];
    Box::new(std::iter::from_fn(move || {
        let (part, after) = rest.split_at(part_length(rest));
        rest = after;
        (!part.is_empty()).then(|| [&plain[..body], part, &plain[end..]].concat().into())
    }))
}

/// Where the first whole element past [`PART_BYTES`] ends. In plain XML, `<` and `>` are only in tags.
fn part_length(elements: &str) -> usize {
    let (bytes, mut depth, mut tag_start) = (elements.as_bytes(), 0_usize, 0);
    for at in memchr::memchr2_iter(b'<', b'>', bytes) {
        match bytes[at] {
            b'<' => tag_start = at,
            _ if bytes[tag_start + 1] == b'/' => depth = depth.saturating_sub(1),
            _ if bytes[at - 1] != b'/' => depth += 1,
            _ => {}
        }
        if bytes[at] == b'>' && depth == 0 && at >= PART_BYTES {
            return at + 1;
        }
    }
    elements.len()
}
