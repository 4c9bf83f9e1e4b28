//! Short ways to make a store, a query and an answer.

use std::ops::ControlFlow;

use qel_engine::{Error, Evaluation, Store, StoreBuilder};
use qel_model::{EncodedTerm, QuadSink, Query, SourceText};
use qel_oracle::Row;

/// A store of `(subject, property, object)`, where the property `p` is written `:p` in queries and the node 7 is `:7`.
pub(crate) fn store(triples: impl IntoIterator<Item = (usize, &'static str, usize)>) -> Store {
    let mut builder = StoreBuilder::default();
    for (subject, property, object) in triples {
        let terms = [
            format!("<x:{subject}>"),
            format!("<x:{property}>"),
            format!("<x:{object}>"),
            "<x:file>".to_owned(),
        ];
        builder.push(terms.each_ref().map(|term| EncodedTerm::new_unchecked(term)));
    }
    Store::build(vec![builder]).expect("a small store")
}

pub(crate) fn query(text: &str) -> Query {
    qel_languages::qel::parse_query(&SourceText::new("test", format!("@prefix : <x:> . {text}")))
        .expect("a well-formed query")
}

pub(crate) fn rows(evaluation: &Evaluation<'_>, query: &Query) -> Result<Vec<Row>, Error> {
    let mut rows = Vec::new();
    evaluation.run(query, &mut |batch| {
        rows.extend(batch.rows().map(|row| row.to_terms()));
        ControlFlow::Continue(())
    })?;
    Ok(rows)
}
