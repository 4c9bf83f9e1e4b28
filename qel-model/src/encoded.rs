//! A term as one string, so that it can be hashed, stored and sent without allocating.

use std::fmt;

use oxrdf::vocab::xsd;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, Term, TermRef};

/// A term spelled as in N-Triples, but with nothing escaped: `<iri>`, `_:label`, `"text"`,
/// `"text"@tag` or `"text"^^<datatype>`.
///
/// The last `"` ends the text, because neither a tag nor an IRI holds one. Tags are in lower case
/// and `xsd:string` is left out, so two terms are the same exactly when their encodings are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EncodedTerm<'a>(&'a str);

impl<'a> EncodedTerm<'a> {
    /// Wraps text that is known to be an encoding. Other text decodes to some term, without a panic.
    #[inline]
    pub fn new_unchecked(text: &'a str) -> Self {
        Self(text)
    }

    /// Wraps `text` if it has the shape of an encoding. Use it on what others stored or sent.
    pub fn new(text: &'a str) -> Option<Self> {
        let well_formed = match text.as_bytes() {
            [b'<', ..] => is_bracketed_iri(text),
            [b'_', b':', ..] => BlankNodeRef::new(&text[2..]).is_ok(),
            [b'"', ..] => {
                text[1..].rsplit_once('"').is_some_and(|(_, suffix)| is_literal_suffix(suffix))
            }
            _ => false,
        };
        well_formed.then_some(Self(text))
    }

    /// The encoding itself.
    #[inline]
    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether this is an IRI.
    #[inline]
    pub fn is_iri(self) -> bool {
        self.0.starts_with('<')
    }

    /// Whether this is a blank node.
    #[inline]
    pub fn is_blank(self) -> bool {
        self.0.starts_with('_')
    }

    /// Whether this is a literal.
    #[inline]
    pub fn is_literal(self) -> bool {
        self.0.starts_with('"')
    }

    /// The text of a literal or an IRI. A blank node has none.
    #[inline]
    pub fn text(self) -> Option<&'a str> {
        match self.0.as_bytes().first()? {
            b'<' => self.0.get(1..self.0.len() - 1),
            b'"' => Some(self.literal_parts().0),
            _ => None,
        }
    }

    /// The term, borrowing its text.
    pub fn decode(self) -> TermRef<'a> {
        if self.is_iri() {
            return NamedNodeRef::new_unchecked(self.text().unwrap_or_default()).into();
        }
        if !self.is_literal() {
            return BlankNodeRef::new_unchecked(self.0.get(2..).unwrap_or_default()).into();
        }
        let (text, suffix) = self.literal_parts();
        if let Some(tag) = suffix.strip_prefix('@') {
            LiteralRef::new_language_tagged_literal_unchecked(text, tag).into()
        } else if let Some(datatype) =
            suffix.strip_prefix("^^<").and_then(|rest| rest.strip_suffix('>'))
        {
            LiteralRef::new_typed_literal(text, NamedNodeRef::new_unchecked(datatype)).into()
        } else {
            LiteralRef::new_simple_literal(text).into()
        }
    }

    /// The term, owning its text.
    pub fn to_term(self) -> Term {
        self.decode().into_owned()
    }

    #[inline]
    fn literal_parts(self) -> (&'a str, &'a str) {
        let rest = &self.0[1..];
        match rest.bytes().rposition(|byte| byte == b'"') {
            Some(end) => (&rest[..end], &rest[end + 1..]),
            None => (rest, ""),
        }
    }
}

impl fmt::Display for EncodedTerm<'_> {
    /// Writes N-Triples, escapes included.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.decode().fmt(f)
    }
}

impl fmt::Debug for EncodedTerm<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Appends the encoding of `term` to `buffer`, and returns what it appended.
pub fn encode_term<'a, 'b>(
    term: impl Into<TermRef<'a>>,
    buffer: &'b mut String,
) -> EncodedTerm<'b> {
    let start = buffer.len();
    match term.into() {
        TermRef::NamedNode(iri) => buffer.extend(["<", iri.as_str(), ">"]),
        TermRef::BlankNode(node) => buffer.extend(["_:", node.as_str()]),
        TermRef::Literal(literal) => {
            buffer.extend(["\"", literal.value(), "\""]);
            if let Some(tag) = literal.language() {
                buffer.push('@');
                buffer.extend(tag.chars().map(|c| c.to_ascii_lowercase()));
            } else if literal.datatype() != xsd::STRING {
                buffer.extend(["^^<", literal.datatype().as_str(), ">"]);
            }
        }
    }
    EncodedTerm(&buffer[start..])
}

/// Takes statements from a reader, one at a time and without allocating.
pub trait QuadSink {
    /// Takes one statement: subject, property, object and source.
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]);
}

fn is_bracketed_iri(text: &str) -> bool {
    let inner = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
    inner.is_some_and(|iri| {
        !iri.bytes().any(|byte| byte < b' ' || matches!(byte, b'<' | b'>' | b'"'))
    })
}

fn is_literal_suffix(suffix: &str) -> bool {
    if let Some(tag) = suffix.strip_prefix('@') {
        !tag.is_empty() && tag.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    } else if let Some(datatype) = suffix.strip_prefix("^^") {
        is_bracketed_iri(datatype) && datatype[1..datatype.len() - 1] != *xsd::STRING.as_str()
    } else {
        suffix.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_survive_encoding() {
        for spelling in [
            "<http://a.example/x>",
            "_:b1",
            r#""""#,
            r#""say \"hi\"@en\n""#,
            r#""a\"^^<x:y>"@de-at"#,
            r#""01"^^<http://www.w3.org/2001/XMLSchema#int>"#,
        ] {
            let term: Term = spelling.parse().unwrap();
            let mut buffer = String::new();
            let encoded = encode_term(&term, &mut buffer);
            assert_eq!(EncodedTerm::new(encoded.as_str()).map(EncodedTerm::to_term), Some(term));
        }
    }

    #[test]
    fn malformed_encodings_are_refused_and_never_panic() {
        for text in [
            "", "<", "<a", "<a>b>", "\"", "\"a\"@", "\"a\"@EN", "\"a\"^^b", "_", "_:", "_:a b",
            "é", "<é",
        ] {
            assert_eq!(EncodedTerm::new(text), None, "{text}");
            EncodedTerm::new_unchecked(text).decode();
        }
    }
}
