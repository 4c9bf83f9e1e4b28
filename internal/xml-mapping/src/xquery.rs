//! A mapping as XQuery 3.1. A term there is a string, spelled as an [`EncodedTerm`](qel_model::EncodedTerm).

use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{NamedNode, NamedNodeRef};

use crate::Mapping;
use crate::mapping::Kind;
use crate::path::{Name, Path, Step, Test};
use crate::value::{Form, Value};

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
    let of_kind = |kind: &Kind| {
        let values = values(kind, property);
        let subjects: Vec<_> = kind.subject.iter().map(terms).chain([unnamed.to_owned()]).collect();
        (!values.is_empty()).then(|| {
            format!(
                "\n  for $record in {documents}//{}\n  let $subject := head((\n    {}))\n  return (\n    {})",
                path(&kind.path),
                subjects.join(",\n    "),
                values.join(",\n    ")
            )
        })
    };
    format!("({})", list(mapping.kinds.iter().filter_map(of_kind), ","))
}

/// Whether `text` is made of characters that XML and XQuery have.
pub fn can_spell(text: &str) -> bool {
    let is_forbidden = |c| matches!(c, '\0'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    text.chars().all(|c| !is_forbidden(c) || matches!(c, '\t' | '\n' | '\r'))
}

/// `text` as a string literal. It is a syntax error unless [`can_spell`] holds.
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

fn values(kind: &Kind, wanted: Option<NamedNodeRef<'_>>) -> Vec<String> {
    let is_wanted = |property| wanted.is_none_or(|wanted| wanted == property);
    let class = kind.class.iter().map(|class| (rdf::TYPE, iri(class.as_ref())));
    let fields = kind.fields.iter().map(|(property, value)| (property.as_ref(), terms(value)));
    (class.chain(fields).filter(|&(property, _)| is_wanted(property)))
        .map(|(property, terms)| format!("{terms} ! [$subject, {}, .]", iri(property)))
        .collect()
}

fn terms(value: &Value) -> String {
    let literal = |text: &str| format!("'\"' || {text} || '\"'");
    let term = match &value.form {
        Form::Text { language } => {
            // The path starts from the element, also when the value is one of its attributes.
            let start = if value.path.attribute.is_some() { "$node/.." } else { "$node" };
            let own = language.as_ref().map_or("()".into(), |own| format!("{start}/{}", path(own)));
            format!("{} || local:tag($node, {own})", literal("$text"))
        }
        Form::Typed(datatype) if *datatype == xsd::STRING => literal("$text"),
        Form::Typed(datatype) => {
            format!("{} || {}", literal("$text"), string(&format!("^^{datatype}")))
        }
        Form::Vcard => literal("local:full-name($text)"),
        Form::Iri => "local:iri($text)".to_owned(),
        Form::Prefixed(prefix) => prefixed(prefix),
        Form::Blank => "'_:v' || string-join(string-to-codepoints($text), '_')".to_owned(),
    };
    let text = if value.verbatim { "string($node)" } else { "local:trim($node) where $text != ''" };
    format!("(for $node in $record/{} let $text := {text} return {term})", path(&value.path))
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
    let axis = if step.upwards { "ancestor::" } else { "" };
    let names = list(step.names.iter().map(|one| format!("{axis}{}", name(one, "*:"))), " | ");
    let tests = list(step.tests.iter().map(test), "");
    match step.names.len() {
        0 => format!("{axis}*{tests}"),
        1 => format!("{names}{tests}"),
        _ => format!("({names}){tests}"),
    }
}

fn test(test: &Test) -> String {
    let mut condition = path(&test.path);
    if !test.texts.is_empty() {
        let texts = list(test.texts.iter().map(|text| string(text)), ", ");
        condition = format!("{condition} ! local:trim(.) = ({texts})");
    }
    if test.negated { format!("[not({condition})]") } else { format!("[{condition}]") }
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
