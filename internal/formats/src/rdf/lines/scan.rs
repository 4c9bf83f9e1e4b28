//! The fast path for a well-formed line. It returns `None` for anything unusual, and the caller
//! falls back on the full parser.

use memchr::{memchr2, memchr3};
use oxilangtag::LanguageTag;

use super::iri;

const STRING: &str = "^^<http://www.w3.org/2001/XMLSchema#string>";
/// The start of `rdf:langString` and `rdf:dirLangString`, which only a language tag may give.
const RDF_DATATYPE: &str = "^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#";

/// A line's terms, encoded as for [`qel_model::EncodedTerm`].
pub(super) struct Statement<'a> {
    pub(super) triple: [&'a str; 3],
    pub(super) graph: Option<&'a str>,
    /// The length of the line with its end.
    pub(super) length: usize,
}

pub(super) struct Scanner {
    allows_graph: bool,
    /// The object, when its encoding differs from its spelling.
    rewritten: String,
}

impl Scanner {
    pub(super) fn new(allows_graph: bool) -> Self {
        Self { allows_graph, rewritten: String::new() }
    }

    /// The statement on the line that `text` starts with.
    #[inline]
    pub(super) fn statement<'a>(&'a mut self, text: &'a str) -> Option<Statement<'a>> {
        let (subject, rest) = resource(text)?;
        let (property, rest) = cut(rest, iri::length(rest)?);
        let (object, rest) = if rest.starts_with('"') {
            literal(rest, &mut self.rewritten)?
        } else {
            resource(rest)?
        };
        let (graph, rest) = match rest.starts_with('.') || !self.allows_graph {
            true => (None, rest),
            false => resource(rest).map(|(graph, rest)| (Some(graph), rest))?,
        };
        let rest = skip_blanks(rest.strip_prefix('.')?).strip_prefix('\n')?;
        Some(Statement {
            triple: [subject, property, object],
            graph,
            length: text.len() - rest.len(),
        })
    }
}

/// The first `length` bytes of `text`, and what follows the blanks after them.
#[inline]
fn cut(text: &str, length: usize) -> (&str, &str) {
    let (term, rest) = text.split_at(length);
    (term, skip_blanks(rest))
}

#[inline]
fn skip_blanks(text: &str) -> &str {
    &text[text.bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).count()..]
}

#[inline]
fn resource(text: &str) -> Option<(&str, &str)> {
    let length = if text.starts_with('<') { iri::length(text) } else { blank_length(text) };
    Some(cut(text, length?))
}

fn blank_length(text: &str) -> Option<usize> {
    let label = text.strip_prefix("_:").filter(|label| !label.starts_with('-'))?.as_bytes();
    let end =
        label.iter().position(|byte| !byte.is_ascii_alphanumeric() && !b"_-".contains(byte))?;
    (end > 0 && matches!(label[end], b' ' | b'\t')).then_some(2 + end)
}

#[inline]
fn literal<'a>(text: &'a str, rewritten: &'a mut String) -> Option<(&'a str, &'a str)> {
    rewritten.clear();
    let quoted = quoted_length(text, rewritten)?;
    let (written, suffix) = suffix(&text[quoted..])?;
    let rest = skip_blanks(&text[quoted + written..]);
    let lowers = suffix.starts_with('@') && suffix.bytes().any(|byte| byte.is_ascii_uppercase());
    if rewritten.is_empty() {
        if !lowers {
            return Some((&text[..quoted + suffix.len()], rest));
        }
        rewritten.push_str(&text[..quoted]);
    }
    let suffix_start = rewritten.len();
    rewritten.push_str(suffix);
    if lowers {
        rewritten[suffix_start..].make_ascii_lowercase();
    }
    Some((rewritten, rest))
}

/// The length of the string that `text` starts with. One with escapes is also written to `unescaped`.
#[inline]
fn quoted_length(text: &str, unescaped: &mut String) -> Option<usize> {
    let bytes = text.as_bytes();
    let (mut copied, mut at) = (0, 1);
    loop {
        let stop = at + memchr3(b'"', b'\\', b'\n', &bytes[at..])?;
        if memchr2(b'\r', b'\n', &bytes[at..=stop]).is_some() {
            return None;
        }
        if bytes[stop] == b'"' {
            if copied > 0 {
                unescaped.push_str(&text[copied..=stop]);
            }
            return Some(stop + 1);
        }
        let (c, length) = escape(&text[stop + 1..])?;
        unescaped.push_str(&text[copied..stop]);
        unescaped.push(c);
        at = stop + 1 + length;
        copied = at;
    }
}

/// The character that `text` stands for after a backslash, and how many bytes spell it.
fn escape(text: &str) -> Option<(char, usize)> {
    let hexadecimal = |digits: usize| {
        let code =
            text.get(1..=digits)?.chars().try_fold(0, |code, c| Some(code << 4 | c.to_digit(16)?));
        Some((char::from_u32(code?)?, 1 + digits))
    };
    match text.chars().next()? {
        'u' => hexadecimal(4),
        'U' => hexadecimal(8),
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        c @ ('"' | '\'' | '\\') => Some((c, 1)),
        _ => None,
    }
}

/// The length of the tag or datatype that `text` starts with, and what an encoding keeps of it.
#[inline]
fn suffix(text: &str) -> Option<(usize, &str)> {
    if let Some(tag) = text.strip_prefix('@') {
        let end = tag.bytes().position(|byte| !byte.is_ascii_alphanumeric() && byte != b'-')?;
        return LanguageTag::parse(&tag[..end]).is_ok().then(|| (1 + end, &text[..=end]));
    }
    let Some(datatype) = text.strip_prefix("^^") else { return Some((0, "")) };
    match &text[..2 + iri::length(datatype)?] {
        STRING => Some((STRING.len(), "")),
        written if written.starts_with(RDF_DATATYPE) && written.ends_with("angString>") => None,
        written => Some((written.len(), written)),
    }
}
