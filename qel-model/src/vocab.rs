//! The namespaces that QEL knows by name.

/// QEL's own vocabulary.
pub const QEL: &str = "http://www.edutella.org/qel#";
/// Edutella's earlier vocabulary, which also holds the property annotations.
pub const EDU: &str = "http://www.edutella.org/edutella#";
/// RDF.
pub const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// RDF Schema.
pub const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";
/// XML Schema datatypes.
pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// OWL.
pub const OWL: &str = "http://www.w3.org/2002/07/owl#";
/// Dublin Core elements.
pub const DC: &str = "http://purl.org/dc/elements/1.1/";
/// Dublin Core terms.
pub const DCTERMS: &str = "http://purl.org/dc/terms/";
/// SKOS.
pub const SKOS: &str = "http://www.w3.org/2004/02/skos/core#";

/// The graph of the statements that were written to a store without one.
pub const DEFAULT_GRAPH: &str = "http://www.edutella.org/qel#defaultSource";

/// Stands for an unbound variable of SPARQL where null would not do, because it has to be joined on.
#[doc(hidden)]
pub const UNBOUND: oxrdf::NamedNodeRef<'_> =
    oxrdf::NamedNodeRef::new_unchecked("http://www.edutella.org/qel#nothing");

/// The local names of the property annotations in [`EDU`].
pub const ANNOTATIONS: [&str; 3] =
    ["transitive_closure_of", "inherited_version_of", "reflexive_version_of"];

/// A regular expression for the IRIs that have a [`member_index`]. It has no backslash, so it can
/// stand in a string of any query language.
pub const MEMBER_PATTERN: &str = "^http://www[.]w3[.]org/1999/02/22-rdf-syntax-ns#_[1-9][0-9]*$";

/// The `n` of a container membership property `rdf:_n`, as its digits.
pub fn member_index(iri: &str) -> Option<&str> {
    let digits = iri.strip_prefix(RDF)?.strip_prefix('_')?;
    (!digits.is_empty()
        && !digits.starts_with('0')
        && digits.bytes().all(|byte| byte.is_ascii_digit()))
    .then_some(digits)
}
