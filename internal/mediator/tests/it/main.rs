//! The mediator over stores in memory, of many abilities and with many faults.

mod endpoints;
mod faults;
mod plan_files;
mod plans;
mod scatter;
mod store;
mod summaries;

use std::sync::Arc;

use futures::TryStreamExt;
use qel_backend::{Context, Result};
use qel_mediator::{Mediator, Source};
use qel_model::{Query, SourceText};
use qel_oracle::Row;

use crate::store::TestStore;

/// The prefixes of the tests' queries and data. `a:`, `b:` and `c:` have different authorities.
const PREFIXES: &str = "@prefix : <http://vocabulary.example/> . @prefix a: <http://a.example/> .
    @prefix b: <http://b.example/> . @prefix c: <http://c.example/> .
    @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .\n";

fn query(text: &str) -> Query {
    let text = SourceText::new("query", format!("{PREFIXES}{text}"));
    let query = qel_languages::qel::parse_query(&text).expect("the query parses");
    qel_rules::check(&query).expect("the query is valid");
    query
}

/// Sources named `a`, `b`, `c`, ...
fn sources(stores: &[&Arc<TestStore>]) -> Vec<Source> {
    stores.iter().zip('a'..).map(|(&store, name)| Source::new(name, store.clone())).collect()
}

fn mediator(stores: &[&Arc<TestStore>]) -> Mediator {
    Mediator::new(sources(stores))
}

async fn rows(mediator: &Mediator, query: &Query, context: &Context) -> Result<Vec<Row>> {
    let batches: Vec<_> = mediator.execute(query, context).await?.try_collect().await?;
    Ok(batches.iter().flat_map(|batch| batch.rows().map(|row| row.to_terms())).collect())
}

/// The answer as sorted lines of text: IRIs as `a:x`, `_` for a blank node and `-` for null.
async fn try_ask(mediator: &Mediator, text: &str, context: &Context) -> Result<Vec<String>> {
    let mut lines: Vec<_> = rows(mediator, &query(text), context).await?.iter().map(line).collect();
    lines.sort();
    Ok(lines)
}

async fn ask(mediator: &Mediator, text: &str) -> Vec<String> {
    try_ask(mediator, text, &Context::default()).await.expect("the query is answered")
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect::<Vec<_>>().join("\n")
}

fn line(row: &Row) -> String {
    use qel_model::oxrdf::Term;
    let cells = row.iter().map(|cell| match cell {
        None => "-".to_owned(),
        Some(Term::BlankNode(_)) => "_".to_owned(),
        Some(Term::Literal(literal)) => literal.value().to_owned(),
        Some(Term::NamedNode(iri)) => iri.as_str().replace("http://", "").replace(".example/", ":"),
    });
    cells.collect::<Vec<_>>().join(" ")
}
