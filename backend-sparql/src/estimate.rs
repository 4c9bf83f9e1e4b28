//! Estimates of the matches of triple patterns, at a cost that does not grow with the store.
//!
//! One request counts the first matches of every pattern:
//!
//! ```text
//! SELECT ?n ?n2 WHERE {
//!   { SELECT (COUNT(*) AS ?n) WHERE { { SELECT (1 AS ?match) WHERE { ?s dc:title ?o } LIMIT 999 } } }
//!   UNION { SELECT (COUNT(*) AS ?n2) WHERE { ... } }
//! }
//! ```
//!
//! Where that is not all of them, the endpoint's VoID description may have the number.

use std::collections::HashMap;

use futures::TryStreamExt;
use qel_backend::{Context, Result};
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::rdf;
use qel_model::{Arg, Atom, Goal, Query, RowBatch};
use tokio::sync::OnceCell;

use crate::Endpoint;
use crate::graphs::Graphs;
use crate::select::Select;
use crate::translate::count_matches;

const MAX_COUNTED: u64 = 999;

const VOID: &str = "PREFIX void: <http://rdfs.org/ns/void#>
SELECT ?term ?n WHERE {
  { ?part void:property ?term ; void:triples ?n } UNION { ?part void:class ?term ; void:entities ?n }
} LIMIT 9999";

/// The size of each property and class, by its IRI, as the endpoint's own data states it in VoID.
#[derive(Default)]
pub(crate) struct VoidSizes(OnceCell<HashMap<String, u64>>);

pub(crate) async fn estimate(
    endpoint: &Endpoint,
    patterns: &[Atom],
    context: &Context,
) -> Result<Vec<Option<u64>>> {
    let body = patterns.iter().cloned().map(Into::into).collect();
    let query = Query::new(Vec::new(), Goal::new(Vec::new(), body));
    let graphs = Graphs::for_query(&query, endpoint.client(), context).await?;
    let select = count_matches(&query, MAX_COUNTED, endpoint.dialect(), &graphs)?;
    let batches: Vec<_> = endpoint.select(select, context).try_collect().await?;
    let count = |column| {
        let mut cells = batches.iter().flat_map(RowBatch::rows).filter_map(|row| row.get(column));
        cells.find_map(|cell| cell.text()?.parse().ok()).filter(|&count| count < MAX_COUNTED)
    };
    let mut counts: Vec<_> = (0..patterns.len()).map(count).collect();
    // The sizes matter only for choosing among several large patterns.
    if counts.iter().filter(|count| count.is_none()).count() > 1 {
        let sizes = endpoint.void_sizes.0.get_or_init(|| read_void(endpoint, context)).await;
        for (count, pattern) in counts.iter_mut().zip(patterns) {
            let stated = partition_of(pattern).and_then(|iri| sizes.get(iri));
            *count = count.or(stated.map(|&size| size.max(MAX_COUNTED)));
        }
    }
    Ok(counts)
}

/// The property or class all of whose triples `pattern` matches.
fn partition_of(pattern: &Atom) -> Option<&str> {
    match Vec::from_iter(pattern.args.iter().map(Arg::term))[..] {
        [None, Some(Term::NamedNode(property)), None] => Some(property.as_str()),
        [None, Some(Term::NamedNode(property)), Some(Term::NamedNode(class))]
            if *property == rdf::TYPE =>
        {
            Some(class.as_str())
        }
        _ => None,
    }
}

/// VoID only orders joins, so an endpoint that fails to give it simply has none.
async fn read_void(endpoint: &Endpoint, context: &Context) -> HashMap<String, u64> {
    let select = Select { limit: Some(9999), ..Select::plain(VOID.to_owned(), &["?term", "?n"]) };
    let batches: Vec<_> = endpoint.select(select, context).try_collect().await.unwrap_or_default();
    let rows = batches.iter().flat_map(RowBatch::rows);
    rows.filter_map(|row| Some((row.get(0)?.text()?.to_owned(), row.get(1)?.text()?.parse().ok()?)))
        .collect()
}
