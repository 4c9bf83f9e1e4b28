//! Describes a provider in the terms of QEL Schema 1.0.

use qel_model::{Capabilities, Feature, Level, Support, vocab};

use qel_formats::markup;

/// Writes each provider's name and capabilities as a `qel:QELImplementation`.
///
/// It claims nothing that is not exact: the schema has no term for an inexact built-in, or for a
/// provider of single triple patterns.
pub fn write_capabilities<'a>(
    providers: impl IntoIterator<Item = (&'a str, Capabilities)>,
) -> String {
    let (declaration, rdf, rdfs, qel) = (markup::DECLARATION, vocab::RDF, vocab::RDFS, vocab::QEL);
    let described: String =
        providers.into_iter().map(|(name, can)| implementation(name, &can)).collect();
    format!(
        r#"{declaration}<rdf:RDF xmlns:rdf="{rdf}" xmlns:rdfs="{rdfs}" xmlns:qel="{qel}">
{described}</rdf:RDF>
"#
    )
}

fn implementation(name: &str, capabilities: &Capabilities) -> String {
    let exact = capabilities.builtins.iter().filter(|(_, support)| **support == Support::Exact);
    let claims = [
        complexity(capabilities.level).map(|class| ("supportsComplexity", class)),
        capabilities.outer_join_level.map(|level| {
            ("supportsOuterJoinComplexity", complexity(level).unwrap_or("RulelessQueries"))
        }),
    ];
    let builtins = exact.map(|(builtin, _)| ("supportsBuiltin", builtin.name()));
    let (qel, xsd) = (vocab::QEL, vocab::XSD);
    let lines: String = claims
        .into_iter()
        .flatten()
        .chain(builtins)
        .map(|(property, value)| format!("    <qel:{property} rdf:resource=\"{qel}{value}\"/>\n"))
        .collect();
    let (label, negation) = (quick_xml::escape::escape(name), capabilities.has(Feature::Negation));
    format!(
        r#"  <qel:QELImplementation>
    <rdfs:label>{label}</rdfs:label>
{lines}    <qel:supportsNegation rdf:datatype="{xsd}boolean">{negation}</qel:supportsNegation>
  </qel:QELImplementation>
"#
    )
}

fn complexity(level: Level) -> Option<&'static str> {
    match level {
        Level::Pattern => None,
        Level::Conjunctive => Some("ConjunctiveQueries"),
        Level::Disjunctive | Level::Relational => Some("DisjunctiveQueries"),
        Level::LinearRecursive => Some("LinearRecursiveQueries"),
        Level::Recursive => Some("GeneralRecursiveQueries"),
    }
}
