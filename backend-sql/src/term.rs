//! A term as SQL holds it: its text, and a suffix that says what the text is.
//!
//! | Term | Text | Suffix |
//! | --- | --- | --- |
//! | `<x:a>` | `x:a` | `iri` |
//! | `_:b` | `b` | `blank` |
//! | `"Logic"` | `Logic` | empty |
//! | `"Logik"@de` | `Logik` | `@de` |
//! | `"7"^^<x:t>` | `7` | `^^<x:t>` |

use std::borrow::Cow;

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{NamedNodeRef, Term};
use qel_model::{EncodedTerm, encode_term};

use crate::Dialect;

pub(crate) const IRI: &str = "iri";
pub(crate) const BLANK: &str = "blank";
pub(crate) const STRING: &str = "";

/// The text and the suffix of `term`.
pub(crate) fn split(term: EncodedTerm<'_>) -> (&str, &str) {
    let encoding = term.as_str();
    match term.text() {
        Some(text) if term.is_iri() => (text, IRI),
        Some(text) => (text, encoding.get(text.len() + 2..).unwrap_or_default()),
        None => (encoding.get(2..).unwrap_or_default(), BLANK),
    }
}

/// Appends the encoding of the term with this text and suffix.
pub(crate) fn join(text: &str, suffix: &str, encoding: &mut String) {
    match suffix {
        IRI => encoding.extend(["<", text, ">"]),
        BLANK => encoding.extend(["_:", text]),
        _ => encoding.extend(["\"", text, "\"", suffix]),
    }
}

pub(crate) fn typed_suffix(datatype: NamedNodeRef<'_>) -> String {
    if datatype == xsd::STRING { STRING.to_owned() } else { format!("^^{datatype}") }
}

/// Whether the terms with `suffix` are neither numbers nor times nor of any other datatype.
pub(crate) fn is_untyped(suffix: &str) -> bool {
    !suffix.starts_with('^')
}

pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// A term that owns its encoding.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Constant(String);

impl Constant {
    pub(crate) fn new(term: &Term) -> Self {
        let mut encoding = String::new();
        encode_term(term, &mut encoding);
        Self(encoding)
    }

    pub(crate) fn from_parts(text: &str, suffix: &str) -> Self {
        let mut encoding = String::new();
        join(text, suffix, &mut encoding);
        Self(encoding)
    }

    pub(crate) fn term(&self) -> EncodedTerm<'_> {
        EncodedTerm::new_unchecked(&self.0)
    }
}

/// `text` as qel's own tables hold it. Where the database cannot store NUL, U+0000 and U+0001 each
/// become two characters, in a way that keeps the order of texts.
pub(crate) fn escape<'a>(text: &'a str, dialect: &dyn Dialect) -> Cow<'a, str> {
    if dialect.stores_nul() || !text.bytes().any(|byte| byte <= 1) {
        return text.into();
    }
    text.replace('\u{1}', "\u{1}\u{2}").replace('\0', "\u{1}\u{1}").into()
}

/// The reverse of [`escape`].
pub(crate) fn unescape<'a>(text: &'a str, dialect: &dyn Dialect) -> Cow<'a, str> {
    if dialect.stores_nul() || !text.contains('\u{1}') {
        return text.into();
    }
    text.replace("\u{1}\u{1}", "\0").replace("\u{1}\u{2}", "\u{1}").into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialect::Postgres;

    #[test]
    fn escaping_is_reversible_and_keeps_the_order() {
        let ascending = [
            "",
            "\0",
            "\0\0",
            "\0\u{1}",
            "\0\u{2}",
            "\u{1}",
            "\u{1}\0",
            "\u{1}\u{1}",
            "\u{1}\u{2}",
            "\u{2}",
        ];
        let escaped = ascending.map(|text| escape(text, &Postgres));
        assert!(escaped.is_sorted_by(|a, b| a < b));
        assert!(!escaped.concat().contains('\0'));
        assert_eq!(escaped.each_ref().map(|text| unescape(text, &Postgres)), ascending);
    }
}
