//! Queries and statements in the forms that stores take, and answers in the form that tests compare.

use std::collections::BTreeSet;

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Change, ChangeStream, Result, RowStream};
use qel_model::oxrdf::{GraphName, Quad, Term, TermRef, TripleRef};
use qel_model::{Query, RowBatch, SourceText};

/// The query in the QEL `text`, as a backend is sent it: checked, and in normal form.
///
/// ```
/// let query = qel_conformance::query(r#"?(Book) :- dc:title(Book, "Logic") ."#);
/// assert_eq!(query.column_names(), ["Book"]);
/// ```
///
/// # Panics
/// If the query is wrong.
#[track_caller]
pub fn query(text: &str) -> Query {
    let parsed = qel_languages::qel::parse_query(&SourceText::new("test", text));
    let checked = parsed.map_err(|fault| vec![fault]).and_then(|query| {
        qel_rules::check(&query)?;
        Ok(query)
    });
    match checked {
        Ok(query) => qel_rules::normalize(&query),
        Err(faults) => panic!("{}", faults[0]),
    }
}

/// `data` as an N-Quads document.
pub fn nquads(data: &[Quad]) -> String {
    data.iter().map(|quad| format!("{quad} .\n")).collect()
}

/// The distinct triples of `data`, as an N-Triples document.
pub fn ntriples(data: &[Quad]) -> String {
    let lines = data.iter().map(|quad| format!("{} .\n", TripleRef::from(quad.as_ref())));
    lines.collect::<BTreeSet<_>>().into_iter().collect()
}

/// `data` as rows of subject, property, object and source. The default graph is a null source.
pub fn batch_of(data: &[Quad]) -> RowBatch {
    let mut rows = RowBatch::new(4);
    for quad in data {
        let source = match &quad.graph_name {
            GraphName::NamedNode(iri) => Some(TermRef::from(iri)),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let triple = [(&quad.subject).into(), (&quad.predicate).into(), quad.object.as_ref()];
        rows.push_terms(triple.map(Some).into_iter().chain([source]));
    }
    rows
}

/// The write that adds `data` to a store.
pub fn inserting(data: &[Quad]) -> ChangeStream {
    stream::iter([Ok(Change::Insert(batch_of(data)))]).boxed()
}

/// Reads an answer to its end, with `None` for null.
///
/// # Errors
/// The error that the answer ends in.
pub async fn rows_of(answer: RowStream) -> Result<Vec<Vec<Option<Term>>>> {
    let rows = answer.map_ok(|batch| batch.rows().map(|row| row.to_terms()).collect::<Vec<_>>());
    rows.try_concat().await
}
