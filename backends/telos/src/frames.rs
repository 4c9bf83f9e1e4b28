//! RDF as O-Telos frames.
//!
//! A triple is an attribute of its subject. Its category is named after the property, for patterns
//! that name one. For the others it is also a `statement`, and has an `rdfProperty` of its own.

use std::collections::{BTreeMap, BTreeSet};

use qel_backend::model::EncodedTerm;
use qel_backend::model::oxrdf::vocab::rdf;

use crate::names;

/// The version of this mapping. A database holds it as an instance of `RdfMapping`.
pub(crate) const VERSION: u32 = 1;

/// It has no `Class!attribute`, which ConceptBase cannot resolve in a hypothesis.
pub(crate) const SCHEMA: &str = "\
RdfMapping in Class end
RdfTerm in Class with attribute statement: RdfTerm; part: String end
Proposition with attribute rdfProperty: RdfTerm end
";

/// Subject, property and object, as encoded terms.
pub(crate) type Triple = [String; 3];

/// The objects and categories that some frames or formulas name. ConceptBase refuses unknown ones.
#[derive(Debug, Default)]
pub(crate) struct Vocabulary {
    /// The encoded term behind each name.
    pub(crate) terms: BTreeMap<String, String>,
    categories: BTreeSet<String>,
}

impl Vocabulary {
    pub(crate) fn object(&mut self, term: EncodedTerm<'_>) -> String {
        let name = names::name(term);
        self.terms.entry(name.clone()).or_insert_with(|| term.as_str().to_owned());
        name
    }

    pub(crate) fn category(&mut self, property: EncodedTerm<'_>) -> String {
        let name = names::name(property);
        self.categories.insert(name.clone());
        name
    }

    /// The frames that declare it all, the schema first. Telling them again changes nothing.
    pub(crate) fn frames(&self) -> String {
        let mut frames = SCHEMA.to_owned();
        for category in &self.categories {
            frames.push_str(&format!("RdfTerm with attribute {category}: RdfTerm end\n"));
        }
        for (name, term) in &self.terms {
            frames.push_str(&format!("{name} in RdfTerm"));
            if names::is_long(name) {
                let parts = names::parts(EncodedTerm::new_unchecked(term)).into_iter().enumerate();
                let parts: Vec<_> =
                    parts.map(|(index, part)| format!("p{index}: {part}")).collect();
                frames.push_str(&format!(" with part {}", parts.join("; ")));
            }
            frames.push_str(" end\n");
        }
        frames
    }

    /// The frames that state `triple` when they are told, and retract it when they are untold.
    pub(crate) fn statement(&mut self, triple: &Triple) -> String {
        let terms = triple.each_ref().map(|term| EncodedTerm::new_unchecked(term));
        let [subject, property, object] = terms.map(|term| self.object(term));
        let category = self.category(terms[1]);
        // The same triple always has the same label, which makes loading idempotent.
        let label = format!("s{}", names::hash(&[&property, &object]));
        let is_typing = terms[1].text() == Some(rdf::TYPE.as_str()) && terms[2].is_iri();
        let class = if is_typing { format!(" in {object}") } else { String::new() };
        format!(
            "{subject}{class} with {category}, statement {label}: {object} end\n\
             {subject}!{label} with rdfProperty iri: {property} end\n"
        )
    }
}
