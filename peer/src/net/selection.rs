//! The `[offer]` of `peer.toml`: which of its triples a peer shows to the network.

use std::path::PathBuf;

use qel_mapping::{AccessRules, PropertyPattern, Restricted, Subset};
use qel_model::oxrdf::NamedNode;
use qel_model::{Arg, Atom, Capabilities, Literal, Predicate, Prefixes, SourceText};
use serde::Deserialize;

use crate::Peer;
use crate::config::mappings::rules;

/// What a peer offers to others. With no schemas, patterns or access rules, that is all its data.
///
/// The rest is neither announced nor served, so no answer depends on how a query was routed.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Selection {
    schemas: Option<Vec<Schema>>,
    patterns: Option<Vec<Pattern>>,
    /// A file of rules that say which triples each asker may see.
    pub access: Option<PathBuf>,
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
    #[cfg(all(feature = "cli", feature = "http"))]
    pub(crate) fn is_everything(&self) -> bool {
        self.schemas.is_none() && self.patterns.is_none() && self.access.is_none()
    }

    /// Checks the selection and reads its access rules, which is quicker than opening the sources.
    pub(super) fn read(&self) -> crate::Result<Restriction> {
        let subset = (self.schemas.is_some() || self.patterns.is_some()).then(|| Subset {
            schemas: self.schemas.iter().flatten().map(|schema| schema.0.clone()).collect(),
            patterns: self.patterns.iter().flatten().map(|pattern| pattern.0.clone()).collect(),
        });
        if subset.as_ref().is_some_and(|it| it.schemas.is_empty() && it.patterns.is_empty()) {
            let message =
                "`[offer]` selects nothing: name a schema or a pattern, or leave both keys out";
            return Err(qel_backend::Error::config(message).into());
        }
        let rules = self.access.as_deref().map(rules).transpose()?;
        Ok(Restriction { subset, access: rules.map(AccessRules::new).transpose()? })
    }
}

/// What a [`Selection`] hides.
pub(super) struct Restriction {
    subset: Option<Subset>,
    access: Option<AccessRules>,
}

impl Restriction {
    /// The part of `peer` that is offered, unless that is all of it.
    pub(super) fn apply_to(self, peer: &Peer) -> Option<Restricted> {
        let hides = self.subset.is_some() || self.access.is_some();
        (hides && !peer.mediator().sources().is_empty()).then(|| {
            Restricted::new(peer.mediator().clone(), &peer.mappings(), self.subset, self.access)
        })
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
