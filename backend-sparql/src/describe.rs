//! A summary of an endpoint's contents, from four aggregate queries.
//!
//! Each reads the whole store, so they are sent only once a bounded count has shown it to be small.

use futures::TryStreamExt;
use qel_backend::{Context, ErrorKind, Notice, Result};
use qel_model::oxrdf::vocab::rdf;
use qel_model::{EncodedTerm, NodeSummary, PropertySummary, Row, RowBatch, Summary};

use crate::dialect::Dialect;
use crate::select::Select;
use crate::{Endpoint, graphs};

/// A larger store is summarised only if the option `describe` says so.
const MAX_TRIPLES: u64 = 1_000_000;

/// The kinds of term that are no IRI. No IRI starts like them.
const BLANK: &str = "_";
const LITERAL: &str = "'";

pub(crate) async fn describe(endpoint: &Endpoint, context: &Context) -> Result<Option<Summary>> {
    match try_describe(endpoint, context).await {
        Err(error) if !matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Denied) => {
            context.check()?;
            context.notify(Notice::Warning(format!(
                "an endpoint could not describe its contents ({error}); `describe = false` saves the attempt"
            )));
            Ok(None)
        }
        outcome => outcome,
    }
}

/// The queries go one after another, so that a server which fails one is spared the rest.
async fn try_describe(endpoint: &Endpoint, context: &Context) -> Result<Option<Summary>> {
    let settings = &endpoint.client().settings;
    if settings.describe == Some(false) {
        return Ok(None);
    }
    // The summary must cover `qel:quad` too. Virtuoso's default graph, like a list of `graphs`,
    // is the union of the named ones already.
    let has_further_graphs = settings.graphs.is_empty()
        && endpoint.dialect() != Dialect::Virtuoso
        && graphs::has_named(endpoint.client(), context).await?;
    let matching = |pattern: &str| match has_further_graphs {
        true => format!("{{ {pattern} }} UNION {{ GRAPH ?g {{ {pattern} }} }}"),
        false => pattern.to_owned(),
    };
    let ask = |text: String, variables: &[&str]| {
        endpoint.select(Select::plain(text, variables), context).try_collect::<Vec<_>>()
    };
    let triples = matching("?s ?p ?o");
    if settings.describe.is_none() {
        let first = format!("SELECT ?p WHERE {{ {triples} }} LIMIT {MAX_TRIPLES}");
        let size =
            ask(format!("SELECT (COUNT(*) AS ?n) WHERE {{ {{ {first} }} }}"), &["?n"]).await?;
        if groups(&size).all(|row| count(row, 0) >= MAX_TRIPLES) {
            return Ok(None);
        }
    }
    let sizes = format!(
        "SELECT ?p (COUNT(*) AS ?n) (COUNT(DISTINCT ?s) AS ?subjects) WHERE {{ {triples} }} GROUP BY ?p"
    );
    let sizes = ask(sizes, &["?p", "?n", "?subjects"]).await?;
    let subjects = ask(kinds("?s", &triples), &["?p", "?kind", "?terms"]).await?;
    let objects = ask(kinds("?o", &triples), &["?p", "?kind", "?terms"]).await?;
    let typed = matching("?s a ?class");
    let classes = format!(
        "SELECT ?class (COUNT(*) AS ?n) WHERE {{ {typed} FILTER (isIRI(?class)) }} GROUP BY ?class"
    );
    let classes = ask(classes, &["?class", "?n"]).await?;
    Ok(Some(reconciled(summary(&subjects, &objects, &classes), &sizes)))
}

/// The query for how many terms of each kind each property has in the position `x`.
///
/// Virtuoso fails on, or loses groups of, the forms that join or nest aggregates.
fn kinds(x: &str, triples: &str) -> String {
    format!(
        "SELECT ?p ?kind (COUNT(*) AS ?terms) WHERE {{
  {{ SELECT DISTINCT ?p {x} WHERE {{ {triples} }} }}
  BIND ({} AS ?kind)
}} GROUP BY ?p ?kind",
        kind_of(x)
    )
}

/// The kind of an IRI is its [`NodeSummary::prefix_of`].
fn kind_of(x: &str) -> String {
    let prefix = format!(r#"REPLACE(STR({x}), "^([^:]*://[^/#]*|[^:]*:).*$", "$1")"#);
    format!(r#"IF(isLiteral({x}), "{LITERAL}", IF(isBlank({x}), "{BLANK}", {prefix}))"#)
}

fn summary(subjects: &[RowBatch], objects: &[RowBatch], classes: &[RowBatch]) -> Summary {
    let mut summary = Summary::empty();
    for (batches, are_subjects) in [(subjects, true), (objects, false)] {
        for row in groups(batches) {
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
        }
    }
    summary.classes =
        Some(groups(classes).map(|row| (text(row, 0).to_owned(), count(row, 1))).collect());
    summary
}

/// Adds each property's size, and rules nothing out for one whose kinds do not add up to its plain
/// count. Virtuoso can lose a group, and any store can change between two requests.
fn reconciled(mut summary: Summary, sizes: &[RowBatch]) -> Summary {
    let mut by_kind = std::mem::take(&mut summary.properties);
    for row in groups(sizes) {
        let adds_up =
            |it: &PropertySummary| it.subjects.distinct == count(row, 2) && it.objects.distinct > 0;
        let mut property = by_kind.remove(text(row, 0)).filter(adds_up).unwrap_or_default();
        property.triples = count(row, 1);
        summary.properties.insert(text(row, 0).to_owned(), property);
    }
    summary.properties.extend(by_kind.into_keys().map(|iri| (iri, PropertySummary::default())));
    let types = summary.properties.get(rdf::TYPE.as_str());
    let has_classes = types.is_some_and(|it| !it.objects.iri_prefixes.is_empty());
    summary.classes = summary.classes.filter(|classes| !(has_classes && classes.is_empty()));
    summary
}

/// The rows of a grouped query. Some servers give one empty row for no group at all.
fn groups(batches: &[RowBatch]) -> impl Iterator<Item = Row<'_>> {
    batches.iter().flat_map(RowBatch::rows).filter(|row| row.get(0).is_some())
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
        let subjects = rows(&[&["<x:whole>", "\"x:\"", "\"1\""]]);
        let objects = rows(&[&["<x:whole>", "\"x:\"", "\"2\""], &["<x:lost>", "\"x:\"", "\"1\""]]);
        let sizes = ["<x:whole>", "<x:lost>", "<x:unseen>"].map(|iri| [iri, "\"2\"", "\"1\""]);
        let sizes = rows(&sizes.each_ref().map(|row| &row[..]));
        let summary = reconciled(summary(&subjects, &objects, &[]), &sizes);
        let allows_any = |iri: &str| summary.properties[iri].subjects == NodeSummary::default();
        assert_eq!(["x:whole", "x:lost", "x:unseen"].map(allows_any), [false, true, true]);
    }
}
