//! Describes a provider in the terms of QEL Schema 1.0.

use qel_model::{Capabilities, Feature, Level, Support, vocab};

use crate::markup;

/// Writes `capabilities` as a `qel:QELImplementation`.
///
/// It claims nothing that is not exact: the schema has no term for an inexact built-in, or for a
/// provider of single triple patterns.
pub fn write_capabilities(capabilities: &Capabilities) -> String {
    let exact = capabilities.builtins.iter().filter(|(_, support)| **support == Support::Exact);
    let claims = [
        complexity(capabilities.level).map(|class| ("supportsComplexity", class)),
        capabilities.outer_join_level.map(|level| {
            ("supportsOuterJoinComplexity", complexity(level).unwrap_or("RulelessQueries"))
        }),
    ];
    let builtins = exact.map(|(builtin, _)| ("supportsBuiltin", builtin.name()));
    let (rdf, qel, xsd) = (vocab::RDF, vocab::QEL, vocab::XSD);
    let lines: String = claims
        .into_iter()
        .flatten()
        .chain(builtins)
        .map(|(property, value)| format!("    <qel:{property} rdf:resource=\"{qel}{value}\"/>\n"))
        .collect();
    let (declaration, negation) = (markup::DECLARATION, capabilities.has(Feature::Negation));
    format!(
        r#"{declaration}<rdf:RDF xmlns:rdf="{rdf}" xmlns:qel="{qel}">
  <qel:QELImplementation>
{lines}    <qel:supportsNegation rdf:datatype="{xsd}boolean">{negation}</qel:supportsNegation>
  </qel:QELImplementation>
</rdf:RDF>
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
