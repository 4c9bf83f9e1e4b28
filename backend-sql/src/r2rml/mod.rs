//! Existing tables as RDF, through a mapping in the W3C's R2RML.
//!
//! A mapping comes down to a list of productions, each of which makes one triple of each row of a
//! table or of a join. An atom unfolds into the productions that could match it.

mod compile;
mod document;
mod draft;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod parse;
mod term_map;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use qel_backend::{Context, Error, Notice, Result};
use qel_model::{NodeSummary, PropertySummary, Summary};

pub(crate) use self::draft::draft;
use self::term_map::TermMaker;
use crate::Dialect;
use crate::database::{Column, Session};
use crate::layout::{Layout, Pattern, Scan};
use crate::term::Constant;

const RR: &str = "http://www.w3.org/ns/r2rml#";

/// Rows are counted up to here for a summary, which only needs to tell large from small.
const MOST_COUNTED: usize = 100_000;

pub(crate) struct Mapping {
    productions: Vec<Production>,
    digest: u64,
}

#[derive(Debug, Clone)]
struct Production {
    table: String,
    parent: Option<Parent>,
    /// Subject, property, object and graph.
    terms: [TermMaker; 4],
    /// Whether another production makes all its triples, in another graph.
    repeats_triples: bool,
}

/// The table that a production's object comes from, if that takes a join.
#[derive(Debug, Clone)]
struct Parent {
    table: String,
    /// Pairs of child and parent column.
    keys: Vec<(Column, Column)>,
}

impl Mapping {
    /// Reads the mapping at `path`, and checks it against the database.
    pub(crate) fn open(path: &Path, session: &mut dyn Session, context: &Context) -> Result<Self> {
        let in_file = |cause: &dyn std::fmt::Display| {
            Error::in_option("mapping", format!("{}: {cause}", path.display()))
        };
        let bytes = std::fs::read(path).map_err(|cause| in_file(&cause))?;
        let decoded = qel_formats::decode::text(&bytes).map_err(|cause| in_file(&cause))?;
        for flaw in &decoded.warnings {
            context.notify(Notice::Warning(format!("{}:{flaw}", path.display())));
        }
        let document =
            document::Document::parse(&decoded.text, path).map_err(|cause| in_file(&cause))?;
        let maps = parse::triples_maps(&document).map_err(|cause| in_file(&cause))?;
        let productions =
            compile::productions(&maps, document.base(), session).map_err(|error| {
                let is_the_mappings_fault = matches!(
                    error.kind(),
                    qel_backend::ErrorKind::Config | qel_backend::ErrorKind::Failed
                );
                if is_the_mappings_fault { in_file(&error) } else { error }
            })?;
        let mut hasher = DefaultHasher::new();
        decoded.text.hash(&mut hasher);
        Ok(Self { productions, digest: hasher.finish() })
    }

    /// What the [`summary`](Self::summary) rules out depends on the mapping alone.
    pub(crate) fn revision(&self) -> String {
        format!("{:016x}", self.digest)
    }

    /// What the mapping can make, unless it takes properties from the data.
    pub(crate) fn summary(&self, session: &mut dyn Session) -> Result<Option<Summary>> {
        let mut summary = Summary::empty();
        let mut sizes = HashMap::new();
        for Production { table, terms: [subject, property, object, _], .. } in &self.productions {
            let Some(iri) = property.constant().and_then(|property| property.term().text()) else {
                return Ok(None);
            };
            let rows = match sizes.get(table) {
                Some(&rows) => rows,
                None => {
                    let rows = session.number(
                        "count(*)",
                        &format!(
                            "FROM (SELECT 1 FROM {table} AS t LIMIT {MOST_COUNTED}) AS counted"
                        ),
                    )?;
                    // A table that is empty now may fill.
                    *sizes.entry(table).or_insert(rows.unsigned_abs().max(1))
                }
            };
            let described = summary.properties.entry(iri.to_owned()).or_insert_with(|| {
                let mut property = PropertySummary::default();
                (property.subjects, property.objects) =
                    (NodeSummary::empty(), NodeSummary::empty());
                property
            });
            described.triples += rows;
            subject.describe(&mut described.subjects, rows);
            object.describe(&mut described.objects, rows);
            if iri == qel_model::oxrdf::vocab::rdf::TYPE.as_str() {
                match (
                    object.constant().and_then(|class| class.term().text()),
                    &mut summary.classes,
                ) {
                    (Some(class), Some(classes)) => {
                        *classes.entry(class.to_owned()).or_default() += rows
                    }
                    _ => summary.classes = None,
                }
            }
        }
        Ok(Some(summary))
    }
}

impl Layout for Mapping {
    fn scans(&self, pattern: &Pattern<'_>, alias: &str, dialect: &dyn Dialect) -> Vec<Scan> {
        let wanted = pattern.property.map(Constant::new);
        let could_match = |production: &&Production| {
            production.terms[1]
                .constant()
                .zip(wanted.as_ref())
                .is_none_or(|(made, wanted)| made == wanted)
                && (pattern.with_source || !production.repeats_triples)
        };
        let productions = self.productions.iter().filter(could_match);
        productions
            .flat_map(|production| production.scans(pattern.with_source, alias, dialect))
            .collect()
    }

    fn may_make_bad_iris(&self) -> bool {
        true
    }
}

impl Production {
    fn scans(&self, with_graph: bool, alias: &str, dialect: &dyn Dialect) -> Vec<Scan> {
        let mut scan = Scan::of(format!("{} AS {alias}", self.table), Vec::new());
        let mut object_alias = alias.to_owned();
        if let Some(Parent { table, keys }) = &self.parent {
            object_alias.push('p');
            scan.tables.push(format!("{table} AS {object_alias}"));
            scan.conditions.extend(keys.iter().map(|(child, parent)| {
                let side = |column: &Column, alias| match child.sql_type == parent.sql_type {
                    true => column.reference(alias, dialect),
                    false => dialect.lexical(&column.value(alias, dialect), column.sql_type),
                };
                format!("{} = {}", side(child, alias), side(parent, &object_alias))
            }));
        }
        let aliases = [alias, alias, &object_alias, alias];
        for (maker, alias) in self.terms.iter().zip(aliases) {
            for column in maker.columns() {
                let present = format!("{} IS NOT NULL", column.reference(alias, dialect));
                if !scan.conditions.contains(&present) {
                    scan.conditions.push(present);
                }
            }
        }
        let makers = self.terms.iter().zip(aliases).take(if with_graph { 4 } else { 3 });
        makers.fold(vec![scan], |scans, (maker, alias)| {
            let ways = maker.values(alias, dialect);
            let extend = |scan: Scan| {
                ways.iter().map(move |(value, condition)| {
                    let mut scan = scan.clone();
                    scan.values.push(value.clone());
                    scan.conditions.extend(condition.clone());
                    scan
                })
            };
            scans.into_iter().flat_map(extend).collect()
        })
    }
}
