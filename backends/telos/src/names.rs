//! The O-Telos name of each RDF term, and the way back.
//!
//! | Term | Name |
//! | --- | --- |
//! | `<x:a.b>` | `x_3Aa_2Eb` |
//! | `_:b1` | `blank__b1` |
//! | `"a_b"@en` | `"a%5Fb@en"` |
//! | one that would pass [`MAX_NAME_BYTES`] | `long__` and a hash |
//!
//! An answer drops a string's quotes, so a string is recognised by having no `_`.

use std::fmt::Write;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use qel_backend::model::EncodedTerm;
use qel_backend::model::oxrdf::TermRef;
use qel_backend::model::oxrdf::vocab::xsd;
use sha2::{Digest, Sha256};

/// The longest name, in bytes. ConceptBase crashes on a name of 32 KiB, and a whole row is one name.
pub(crate) const MAX_NAME_BYTES: usize = 480;

const BLANK: &str = "blank__";
const LONG: &str = "long__";

/// All that might mean something to the frame parser, the formula parser or the answer's list.
const IN_STRINGS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b' ').remove(b'.').remove(b'-').remove(b':').remove(b'/').remove(b'#');

pub(crate) fn name(term: EncodedTerm<'_>) -> String {
    let name = match term.decode() {
        TermRef::NamedNode(iri) => label(iri.as_str()),
        TermRef::BlankNode(node) => format!("{BLANK}{}", label(node.as_str())),
        TermRef::Literal(literal) => {
            let suffix = match literal.language() {
                Some(tag) => format!("@{}", escape(tag)),
                None if literal.datatype() == xsd::STRING => String::new(),
                None => format!("^^{}", escape(literal.datatype().as_str())),
            };
            format!("\"{}{suffix}\"", escape(literal.value()))
        }
    };
    // A relative IRI could be taken for a keyword, a number or a string.
    let is_ambiguous =
        term.is_iri() && !(name.contains('_') && name.starts_with(char::is_alphabetic));
    if name.len() > MAX_NAME_BYTES || is_ambiguous {
        format!("{LONG}{}", hash(&[term.as_str()]))
    } else {
        name
    }
}

/// Whether the term is not in the name, but in the object's [`parts`].
pub(crate) fn is_long(name: &str) -> bool {
    name.starts_with(LONG)
}

/// The encoding of the term that a cell of an answer names, unless it is long or malformed.
pub(crate) fn term(cell: &str) -> Option<String> {
    let text = if let Some(label) = cell.strip_prefix(BLANK) {
        format!("_:{}", unescape(&label.replace('_', "%"))?)
    } else if cell.contains('_') {
        format!("<{}>", unescape(&cell.replace('_', "%"))?)
    } else if let Some((text, tag)) = cell.split_once('@') {
        format!("\"{}\"@{}", unescape(text)?, unescape(tag)?)
    } else if let Some((text, datatype)) = cell.split_once("^^") {
        format!("\"{}\"^^<{}>", unescape(text)?, unescape(datatype)?)
    } else {
        format!("\"{}\"", unescape(cell)?)
    };
    checked(text).filter(|_| !is_long(cell))
}

/// A long term as numbered strings, which sort into their order.
pub(crate) fn parts(term: EncodedTerm<'_>) -> Vec<String> {
    const PART: usize = 4000;
    let escaped = escape(term.as_str());
    let chunks = escaped.as_bytes().chunks(PART).map(String::from_utf8_lossy);
    chunks.enumerate().map(|(index, chunk)| format!("\"{index:06}:{chunk}\"")).collect()
}

/// The encoding of the term called `name`, if `parts`, without their quotes, are all of it.
pub(crate) fn join(name: &str, mut parts: Vec<&str>) -> Option<String> {
    parts.sort_unstable();
    let escaped: Option<String> = parts.iter().map(|part| Some(part.split_once(':')?.1)).collect();
    checked(unescape(&escaped?)?).filter(|term| name.strip_prefix(LONG) == Some(&hash(&[term])))
}

/// 160 bits, in hexadecimal.
pub(crate) fn hash(texts: &[&str]) -> String {
    let digest = Sha256::digest(texts.join(" "));
    digest[..20].iter().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02x}");
        hex
    })
}

fn label(text: &str) -> String {
    let label = utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace('%', "_");
    // ConceptBase's own object identifiers start with `id_`.
    label.strip_prefix("id_").map_or_else(|| label.clone(), |rest| format!("i_64_{rest}"))
}

fn escape(text: &str) -> String {
    utf8_percent_encode(text, IN_STRINGS).to_string()
}

fn unescape(text: &str) -> Option<String> {
    Some(percent_decode_str(text).decode_utf8().ok()?.into_owned())
}

fn checked(text: String) -> Option<String> {
    EncodedTerm::new(&text).is_some().then_some(text)
}

#[cfg(test)]
mod tests {
    use qel_backend::model::encode_term;

    use super::*;

    #[test]
    fn every_term_comes_back_from_its_name() {
        let long = format!("\"{}\"@de", "ä_|".repeat(2000));
        let others = ["<x:a_3Ab>", "<id:1>", "<blank:_b>", "<end>", "_:a_b", "\"x_3Aa\"", &long];
        let literals = qel_oracle::awkward_literals().into_iter();
        let literals = literals.map(|it| encode_term(&it, &mut String::new()).as_str().to_owned());
        for text in literals.chain(others.map(str::to_owned)) {
            let original = EncodedTerm::new(&text).unwrap();
            let (name, parts) = (name(original), parts(original));
            assert!(
                name.len() <= MAX_NAME_BYTES && name.is_ascii() && !name.contains(['$', '|', ','])
            );
            let back = match is_long(&name) {
                true => join(&name, parts.iter().rev().map(|it| it.trim_matches('"')).collect()),
                false => term(name.trim_matches('"')),
            };
            assert_eq!(back, Some(text));
        }
    }

    #[test]
    fn a_long_term_with_a_part_missing_is_refused() {
        let text = format!("\"{}\"", "a".repeat(9000));
        let original = EncodedTerm::new(&text).unwrap();
        let parts = parts(original);
        let ends = [&parts[0], &parts[2]].map(|part| part.trim_matches('"'));
        assert_eq!(join(&name(original), ends.to_vec()), None);
    }
}
