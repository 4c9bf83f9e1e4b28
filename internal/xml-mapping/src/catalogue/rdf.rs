//! RDF/XML inside a record, read as RDF.

use std::collections::{HashMap, HashSet};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use qel_formats::decode;
use qel_formats::rdf::rdf_xml;
use qel_model::oxrdf::{BlankNode, NamedOrBlankNode, Term, Triple};
use qel_model::{Limits, vocab};
use roxmltree::{NS_XML_URI, Node};

use super::edm;
use super::envelope::{escape_attribute, namespace_declarations};
use crate::value::language_tag;

const NOT_IN_IRI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

pub(super) struct Graph {
    pub(super) triples: Vec<Triple>,
    /// What the record is about.
    pub(super) topic: Option<NamedOrBlankNode>,
}

/// Whether `element` starts RDF/XML.
pub(super) fn is_root(element: Node<'_, '_>) -> bool {
    element.has_tag_name((vocab::RDF, "RDF"))
}

/// The graph in `root`. The labels of its blank nodes start with `blank_prefix`.
pub(super) fn read(
    root: Node<'_, '_>,
    base: &str,
    blank_prefix: &str,
    limits: Limits,
) -> Result<Graph, decode::Error> {
    let (mut triples, mut numbers) = (Vec::new(), HashMap::new());
    // The parser's labels are random, and a record must have the same each time that it is read.
    let mut relabel = |node: &mut BlankNode| {
        let next = numbers.len();
        *node = BlankNode::new_unchecked(format!(
            "{blank_prefix}_{}",
            numbers.entry(node.clone()).or_insert(next)
        ));
    };
    rdf_xml::parse_str(&standalone(root), limits, base, |mut triple, _| {
        if let NamedOrBlankNode::BlankNode(node) = &mut triple.subject {
            relabel(node);
        }
        if let Term::BlankNode(node) = &mut triple.object {
            relabel(node);
        }
        triples.push(triple);
        Ok(())
    })?;
    let topic = edm::add_dublin_core(&mut triples).or_else(|| topic(&triples));
    Ok(Graph { triples, topic })
}

/// The first subject with a title that nothing points to, or the nearest to that.
fn topic(triples: &[Triple]) -> Option<NamedOrBlankNode> {
    let objects: HashSet<_> = triples.iter().map(|triple| triple.object.as_ref()).collect();
    let rank = |triple: &&Triple| {
        (
            !triple.predicate.as_str().ends_with("/title"),
            objects.contains(&triple.subject.as_ref().into()),
        )
    };
    triples.iter().min_by_key(rank).map(|triple| triple.subject.clone())
}

/// The text of `root` as a document of its own, without what catalogues send and RDF/XML forbids:
/// spaces in IRIs, language tags such as `en_US`, names without a namespace, and attributes on a
/// literal, in which Europeana says how it was made.
fn standalone(root: Node<'_, '_>) -> String {
    let input = root.document().input_text();
    let name =
        input[root.range().start + 1..].split(['>', '/', ' ', '\n']).next().unwrap_or_default();
    let mut text = format!("<{name}{}", namespace_declarations(root));
    if root.default_namespace().is_none() {
        text += " xmlns=\"urn:qel:undeclared:\"";
    }
    for inherited in ["base", "lang"] {
        let value = root.ancestors().find_map(|node| node.attribute((NS_XML_URI, inherited)));
        let value = value.and_then(|it| {
            if inherited == "lang" { language_tag(it) } else { Some(it.to_owned()) }
        });
        text.extend(
            value.map(|value| format!(" xml:{inherited}=\"{}\"", escape_attribute(&value))),
        );
    }
    text.push('>');
    let (Some(first), Some(last)) = (root.first_element_child(), root.last_element_child()) else {
        return format!("{text}</{name}>");
    };
    let mut copied = first.range().start;
    for (node, attribute) in
        root.descendants().skip(1).flat_map(|node| node.attributes().map(move |it| (node, it)))
    {
        let value = attribute.value();
        let has_text = node.first_element_child().is_none()
            && node.text().is_some_and(|it| !it.trim().is_empty());
        if has_text && !matches!(attribute.namespace(), Some(vocab::RDF | NS_XML_URI)) {
            text += &input[copied..attribute.range().start];
            copied = attribute.range().end;
            continue;
        }
        let repaired = match (attribute.namespace(), attribute.name()) {
            (Some(vocab::RDF), "about" | "resource") => {
                let escape = |c: char| {
                    if c.is_ascii() {
                        utf8_percent_encode(&c.to_string(), NOT_IN_IRI).to_string()
                    } else {
                        c.into()
                    }
                };
                value.trim().chars().map(escape).collect()
            }
            (Some(NS_XML_URI), "lang") => language_tag(value).unwrap_or_default(),
            _ => continue,
        };
        if repaired != value {
            let range = attribute.range_value();
            text.extend([&input[copied..range.start], &escape_attribute(&repaired)]);
            copied = range.end;
        }
    }
    format!("{text}{}</{name}>", &input[copied..last.range().end])
}
