//! A summary of an endpoint's contents, from four aggregate queries.

use std::collections::HashMap;
use std::time::Duration;

use futures::TryStreamExt;
use qel_backend::{Context, ErrorKind, Notice, Result};
use qel_model::{EncodedTerm, NodeSummary, PropertySummary, Row, RowBatch, Summary};

use crate::Endpoint;
use crate::select::Select;

/// An endpoint that needs longer is probed for each query instead.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(120);

const CLASSES: &str =
    "SELECT ?class (COUNT(*) AS ?n) WHERE { ?s a ?class FILTER (isIRI(?class)) } GROUP BY ?class";

const SIZES: &str = "SELECT ?p (COUNT(*) AS ?n) WHERE { ?s ?p ?o } GROUP BY ?p";

/// The kinds of term that are no IRI. No IRI starts like them.
const BLANK: &str = "_";
const LITERAL: &str = "'";

pub(crate) async fn describe(endpoint: &Endpoint, context: &Context) -> Result<Option<Summary>> {
    let limited = context.clone().with_timeout(DESCRIBE_TIMEOUT);
    let ask = |select| endpoint.select(select, &limited).try_collect::<Vec<_>>();
    let classes = Select::plain(CLASSES.to_owned(), &["?class", "?n"]);
    let sizes = Select::plain(SIZES.to_owned(), &["?p", "?n"]);
    match futures::try_join!(ask(subject_kinds()), ask(object_kinds()), ask(classes), ask(sizes)) {
        Ok((subjects, objects, classes, sizes)) => {
            Ok(Some(reconciled(summary(&subjects, &objects, &classes), &sizes)))
        }
        Err(error) if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Denied) => {
            Err(error)
        }
        Err(error) => {
            context.check()?;
            context.notify(Notice::Warning(format!(
                "an endpoint could not describe its contents ({error}); `describe = false` saves the attempt"
            )));
            Ok(None)
        }
    }
}

/// For each property and kind of subject: how many such subjects, in how many triples.
///
/// Reading a term's text is the costly step, so it comes once for each subject, before the join.
fn subject_kinds() -> Select {
    let query = format!(
        "SELECT ?p ?kind (COUNT(DISTINCT ?s) AS ?terms) (COUNT(*) AS ?triples) WHERE {{
  {{ SELECT ?s ({} AS ?kind) WHERE {{ {{ SELECT DISTINCT ?s WHERE {{ ?s ?p1 ?o1 }} }} }} }}
  ?s ?p ?o
}} GROUP BY ?p ?kind",
        kind_of("?s")
    );
    Select::plain(query, &["?p", "?kind", "?terms", "?triples"])
}

/// For each property and kind of object: how many such objects. Few objects have several properties.
fn object_kinds() -> Select {
    let query = format!(
        "SELECT ?p ?kind (COUNT(*) AS ?terms) WHERE {{
  {{ SELECT DISTINCT ?p ?o WHERE {{ ?s ?p ?o }} }}
  BIND ({} AS ?kind)
}} GROUP BY ?p ?kind",
        kind_of("?o")
    );
    Select::plain(query, &["?p", "?kind", "?terms"])
}

/// The kind of an IRI is its [`NodeSummary::prefix_of`].
fn kind_of(x: &str) -> String {
    let prefix = format!(r#"REPLACE(STR({x}), "^([^:]*://[^/#]*|[^:]*:).*$", "$1")"#);
    format!(r#"IF(isLiteral({x}), "{LITERAL}", IF(isBlank({x}), "{BLANK}", {prefix}))"#)
}

fn summary(subjects: &[RowBatch], objects: &[RowBatch], classes: &[RowBatch]) -> Summary {
    let mut summary = Summary::empty();
    for (batches, are_subjects) in [(subjects, true), (objects, false)] {
        // Some servers give one empty row for no group at all.
        for row in batches.iter().flat_map(RowBatch::rows).filter(|row| row.get(0).is_some()) {
            let property =
                summary.properties.entry(text(row, 0).to_owned()).or_insert_with(empty_property);
            let position =
                if are_subjects { &mut property.subjects } else { &mut property.objects };
            position.distinct += count(row, 2);
            match text(row, 1) {
                BLANK => position.blank_nodes = true,
                LITERAL => position.literals = true,
                prefix => position.add_prefix(prefix),
            }
            property.triples += count(row, 3);
        }
    }
    let classes = classes.iter().flat_map(RowBatch::rows).filter(|row| row.get(0).is_some());
    summary.classes = Some(classes.map(|row| (text(row, 0).to_owned(), count(row, 1))).collect());
    summary
}

/// Rules nothing out for a property whose kinds do not add up to its plain count. Virtuoso can lose
/// a group of a nested aggregate, and any store can change between two requests.
fn reconciled(mut summary: Summary, sizes: &[RowBatch]) -> Summary {
    for row in sizes.iter().flat_map(RowBatch::rows).filter(|row| row.get(0).is_some()) {
        summary.properties.entry(text(row, 0).to_owned()).or_default();
    }
    let size_of: HashMap<_, _> =
        sizes.iter().flat_map(RowBatch::rows).map(|row| (text(row, 0), count(row, 1))).collect();
    for (iri, property) in &mut summary.properties {
        let size = size_of.get(iri.as_str()).copied();
        if size != Some(property.triples) || property.objects.distinct == 0 {
            let triples = size.unwrap_or(property.triples);
            *property = PropertySummary::default();
            property.triples = triples;
        }
    }
    summary
}

fn empty_property() -> PropertySummary {
    let mut property = PropertySummary::default();
    (property.subjects, property.objects) = (NodeSummary::empty(), NodeSummary::empty());
    property
}

/// A cell's text. That of null is empty, which as a prefix allows any IRI.
fn text(row: Row<'_>, column: usize) -> &str {
    row.get(column).and_then(EncodedTerm::text).unwrap_or_default()
}

fn count(row: Row<'_>, column: usize) -> u64 {
    text(row, column).parse().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(rows: &[&[&str]]) -> [RowBatch; 1] {
        let mut batch = RowBatch::new(rows[0].len());
        rows.iter().for_each(|row| batch.push(row.iter().map(|cell| EncodedTerm::new(cell))));
        [batch]
    }

    #[test]
    fn a_lost_group_rules_nothing_out() {
        let subjects = rows(&[&["<x:whole>", "\"x:\"", "\"1\"", "\"2\""]]);
        let objects = rows(&[&["<x:whole>", "\"x:\"", "\"2\""], &["<x:lost>", "\"x:\"", "\"1\""]]);
        let sizes =
            rows(&[&["<x:whole>", "\"2\""], &["<x:lost>", "\"1\""], &["<x:unseen>", "\"1\""]]);
        let summary = reconciled(summary(&subjects, &objects, &[]), &sizes);
        let allows_any = |iri: &str| summary.properties[iri].subjects == NodeSummary::default();
        assert_eq!(["x:whole", "x:lost", "x:unseen"].map(allows_any), [false, true, true]);
    }
}
