//! The backend against real servers, and against a mock that injects faults.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

mod dialects;
mod faults;
mod mock;
mod servers;
mod translations;

use qel_backend::{Backend, Context, Result};
use qel_model::Query;
use qel_oracle::Row;

/// A checked query in normal form, in which `ex:` is declared.
fn query(text: &str) -> Query {
    qel_conformance::query(&format!("@prefix ex: <http://example.org/> .\n{text}"))
}

/// `query`, with the IRIs `ex:s0`, `ex:s1`, ... passed in for `S`.
fn with_subjects(mut query: Query, count: usize) -> Query {
    use qel_model::{EncodedTerm, Literal, RowBatch, Table, Variable};
    let mut rows = RowBatch::new(1);
    (0..count).for_each(|n| rows.push([EncodedTerm::new(&format!("<http://example.org/s{n}>"))]));
    let table = Table { variables: vec![Variable::new("S")], rows: rows.into() };
    query.goal.body.push(Literal::Table(table));
    query
}

async fn ask(backend: &dyn Backend, query: &Query) -> Result<Vec<Row>> {
    qel_conformance::rows_of(backend.execute(query, &Context::default()).await?).await
}
