//! The `[offer]` of `peer.toml`: which of its triples a peer shows to the network.

use std::sync::Arc;

use qel_mapping::{PropertyPattern, Restricted, Subset};
use qel_mediator::{Mediator, Source};
use qel_model::oxrdf::NamedNode;
use qel_model::{Arg, Atom, Capabilities, Literal, Predicate, Prefixes, SourceText};
use serde::Deserialize;

/// What a peer offers to others. With neither schemas nor patterns, that is all its data.
///
/// The rest is neither announced nor served, so no answer depends on how a query was routed.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Selection {
    schemas: Option<Vec<Schema>>,
    patterns: Option<Vec<Pattern>>,
    /// The most that hubs should leave to this peer.
    #[serde(deserialize_with = "crate::config::abilities::allowed")]
    pub narrow: Option<Capabilities>,
}

/// A namespace. It stands for the triples with its properties, and for `rdf:type` with its classes.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
struct Schema(String);

/// The triples with one property, or with one value of it.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
struct Pattern(PropertyPattern);

impl Selection {
    pub(crate) fn is_everything(&self) -> bool {
        self.schemas.is_none() && self.patterns.is_none()
    }

    /// A mediator that knows only the selected triples of `all`.
    pub(super) fn apply_to(&self, all: &Mediator) -> Mediator {
        if self.is_everything() || all.sources().is_empty() {
            return all.clone();
        }
        let subset = Subset {
            schemas: self.schemas.iter().flatten().map(|schema| schema.0.clone()).collect(),
            patterns: self.patterns.iter().flatten().map(|pattern| pattern.0.clone()).collect(),
        };
        Mediator::new(vec![Source::new("offer", Arc::new(Restricted::new(all.clone(), subset)))])
    }

    /// An empty list would offer nothing, which is surely a mistake.
    pub(crate) fn check(&self) -> Result<(), &'static str> {
        if self.is_everything()
            || self.schemas.iter().flatten().next().is_some()
            || self.patterns.iter().flatten().next().is_some()
        {
            Ok(())
        } else {
            Err("`[offer]` selects nothing: name a schema or a pattern, or leave both keys out")
        }
    }
}

impl TryFrom<String> for Schema {
    type Error = String;

    fn try_from(written: String) -> Result<Self, String> {
        if let Some(namespace) = Prefixes::default().get(written.trim_end_matches(':')) {
            return Ok(Self(namespace.to_owned()));
        }
        NamedNode::new(&written).map(|iri| Self(iri.into_string())).map_err(|_| {
            format!("`{written}` is neither the IRI of a namespace nor a predeclared prefix such as `dc`")
        })
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(written: String) -> Result<Self, String> {
        let query = qel_languages::qel::parse_query(&SourceText::new(
            "pattern",
            format!("?() :- {written} ."),
        ))
        .map_err(|fault| fault.message)?;
        if let [Literal::Atom(Atom { predicate: Predicate::Iri(property), args, .. })] =
            &query.goal.body[..]
            && let [subject @ (Arg::Variable(_) | Arg::Any), object] = &args[..]
            && (subject != object || *subject == Arg::Any)
        {
            return Ok(Self(PropertyPattern {
                property: property.clone(),
                value: object.term().cloned(),
            }));
        }
        Err(r#"write one property with any subject, such as dc:title(X, Y) or dc:language(X, "de")"#.to_owned())
    }
}
