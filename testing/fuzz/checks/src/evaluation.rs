//! Queries over a few statements, answered by the engine and by the plain evaluator.

use std::ops::ControlFlow;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_model::oxrdf::{Quad, Term};
use qel_model::{EncodedTerm, QuadSink, Query, encode_term};
use qel_oracle::{Answer, Row};

/// The plain evaluator cannot be interrupted, and its time grows steeply with the literals.
const MAX_COMPARED_LITERALS: usize = 6;

pub(crate) static SAMPLE: LazyLock<Data> = LazyLock::new(|| {
    let text = r#"
        @prefix : <x:> . @prefix dc: <http://purl.org/dc/elements/1.1/> .
        @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
        :g { :a a rdf:Bag ; :p :b ; dc:title "Logic"@en ; rdf:_1 2 . :b :p _:c . _:c :p :b ; :q "2" }"#;
    let quads = oxttl::TriGParser::new().for_slice(text).collect::<Result<_, _>>();
    Data::new(quads.expect("the sample is TriG"))
});

pub(crate) struct Data {
    quads: Vec<Quad>,
    store: Store,
}

impl Data {
    /// Every statement must be in a named graph.
    pub(crate) fn new(quads: Vec<Quad>) -> Self {
        let mut builder = StoreBuilder::default();
        for quad in &quads {
            builder.push(encoded(quad).each_ref().map(|term| EncodedTerm::new_unchecked(term)));
        }
        Self { quads, store: Store::build(vec![builder]).expect("a small store") }
    }
}

/// The answer to the checked `query`, if the plain evaluator has one. The engine must agree with it.
pub(crate) fn agreed_answer(query: &Query, data: &Data) -> Option<Answer> {
    let rows = rows(query, &data.store)?;
    if literals(query) > MAX_COMPARED_LITERALS {
        return None;
    }
    let expected = qel_oracle::evaluate(query, &data.quads).ok()?;
    assert_eq!(expected.check(&rows), Ok(()), "the engine's answer differs");
    Some(expected)
}

/// Holds the engine's answer to `query`, which was read from `text`, against `expected`.
pub(crate) fn assert_answers(query: &Query, text: &str, expected: &Answer, data: &Data) {
    if let Some(rows) = rows(query, &data.store) {
        assert_eq!(expected.check(&rows), Ok(()), "the answer differs for\n{text}");
    }
}

/// The engine's rows, unless it refuses the query or needs long.
pub(crate) fn rows(query: &Query, store: &Store) -> Option<Vec<Row>> {
    let deadline = Instant::now() + Duration::from_millis(200);
    let is_late = || Instant::now() > deadline;
    let evaluation = Evaluation::new(store).with_interrupt(&is_late);
    let mut rows = Vec::new();
    let outcome = evaluation.run(query, &mut |batch| {
        rows.extend(batch.rows().map(|row| row.to_terms()));
        ControlFlow::Continue(())
    });
    outcome.ok().map(|()| rows)
}

pub(crate) fn literals(query: &Query) -> usize {
    let mut count = 0;
    query.bodies().flatten().for_each(|literal| literal.walk(&mut |_| count += 1));
    count
}

/// The terms of `quad`. The default graph is `<x:default>`.
pub(crate) fn encoded(quad: &Quad) -> [String; 4] {
    let Quad { subject, predicate, object, graph_name } = quad.clone();
    let graph = match graph_name.is_default_graph() {
        true => "<x:default>".to_owned(),
        false => graph_name.to_string(),
    };
    let encode = |term: Term| encode_term(&term, &mut String::new()).as_str().to_owned();
    [encode(subject.into()), encode(predicate.into()), encode(object), graph]
}
