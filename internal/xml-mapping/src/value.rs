//! How the text at a path becomes a term. `functions.xq` and `xquery.rs` do the same in XQuery.
//!
//! The steps, each optional, in their order:
//!
//! ```text
//! join               <a>Tides :</a><b>a primer /</b>  =>  "Tides : a primer /"
//! substring          "960123s2004    gw"              =>  "2004"
//! pattern            "0201537710 (pbk.)"              =>  "0201537710"
//! values             "a"                              =>  "Text"
//! strip-punctuation  "Tides : a primer /"             =>  "Tides : a primer"
//! ```

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::LazyLock;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use qel_model::oxrdf::{BlankNode, Literal, NamedNode, Term};
use regex::Regex;
use roxmltree::{NS_XML_URI, Node};
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use crate::path::{Item, Path};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'/');
const WHITE_SPACE: [char; 4] = [' ', '\t', '\r', '\n'];
/// MARC puts these around an article that sorting skips.
const NON_SORT_MARKS: [char; 2] = ['\u{98}', '\u{9c}'];

static SCHEME: LazyLock<Regex> = LazyLock::new(|| regex("^[A-Za-z][A-Za-z0-9+.-]*:"));
static NOT_IN_IRI: LazyLock<Regex> = LazyLock::new(|| {
    regex(r#"[\x00-\x20\x7F-\x9F<>"{}|\\^`\[\]]|%[0-9A-Fa-f]?([^0-9A-Fa-f]|$)|#.*#"#)
});
/// Leaves out `x-none`, which is how IMS says that a text has no language.
static TAG: LazyLock<Regex> = LazyLock::new(|| regex("^[a-z]{2,3}(-[a-z0-9]{1,8})*$"));
static FULL_NAME: LazyLock<Regex> = LazyLock::new(|| regex("^(FN|fn)(;[^:]*)?:"));

#[derive(Debug, Clone)]
pub(crate) struct Value {
    pub(crate) path: Path,
    /// If there are any, the text is that of these parts, and not all the text in the element.
    pub(crate) parts: Vec<Part>,
    pub(crate) substring: Option<Substring>,
    /// The text is the first match. Without a match there is no value.
    pub(crate) pattern: Option<Regex>,
    /// If it has entries, the text is looked up here. One that is missing gives no value.
    pub(crate) lookup: BTreeMap<String, String>,
    pub(crate) strips_punctuation: bool,
    /// Composes accents, and makes each run of white space one space.
    pub(crate) normalizes: bool,
    /// Keeps the white space at both ends, and an empty text.
    pub(crate) verbatim: bool,
    /// For a subject: it is a guess, to be used only if it identifies this record alone.
    pub(crate) is_guess: bool,
    pub(crate) term_kind: TermKind,
}

/// The texts at `path`, each after `separator` unless it is the value's first.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub(crate) path: Path,
    pub(crate) separator: String,
}

/// In characters, counted from 0 as MARC counts them.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Substring {
    pub(crate) start: u32,
    pub(crate) length: u32,
}

#[derive(Debug, Clone)]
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
    /// A subject that is unique only in its catalogue, which gives it an IRI. It makes no term here.
    Local,
}

impl Value {
    /// The terms in `record`. `on_read` gets each item that went into one.
    pub(crate) fn terms<'a>(
        &self,
        record: Node<'a, 'a>,
        on_read: &mut dyn FnMut(Item<'a>),
    ) -> Vec<Term> {
        let mut terms = Vec::new();
        for item in self.path.select([record]) {
            let mut parts = Vec::new();
            let Some(term) = self.text(item, &mut parts).and_then(|text| self.term(item, &text))
            else {
                continue;
            };
            terms.push(term);
            parts.into_iter().chain(self.parts.is_empty().then_some(item)).for_each(&mut *on_read);
        }
        terms
    }

    /// The first text in `record`.
    pub(crate) fn first_text(&self, record: Node<'_, '_>) -> Option<String> {
        self.path.select([record]).into_iter().find_map(|item| self.text(item, &mut Vec::new()))
    }

    /// The text of `item` after all steps. The items that were joined are added to `parts`.
    fn text<'a>(&self, item: Item<'a>, parts: &mut Vec<Item<'a>>) -> Option<String> {
        let mut whole =
            if self.parts.is_empty() { item.text() } else { self.join(item.node, parts).into() };
        if let Some(Substring { start, length }) = self.substring {
            whole = Cow::Owned(whole.chars().skip(start as usize).take(length as usize).collect());
        }
        if self.normalizes {
            whole = normalize(&whole).into();
        }
        let mut text = if self.verbatim { &whole } else { trim(&whole) };
        if let Some(pattern) = &self.pattern {
            text = pattern.find(text)?.as_str();
        }
        if !self.lookup.is_empty() {
            text = self.lookup.get(text)?;
        }
        if self.strips_punctuation {
            text = strip_punctuation(text);
        }
        (self.verbatim || !text.is_empty()).then(|| text.to_owned())
    }

    fn join<'a>(&self, element: Node<'a, 'a>, joined: &mut Vec<Item<'a>>) -> String {
        let mut all = String::new();
        for Part { path, separator } in &self.parts {
            for item in path.select([element]) {
                let text = item.text();
                if !trim(&text).is_empty() {
                    all.extend([if all.is_empty() { "" } else { separator }, trim(&text)]);
                    joined.push(item);
                }
            }
        }
        all
    }

    fn term(&self, item: Item<'_>, text: &str) -> Option<Term> {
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
            TermKind::Local => return None,
        })
    }
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(WHITE_SPACE)
}

/// Whether `text` is an absolute IRI, by a test that XQuery can make too.
pub fn is_iri(text: &str) -> bool {
    SCHEME.is_match(text) && !NOT_IN_IRI.is_match(text)
}

/// `written` as a language tag: `en_US` gives `en-us`, and `German` nothing.
pub(crate) fn language_tag(written: &str) -> Option<String> {
    let tag = trim(written).to_ascii_lowercase().replace('_', "-");
    TAG.is_match(&tag).then_some(tag)
}

fn normalize(text: &str) -> String {
    let text = text.replace(NON_SORT_MARKS, "");
    let words: Vec<_> = text.split(WHITE_SPACE).filter(|word| !word.is_empty()).collect();
    let text = words.join(" ");
    if text.is_ascii() { text } else { text.nfc().collect() }
}

/// Removes what ISBD puts between fields. A full stop stays after an initial or a short
/// abbreviation, as in `Smith, J.` and `2nd ed.`
fn strip_punctuation(text: &str) -> &str {
    let text = text.trim_end_matches([' ', '/', ':', ';', ',', '=']);
    let Some(before) = text.strip_suffix('.') else { return text };
    let word = before.chars().rev().take_while(|c| c.is_alphanumeric()).count();
    if word >= 3 || before.ends_with([')', ']']) { before } else { text }
}

fn tag(node: Node<'_, '_>, language: Option<&Path>) -> Option<String> {
    let own = language.and_then(|path| path.select([node]).first().map(Item::text));
    let inherited = || node.ancestors().find_map(|node| node.attribute((NS_XML_URI, "lang")));
    language_tag(own.as_deref().or_else(inherited)?)
}

fn full_name(vcard: &str) -> Option<&str> {
    let lines = vcard.split(['\r', '\n']).map(trim);
    let mut names = lines.filter_map(|line| Some(trim(&line[FULL_NAME.find(line)?.end()..])));
    names.find(|name| !name.is_empty())
}

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}
