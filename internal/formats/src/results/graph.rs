//! Rows of subject, property and object, as an RDF graph.

use std::collections::BTreeMap;

use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{NamedOrBlankNodeRef, TermRef, TripleRef};
use qel_model::{Prefixes, Row, RowBatch, vocab};
use serde_json::json;

use super::{Encoder, Error};
use crate::constants::Constants;
use crate::{escape, markup};

pub(super) struct NTriples;

impl Encoder for NTriples {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            triple(row)?;
            for term in row.cells().flatten() {
                escape::n_triples(term, out);
                out.push(' ');
            }
            out.push_str(".\n");
        }
        Ok(())
    }
}

/// Declares each prefix before the batch that first uses it.
pub(super) struct Turtle(Constants);

impl Turtle {
    pub(super) fn new(prefixes: Prefixes) -> Self {
        Self(Constants::new(prefixes))
    }

    fn property(&mut self, triple: &TripleRef<'_>) -> String {
        if triple.predicate == rdf::TYPE {
            "a".to_owned()
        } else {
            self.0.iri(triple.predicate.as_str())
        }
    }
}

impl Encoder for Turtle {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        let mut statements = String::new();
        for about in triples(batch)?.chunk_by(|a, b| a.subject == b.subject) {
            let mut separator = format!("\n{} ", self.0.term(about[0].subject.into()));
            for same in about.chunk_by(|a, b| a.predicate == b.predicate) {
                let objects: Vec<_> = same.iter().map(|it| self.0.term(it.object)).collect();
                statements.extend([&separator, &self.property(&same[0]), " ", &objects.join(", ")]);
                " ;\n    ".clone_into(&mut separator);
            }
            statements.push_str(" .\n");
        }
        out.extend([self.0.declarations([]), statements]);
        Ok(())
    }
}

/// The expanded form, which needs no context, with one node on a line.
pub(super) struct JsonLd {
    separator: &'static str,
}

impl JsonLd {
    pub(super) fn begin(out: &mut String) -> Self {
        out.push('[');
        Self { separator: "\n" }
    }

    fn value(term: TermRef<'_>) -> serde_json::Value {
        match term {
            TermRef::NamedNode(iri) => json!({ "@id": iri.as_str() }),
            TermRef::BlankNode(node) => json!({ "@id": node.to_string() }),
            TermRef::Literal(literal) => match literal.language() {
                Some(tag) => json!({ "@value": literal.value(), "@language": tag }),
                None if literal.datatype() == xsd::STRING => json!({ "@value": literal.value() }),
                None => json!({ "@value": literal.value(), "@type": literal.datatype().as_str() }),
            },
        }
    }
}

impl Encoder for JsonLd {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for about in triples(batch)?.chunk_by(|a, b| a.subject == b.subject) {
            let mut values = BTreeMap::<_, Vec<_>>::new();
            for triple in about {
                let value = Self::value(triple.object);
                match value.get("@id").filter(|_| triple.predicate == rdf::TYPE) {
                    Some(class) => values.entry("@type").or_default().push(class.clone()),
                    None => values.entry(triple.predicate.as_str()).or_default().push(value),
                }
            }
            let mut node = Self::value(about[0].subject.into());
            values.into_iter().for_each(|(key, values)| node[key] = values.into());
            out.extend([std::mem::replace(&mut self.separator, ",\n"), &node.to_string()]);
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("\n]\n");
    }
}

pub(super) struct RdfXml {
    /// The prefixes that the root declares, with their namespaces.
    declared: Vec<(String, String)>,
}

impl RdfXml {
    /// RDF/XML reads these names in the RDF namespace as syntax, never as a property.
    const RESERVED: [&str; 12] = [
        "RDF",
        "ID",
        "about",
        "bagID",
        "parseType",
        "resource",
        "nodeID",
        "datatype",
        "li",
        "Description",
        "aboutEach",
        "aboutEachPrefix",
    ];

    pub(super) fn begin(prefixes: &Prefixes, out: &mut String) -> Result<Self, Error> {
        let usable = prefixes
            .iter()
            .filter(|&(prefix, iri)| prefix != "rdf" && markup::is_declarable(prefix, iri));
        let all = [("rdf", vocab::RDF)].into_iter().chain(usable);
        let declared: Vec<_> =
            all.map(|(prefix, iri)| (prefix.to_owned(), iri.to_owned())).collect();
        out.extend([markup::DECLARATION, "<rdf:RDF"]);
        for (prefix, namespace) in &declared {
            out.push_str("\n   ");
            markup::attribute(&format!("xmlns:{prefix}"), namespace, out)?;
        }
        out.push_str(">\n");
        Ok(Self { declared })
    }

    /// The element name for `property`, with the declaration of its namespace if it needs one.
    fn element(&self, property: &str) -> Result<String, Error> {
        let local = markup::name_at_end(property);
        let namespace = &property[..property.len() - local.len()];
        if local.is_empty() || (namespace == vocab::RDF && Self::RESERVED.contains(&local)) {
            let why = format!("RDF/XML has no element for the property <{property}> (turtle can)");
            return Err(Error::Unwritable(why));
        }
        if let Some((prefix, _)) = self.declared.iter().find(|(_, known)| known == namespace) {
            return Ok(format!("{prefix}:{local}"));
        }
        let mut element = local.to_owned();
        markup::attribute("xmlns", namespace, &mut element)?;
        Ok(element)
    }
}

impl Encoder for RdfXml {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for about in triples(batch)?.chunk_by(|a, b| a.subject == b.subject) {
            out.push_str("  <rdf:Description");
            markup::node(about[0].subject, "rdf:about", out)?;
            out.push('>');
            for triple in about {
                out.push_str("\n    ");
                markup::property(&self.element(triple.predicate.as_str())?, triple.object, out)?;
            }
            out.push_str("\n  </rdf:Description>\n");
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("</rdf:RDF>\n");
    }
}

fn triples(batch: &RowBatch) -> Result<Vec<TripleRef<'_>>, Error> {
    batch.rows().map(triple).collect()
}

fn triple(row: Row<'_>) -> Result<TripleRef<'_>, Error> {
    let term = |column| row.get(column).map(|cell| cell.decode());
    let subject = match term(0) {
        Some(TermRef::NamedNode(iri)) => Some(NamedOrBlankNodeRef::from(iri)),
        Some(TermRef::BlankNode(blank)) => Some(blank.into()),
        _ => None,
    };
    match (subject, term(1), term(2), row.cells().len()) {
        (Some(subject), Some(TermRef::NamedNode(property)), Some(object), 3) => {
            Ok(TripleRef::new(subject, property, object))
        }
        _ => Err(Error::Unwritable(format!("the row {row:?} is not an RDF triple"))),
    }
}
