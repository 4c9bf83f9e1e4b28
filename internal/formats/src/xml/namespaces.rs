//! The namespaces in force, and the usual ones of prefixes that a document forgot to declare.

use qel_model::vocab;

/// A record that was cut out of a larger document has often lost these.
const USUAL: [(&str, &str); 15] = [
    ("dc", vocab::DC),
    ("dcterms", vocab::DCTERMS),
    ("dct", vocab::DCTERMS),
    ("rdf", vocab::RDF),
    ("rdfs", vocab::RDFS),
    ("owl", vocab::OWL),
    ("skos", vocab::SKOS),
    ("xsi", "http://www.w3.org/2001/XMLSchema-instance"),
    ("xlink", "http://www.w3.org/1999/xlink"),
    ("oai_dc", "http://www.openarchives.org/OAI/2.0/oai_dc/"),
    ("edm", "http://www.europeana.eu/schemas/edm/"),
    ("ore", "http://www.openarchives.org/ore/terms/"),
    ("dpla", "http://dp.la/about/map/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("prov", "http://www.w3.org/ns/prov#"),
];

/// The namespace to assume for an undeclared `prefix`.
pub(super) fn assumed(prefix: &str) -> String {
    let usual = USUAL.iter().find(|(known, _)| *known == prefix);
    usual.map_or_else(
        || format!("urn:qel:undeclared:{prefix}:"),
        |(_, namespace)| (*namespace).to_owned(),
    )
}

/// The well-known namespace that `written` is, but for a missing `/` or `#` at its end.
pub(super) fn completed(written: &str) -> Option<&'static str> {
    USUAL
        .iter()
        .map(|(_, namespace)| *namespace)
        .find(|known| known.strip_suffix(['/', '#']) == Some(written))
}

/// The declarations of the open elements: the depth, the prefix and the namespace.
#[derive(Default)]
pub(crate) struct Namespaces(Vec<(usize, String, String)>);

impl Namespaces {
    /// Takes the declarations of a start tag, and forgets those of the elements that have ended.
    pub(crate) fn enter(&mut self, tag: &[(String, String)], depth: usize) {
        self.0.truncate(self.0.partition_point(|(declared, ..)| *declared < depth));
        let declaration = |(name, value): &(String, String)| {
            Some((depth, declared_prefix(name)?.to_owned(), value.clone()))
        };
        self.0.extend(tag.iter().filter_map(declaration));
    }

    pub(crate) fn declare(&mut self, prefix: &str, namespace: &str, depth: usize) {
        self.0.push((depth, prefix.to_owned(), namespace.to_owned()));
    }

    /// The namespace of `prefix`, which is empty if there is none.
    pub(crate) fn get(&self, prefix: &str) -> &str {
        self.0
            .iter()
            .rfind(|(_, declared, _)| declared == prefix)
            .map_or("", |(.., namespace)| namespace)
    }
}

pub(crate) fn declared_prefix(attribute: &str) -> Option<&str> {
    if attribute == "xmlns" { Some("") } else { attribute.strip_prefix("xmlns:") }
}
