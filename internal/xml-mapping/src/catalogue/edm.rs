//! The Europeana Data Model as Dublin Core.
//!
//! EDM spreads one object over several resources. This gathers their statements on the object, in
//! addition to the graph as it was written:
//!
//! ```text
//! :proxy ore:proxyFor :cho ; dcterms:created "1903" ; dc:creator :agent .
//! :agent skos:prefLabel "Boim, Solomon" .
//! :aggregation edm:aggregatedCHO :cho ; edm:isShownAt <https://museum.example/1> .
//!
//! :cho dcterms:created "1903" ; dc:date "1903" ; dc:creator :agent, "Boim, Solomon" ;
//!     dc:identifier "https://museum.example/1" .
//! ```

use std::collections::HashMap;

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{Literal, NamedNode, NamedOrBlankNode, Term, TermRef, Triple};
use qel_model::vocab::{DC, DCTERMS};

const EDM: &str = "http://www.europeana.eu/schemas/edm/";
const PROXY_FOR: &str = "http://www.openarchives.org/ore/terms/proxyFor";
const LABELS: [&str; 3] = [
    "http://www.w3.org/2004/02/skos/core#prefLabel",
    "http://dp.la/about/map/providedLabel",
    "http://xmlns.com/foaf/0.1/name",
];

/// Each element of Dublin Core, with the terms that refine it.
const REFINEMENTS: [(&str, &[&str]); 15] = [
    ("title", &["alternative"]),
    ("creator", &[]),
    ("subject", &[]),
    ("description", &["abstract", "tableOfContents"]),
    ("publisher", &[]),
    ("contributor", &[]),
    (
        "date",
        &[
            "created",
            "issued",
            "available",
            "modified",
            "valid",
            "dateAccepted",
            "dateCopyrighted",
            "dateSubmitted",
        ],
    ),
    ("type", &[]),
    ("format", &["extent", "medium"]),
    ("identifier", &["bibliographicCitation"]),
    ("source", &[]),
    ("language", &[]),
    (
        "relation",
        &[
            "isPartOf",
            "hasPart",
            "isVersionOf",
            "hasVersion",
            "isFormatOf",
            "hasFormat",
            "references",
            "isReferencedBy",
            "replaces",
            "isReplacedBy",
            "requires",
            "isRequiredBy",
            "conformsTo",
        ],
    ),
    ("coverage", &["spatial", "temporal"]),
    ("rights", &["license", "accessRights"]),
];

/// Adds to `triples` if they are EDM, and then returns their first cultural heritage object.
pub(super) fn add_dublin_core(triples: &mut Vec<Triple>) -> Option<NamedOrBlankNode> {
    // The object that each resource describes.
    let mut objects = HashMap::<&NamedOrBlankNode, NamedOrBlankNode>::new();
    let mut labels = HashMap::<TermRef<'_>, Vec<&Term>>::new();
    let mut first = None;
    for Triple { subject, predicate, object } in triples.iter() {
        let is_object = *predicate == rdf::TYPE
            && matches!(object, Term::NamedNode(class) if class.as_str().strip_prefix(EDM) == Some("ProvidedCHO"));
        let points_to_object = predicate.as_str() == PROXY_FOR
            || predicate.as_str().strip_prefix(EDM) == Some("aggregatedCHO");
        let described =
            NamedOrBlankNode::try_from(object.clone()).ok().filter(|_| points_to_object);
        if let Some(described) = described.or_else(|| is_object.then(|| subject.clone())) {
            first.get_or_insert_with(|| described.clone());
            objects.insert(subject, described);
        } else if LABELS.contains(&predicate.as_str()) {
            labels.entry(subject.as_ref().into()).or_default().push(object);
        }
    }
    let described: std::collections::HashSet<_> = objects.values().collect();
    let mut added = Vec::new();
    for Triple { subject, predicate, object } in triples.iter() {
        let Some(described) = objects.get(subject).or(described.get(subject).copied()) else {
            continue;
        };
        let mut add = |property: NamedNode, value: Term| {
            added.push(Triple::new(described.clone(), property, value))
        };
        let Some(element) = element_for(predicate.as_str()) else { continue };
        let element = NamedNode::new_unchecked(format!("{DC}{element}"));
        match object {
            Term::NamedNode(link) if predicate.as_str().starts_with(EDM) => {
                add(element, Literal::new_simple_literal(link.as_str()).into());
            }
            _ => {
                let names = labels.get(&object.as_ref()).into_iter().flatten().copied();
                names.chain([object]).for_each(|value| add(element.clone(), value.clone()));
                add(predicate.clone(), object.clone());
            }
        }
    }
    triples.append(&mut added);
    first
}

/// The element of Dublin Core that `property` is, or refines.
fn element_for(property: &str) -> Option<&'static str> {
    match property.strip_prefix(EDM) {
        Some("isShownAt" | "isShownBy") => return Some("identifier"),
        Some("rights") => return Some("rights"),
        Some("type" | "hasType") => return Some("type"),
        _ => {}
    }
    let name = property.strip_prefix(DC).or_else(|| property.strip_prefix(DCTERMS))?;
    let found =
        REFINEMENTS.iter().find(|(element, terms)| *element == name || terms.contains(&name));
    found.map(|(element, _)| *element)
}
