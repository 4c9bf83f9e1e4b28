//! A mapping as XQuery 3.1. A term there is a string, spelled as an [`EncodedTerm`](qel_model::EncodedTerm).
//!
//! A rule for `book` with the field `dc:title` at `title` becomes, in short:
//!
//! ```text
//! for $record in collection()//*:book
//! let $subject := ...
//! return $record/*:title ! [$subject, '<http://purl.org/dc/elements/1.1/title>', '"' || . || '"']
//! ```

use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{NamedNode, NamedNodeRef};

use crate::Mapping;
use crate::mapping::RecordRule;
use crate::path::{Condition, Name, Path, Predicate, Step};
use crate::value::{Part, Substring, TermKind, Value};

/// The declarations that the expressions of this module call.
pub const FUNCTIONS: &str = include_str!("functions.xq");

/// An expression for the triples with `property`, or for all, as arrays. A triple may come twice.
///
/// `documents` is an expression for the documents. `unnamed` gives the term for a `$record`
/// whose subject the mapping does not find.
pub fn triples(
    mapping: &Mapping,
    property: Option<NamedNodeRef<'_>>,
    documents: &str,
    unnamed: &str,
) -> String {
    // Each path costs a pass over the documents, and they have few of the built-in formats.
    let records = |one: &Path| match one.steps.first().map(|step| &step.names[..]) {
        Some(names @ [_, ..]) if mapping.is_built_in => {
            let names = list(names.iter().map(|name| string(&name.local)), ", ");
            format!("(if ($names = ({names})) then {documents}//{} else ())", path(one))
        }
        _ => format!("{documents}//{}", path(one)),
    };
    let of_rule = |rule: &RecordRule| {
        let values = values(rule, property);
        let subjects: Vec<_> = rule.subject.iter().map(terms).chain([unnamed.to_owned()]).collect();
        (!values.is_empty()).then(|| {
            format!(
                "\n  for $record in ({})\n  let $subject := head((\n    {}))\n  return (\n    {})",
                list(rule.paths.iter().map(records), " | "),
                subjects.join(",\n    "),
                values.join(",\n    ")
            )
        })
    };
    let rules = list(mapping.rules.iter().filter_map(of_rule), ",");
    format!("(let $names := distinct-values({documents}//*/local-name()) return ({rules}))")
}

/// Whether `text` is made of characters that XML and XQuery have.
pub fn is_xml_text(text: &str) -> bool {
    let is_forbidden = |c| matches!(c, '\0'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    text.chars().all(|c| !is_forbidden(c) || matches!(c, '\t' | '\n' | '\r'))
}

/// `text` as a string literal. It is a syntax error unless [`is_xml_text`] holds.
pub fn string(text: &str) -> String {
    let mut literal = String::from("'");
    for c in text.chars() {
        match c {
            '\'' => literal += "''",
            '&' => literal += "&amp;",
            // A parser would turn other line ends into line feeds.
            _ if c.is_control() || c == '\u{2028}' => literal += &format!("&#{};", u32::from(c)),
            _ => literal.push(c),
        }
    }
    literal + "'"
}

fn values(rule: &RecordRule, wanted: Option<NamedNodeRef<'_>>) -> Vec<String> {
    let is_wanted = |property| wanted.is_none_or(|wanted| wanted == property);
    let class = rule.class.iter().map(|class| (rdf::TYPE, iri(class.as_ref())));
    let fields = rule.fields.iter().map(|(property, value)| (property.as_ref(), terms(value)));
    (class.chain(fields).filter(|&(property, _)| is_wanted(property)))
        .map(|(property, terms)| format!("{terms} ! [$subject, {}, .]", iri(property)))
        .collect()
}

fn terms(value: &Value) -> String {
    let literal = |text: &str| format!("'\"' || {text} || '\"'");
    let term = match &value.term_kind {
        TermKind::Text { language } => {
            // The path starts from the element, also when the value is one of its attributes.
            let start = if value.path.attribute.is_some() { "$node/.." } else { "$node" };
            let own = language.as_ref().map_or("()".into(), |own| format!("{start}/{}", path(own)));
            format!("{} || local:tag($node, {own})", literal("$text"))
        }
        TermKind::Typed(datatype) if *datatype == xsd::STRING => literal("$text"),
        TermKind::Typed(datatype) => {
            format!("{} || {}", literal("$text"), string(&format!("^^{datatype}")))
        }
        TermKind::Vcard => literal("local:full-name($text)"),
        TermKind::Iri => "local:iri($text)".to_owned(),
        TermKind::Prefixed(prefix) => prefixed(prefix),
        TermKind::Blank => "'_:v' || string-join(string-to-codepoints($text), '_')".to_owned(),
        TermKind::Local => "()".to_owned(),
    };
    let filter = if value.verbatim { "" } else { " where $text != ''" };
    format!(
        "(for $node in $record/{} for $text in {}{filter} return {term})",
        path(&value.path),
        text(value)
    )
}

/// An expression for the text of `$node` after the steps of `value`, which may leave none.
fn text(value: &Value) -> String {
    let part = |Part { path: own, separator }: &Part| {
        format!("$node/{} ! [{}, local:trim(.)]", path(own), string(separator))
    };
    let mut text = match &value.parts[..] {
        [] => "string($node)".to_owned(),
        parts => format!("local:join(({}))", list(parts.iter().map(part), ", ")),
    };
    if let Some(Substring { start, length }) = value.substring {
        text = format!("substring({text}, {}, {length})", u64::from(start) + 1);
    }
    if value.normalizes {
        text = format!("local:normalize({text})");
    }
    if !value.verbatim {
        text = format!("local:trim({text})");
    }
    if let Some(pattern) = &value.pattern {
        text = format!(
            "(analyze-string({text}, {})/*:match[1] ! string(.))",
            string(pattern.as_str())
        );
    }
    if !value.lookup.is_empty() {
        let entries =
            value.lookup.iter().map(|(key, value)| format!("{}: {}", string(key), string(value)));
        text = format!("({text} ! map {{ {} }}(.))", list(entries, ", "));
    }
    if value.strips_punctuation {
        text = format!("({text} ! local:strip-punctuation(.))");
    }
    text
}

fn prefixed(prefix: &NamedNode) -> String {
    let start = string(&format!("<{}", prefix.as_str()));
    format!("{start} || replace(encode-for-uri($text), '%2F', '/') || '>'")
}

fn iri(iri: NamedNodeRef<'_>) -> String {
    string(&iri.to_string())
}

fn path(path: &Path) -> String {
    let attribute = path.attribute.iter().map(|attribute| format!("@{}", name(attribute, "")));
    let text = list(path.steps.iter().map(step).chain(attribute), "/");
    if text.is_empty() { ".".to_owned() } else { text }
}

fn step(step: &Step) -> String {
    let axis = step.axis.prefix();
    let names = list(step.names.iter().map(|one| format!("{axis}{}", name(one, "*:"))), " | ");
    let predicates = list(step.predicates.iter().map(predicate), "");
    match step.names.len() {
        0 => format!("{axis}*{predicates}"),
        1 => format!("{names}{predicates}"),
        _ => format!("({names}){predicates}"),
    }
}

fn predicate(predicate: &Predicate) -> String {
    let path = path(&predicate.path);
    let condition = match &predicate.condition {
        Condition::Exists => path,
        Condition::OneOf(texts) => {
            format!(
                "{path} ! local:trim(.) = ({})",
                list(texts.iter().map(|text| string(text)), ", ")
            )
        }
        Condition::Matches(regex) => {
            format!("{path} ! matches(local:trim(.), {}, 'i') = true()", string(regex.as_str()))
        }
    };
    if predicate.negated { format!("[not({condition})]") } else { format!("[{condition}]") }
}

fn name(name: &Name, without_namespace: &str) -> String {
    match &name.namespace {
        // It is an IRI, and so holds no brace.
        Some(namespace) => format!("Q{{{}}}{}", namespace.replace('&', "&amp;"), name.local),
        None => format!("{without_namespace}{}", name.local),
    }
}

fn list(items: impl Iterator<Item = String>, separator: &str) -> String {
    items.collect::<Vec<_>>().join(separator)
}
