//! Existing tables as RDF, through a mapping in the W3C's R2RML.
//!
//! A mapping is compiled to a list of triple rules, each of which makes one triple of each row of a
//! table or of a join. An atom unfolds into the rules that could match it:
//!
//! ```text
//! rule   <x:book/{id}> dc:title {title}   for each row of `book`
//! atom   dc:title(<x:book/7>, T)
//! SQL    SELECT title FROM book WHERE id = 7 AND title IS NOT NULL
//! ```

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
use self::term_map::TermGenerator;
use crate::driver::{Column, Lookup, Transaction};
use crate::layout::{Layout, Pattern, Scan};
use crate::term::Constant;
use crate::{Dialect, SqlType};

const RR: &str = "http://www.w3.org/ns/r2rml#";

/// Rows are counted up to here for a summary, which only needs to tell large from small.
const MAX_COUNTED_ROWS: usize = 100_000;

pub(crate) struct Mapping {
    triple_rules: Vec<TripleRule>,
    digest: u64,
}

#[derive(Debug, Clone)]
struct TripleRule {
    table: String,
    parent: Option<Parent>,
    /// Subject, property, object and graph.
    terms: [TermGenerator; 4],
    /// Whether another rule makes all its triples in another graph, so that only `qel:quad` needs it.
    is_only_for_quads: bool,
}

/// The table that a rule's object comes from, if that takes a join.
#[derive(Debug, Clone)]
struct Parent {
    table: String,
    /// Pairs of child and parent column.
    keys: Vec<(Column, Column)>,
}

impl Mapping {
    /// Reads the mapping at `path`, and checks it against the database.
    pub(crate) fn open(
        path: &Path,
        transaction: &mut dyn Transaction,
        context: &Context,
    ) -> Result<Self> {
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
        let triple_rules =
            compile::triple_rules(&maps, document.base(), transaction).map_err(|error| {
                let is_in_mapping = matches!(
                    error.kind(),
                    qel_backend::ErrorKind::Config | qel_backend::ErrorKind::Failed
                );
                if is_in_mapping { in_file(&error) } else { error }
            })?;
        let mut hasher = DefaultHasher::new();
        decoded.text.hash(&mut hasher);
        Ok(Self { triple_rules, digest: hasher.finish() })
    }

    /// A digest of the mapping. The data may change, because the [`summary`](Self::summary) excludes
    /// only what the mapping can never make.
    pub(crate) fn revision(&self) -> String {
        format!("{:016x}", self.digest)
    }

    /// What the mapping can make, unless it takes properties from the data.
    pub(crate) fn summary(&self, transaction: &mut dyn Transaction) -> Result<Option<Summary>> {
        let mut summary = Summary::empty();
        let mut sizes = HashMap::new();
        for TripleRule { table, terms: [subject, property, object, _], .. } in &self.triple_rules {
            let Some(iri) = property.constant().and_then(|property| property.term().text()) else {
                return Ok(None);
            };
            let rows = match sizes.get(table) {
                Some(&rows) => rows,
                None => {
                    let rows = transaction.number(
                        "count(*)",
                        &format!(
                            "FROM (SELECT 1 FROM {table} AS t LIMIT {MAX_COUNTED_ROWS}) AS counted"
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
        let could_match = |rule: &&TripleRule| {
            rule.terms[1]
                .constant()
                .zip(wanted.as_ref())
                .is_none_or(|(made, wanted)| made == wanted)
                && (pattern.with_source || !rule.is_only_for_quads)
        };
        let triple_rules = self.triple_rules.iter().filter(could_match);
        triple_rules.flat_map(|rule| rule.scans(pattern.with_source, alias, dialect)).collect()
    }

    fn may_yield_invalid_iris(&self) -> bool {
        true
    }
}

impl TripleRule {
    fn scans(&self, with_graph: bool, alias: &str, dialect: &dyn Dialect) -> Vec<Scan> {
        let mut scan = Scan::of(format!("{} AS {alias}", self.table), Vec::new());
        let mut object_alias = alias.to_owned();
        if let Some(Parent { table, keys }) = &self.parent {
            object_alias.push('p');
            scan.tables.push(format!("{table} AS {object_alias}"));
            for (child, parent) in keys {
                let sides = [(child, alias), (parent, object_alias.as_str())];
                scan.conditions.extend(join_conditions(sides, dialect));
            }
        }
        let aliases = [alias, alias, &object_alias, alias];
        for (generator, alias) in self.terms.iter().zip(aliases) {
            for column in generator.columns() {
                let present = format!("{} IS NOT NULL", column.reference(alias, dialect));
                if !scan.conditions.contains(&present) {
                    scan.conditions.push(present);
                    scan.lookups.extend(column.lookup(alias, dialect));
                }
            }
        }
        let generators = self.terms.iter().zip(aliases).take(if with_graph { 4 } else { 3 });
        generators.fold(vec![scan], |scans, (generator, alias)| {
            let ways = generator.values(alias, dialect);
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

/// An `rr:joinCondition` on two columns with their aliases. It is SQL's own `=`, unless their types
/// or collations differ: then they must have the same text.
fn join_conditions(sides: [(&Column, &str); 2], dialect: &dyn Dialect) -> Vec<String> {
    let lookups = sides.map(|(column, alias)| Some(column.lookup(alias, dialect)?.1));
    let collations_differ = matches!(&lookups, [Some(a), Some(b)] if a.condition != b.condition);
    if sides[0].0.sql_type == sides[1].0.sql_type && !collations_differ {
        let [child, parent] = sides.map(|(column, alias)| column.reference(alias, dialect));
        return vec![format!("{child} = {parent}")];
    }
    let [child, parent] =
        sides.map(|(it, alias)| dialect.lexical(&it.value(alias, dialect), it.sql_type));
    let lookups = [0, 1]
        .map(|side| lookups[side].as_ref().filter(|_| sides[side].0.sql_type == SqlType::Text));
    Lookup::equality([&child, &parent], lookups)
}
