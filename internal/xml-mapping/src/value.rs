//! How the text at a path becomes a term. `functions.xq` does the same in XQuery.

use std::sync::LazyLock;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use qel_model::oxrdf::{BlankNode, Literal, NamedNode, Term};
use regex::Regex;
use roxmltree::{NS_XML_URI, Node};

use crate::path::{Item, Path};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'/');

static SCHEME: LazyLock<Regex> = LazyLock::new(|| regex("^[A-Za-z][A-Za-z0-9+.-]*:"));
static NOT_IN_IRI: LazyLock<Regex> = LazyLock::new(|| {
    regex(r#"[\x00-\x20\x7F-\x9F<>"{}|\\^`\[\]]|%[0-9A-Fa-f]?([^0-9A-Fa-f]|$)|#.*#"#)
});
/// Leaves out `x-none`, which is how IMS says that a text has no language.
static TAG: LazyLock<Regex> = LazyLock::new(|| regex("^[a-z]{2,3}(-[a-z0-9]{1,8})*$"));
static FULL_NAME: LazyLock<Regex> = LazyLock::new(|| regex("^(FN|fn)(;[^:]*)?:"));

#[derive(Debug)]
pub(crate) struct Value {
    pub(crate) path: Path,
    pub(crate) term_kind: TermKind,
    /// Keeps the white space at both ends, and an empty text.
    pub(crate) verbatim: bool,
}

#[derive(Debug)]
pub(crate) enum TermKind {
    /// Tagged with the text at `language`, or else with the nearest `xml:lang`.
    Text {
        language: Option<Path>,
    },
    Typed(NamedNode),
    /// The full name in a vCard.
    Vcard,
    /// The text itself, if it is an IRI.
    Iri,
    /// The text, escaped, after this.
    Prefixed(NamedNode),
    /// One node for each text.
    Blank,
}

impl Value {
    pub(crate) fn terms<'a>(&'a self, record: Node<'a, 'a>) -> impl Iterator<Item = Term> {
        self.path.select([record]).into_iter().filter_map(|item| self.term(item))
    }

    fn term(&self, item: Item<'_>) -> Option<Term> {
        let whole = item.text();
        let text =
            if self.verbatim { &whole } else { Some(trim(&whole)).filter(|t| !t.is_empty())? };
        Some(match &self.term_kind {
            TermKind::Text { language } => match tag(item.node, language.as_ref()) {
                Some(tag) => Literal::new_language_tagged_literal_unchecked(text, tag).into(),
                None => Literal::new_simple_literal(text).into(),
            },
            TermKind::Typed(datatype) => Literal::new_typed_literal(text, datatype.clone()).into(),
            TermKind::Vcard => Literal::new_simple_literal(full_name(text).unwrap_or(text)).into(),
            TermKind::Iri => is_iri(text).then(|| NamedNode::new_unchecked(text))?.into(),
            TermKind::Prefixed(prefix) => {
                let iri = format!("{}{}", prefix.as_str(), utf8_percent_encode(text, ESCAPED));
                NamedNode::new_unchecked(iri).into()
            }
            TermKind::Blank => {
                let codes: Vec<_> = text.chars().map(|c| u32::from(c).to_string()).collect();
                BlankNode::new_unchecked(format!("v{}", codes.join("_"))).into()
            }
        })
    }
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}

pub(crate) fn is_iri(text: &str) -> bool {
    SCHEME.is_match(text) && !NOT_IN_IRI.is_match(text)
}

fn tag(node: Node<'_, '_>, language: Option<&Path>) -> Option<String> {
    let own = language.and_then(|path| path.select([node]).first().map(Item::text));
    let inherited = || node.ancestors().find_map(|node| node.attribute((NS_XML_URI, "lang")));
    let tag = trim(own.as_deref().or_else(inherited)?).to_ascii_lowercase().replace('_', "-");
    TAG.is_match(&tag).then_some(tag)
}

fn full_name(vcard: &str) -> Option<&str> {
    let lines = vcard.split(['\r', '\n']).map(trim);
    let mut names = lines.filter_map(|line| Some(trim(&line[FULL_NAME.find(line)?.end()..])));
    names.find(|name| !name.is_empty())
}

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}
