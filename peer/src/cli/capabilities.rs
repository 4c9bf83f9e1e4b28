//! Capabilities, for people and as RDF.

use std::fmt::Write;

use qel_backend::Descriptor;
use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::oxrdf::{BlankNode, Literal, NamedNode, Term, Triple};
use qel_model::{Capabilities, Feature, Level, Support, vocab};

/// One indented line for each kind of capability that is there.
pub(super) fn describe(capabilities: &Capabilities) -> String {
    let builtins = |wanted| {
        let supported = capabilities.builtins.iter().filter(|(_, support)| **support == wanted);
        supported.map(|(builtin, _)| builtin.name()).collect::<Vec<_>>().join(", ")
    };
    let features: Vec<_> = capabilities.features.iter().map(|feature| feature.name()).collect();
    let outer_joins = capabilities.outer_join_level.map(|level| format!("on {level}"));
    lines([
        ("rules", capabilities.level.to_string()),
        ("outer joins", outer_joins.unwrap_or_default()),
        ("built-ins", builtins(Support::Exact)),
        ("rechecked", builtins(Support::Inexact)),
        ("features", features.join(", ")),
    ])
}

/// Indented and aligned lines, without those that have no value.
pub(super) fn lines<const N: usize>(entries: [(&str, String); N]) -> String {
    let mut text = String::new();
    for (label, value) in entries.iter().filter(|(_, value)| !value.is_empty()) {
        let _ = writeln!(text, "  {label:<13}{value}");
    }
    text
}

/// The backend as a `qel:QELImplementation` of QEL Schema 1.0, which knows only exact built-ins.
pub(super) fn implementation(backend: &Descriptor) -> Vec<Triple> {
    let capabilities = (backend.capabilities)();
    let node = BlankNode::new_unchecked(format!("backend-{}", backend.name));
    let mut triples = Vec::new();
    let mut add = |property: NamedNode, object: Term| {
        triples.push(Triple::new(node.clone(), property, object));
    };
    add(rdf::TYPE.into(), qel("QELImplementation").into());
    add(rdfs::LABEL.into(), Literal::from(backend.name).into());
    add(rdfs::COMMENT.into(), Literal::from(backend.about).into());
    // The schema's lowest class already joins, so single patterns have none.
    if capabilities.level > Level::Pattern {
        add(qel("supportsComplexity"), complexity(capabilities.level).into());
    }
    if let Some(level) = capabilities.outer_join_level {
        add(qel("supportsOuterJoinComplexity"), complexity(level).into());
    }
    add(qel("supportsNegation"), Literal::from(capabilities.has(Feature::Negation)).into());
    let exact = capabilities.builtins.iter().filter(|(_, support)| **support == Support::Exact);
    let member = capabilities.has(Feature::Member).then_some("member");
    for name in exact.map(|(builtin, _)| builtin.name()).chain(member) {
        add(qel("supportsBuiltin"), qel(name).into());
    }
    triples
}

fn complexity(level: Level) -> NamedNode {
    qel(match level {
        Level::Pattern => "RulelessQueries",
        Level::Conjunctive => "ConjunctiveQueries",
        Level::Disjunctive | Level::Relational => "DisjunctiveQueries",
        Level::LinearRecursive => "LinearRecursiveQueries",
        Level::Recursive => "GeneralRecursiveQueries",
    })
}

fn qel(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{}{name}", vocab::QEL))
}
