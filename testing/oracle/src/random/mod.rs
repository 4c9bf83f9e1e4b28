//! Seeded random graphs and queries.

mod clause;
mod graph;
mod program;
mod terms;

use fastrand::Rng;
use qel_model::oxrdf::{GraphName, Quad, TermRef};
use qel_model::{Capabilities, EncodedTerm, QuadSink, Query, encode_term};

pub use self::graph::random_graph;
pub use self::terms::awkward_literals;
use crate::Answer;
use crate::evaluate::evaluate_within;

/// A graph, a query over it and the answer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Case {
    /// The statements, each in a named graph. Some triples are in two.
    pub data: Vec<Quad>,
    /// A valid query, not in normal form.
    pub query: Query,
    /// Its answer.
    pub expected: Answer,
}

impl Case {
    /// The case of `seed`, which may use any part of the language.
    pub fn random(seed: u64) -> Self {
        let data = random_graph(seed);
        let (query, expected) = random_query(seed, &data, &Capabilities::all());
        Self { data, query, expected }
    }

    /// Gives the statements to `sink`.
    pub fn load_into(&self, sink: &mut impl QuadSink) {
        for quad in &self.data {
            let GraphName::NamedNode(source) = &quad.graph_name else { continue };
            let terms: [TermRef<'_>; 4] = [
                (&quad.subject).into(),
                (&quad.predicate).into(),
                (&quad.object).into(),
                source.into(),
            ];
            let texts = terms.map(|term| encode_term(term, &mut String::new()).as_str().to_owned());
            sink.push(texts.each_ref().map(|text| EncodedTerm::new_unchecked(text)));
        }
    }
}

/// A valid query with its answer over `data`, which should have the vocabulary of a [`random_graph`].
///
/// Nine answers in ten have a row. The query uses no built-in or feature outside `capabilities`,
/// and mostly keeps to their levels; it may always need conjunction.
pub fn random_query(seed: u64, data: &[Quad], capabilities: &Capabilities) -> (Query, Answer) {
    /// More matches than this make a case slow, and no more telling.
    const MOST_MATCHES: usize = 400;
    const TRIES_FOR_ROWS: usize = 30;

    let mut rng = Rng::with_seed(seed);
    let mut tries = if rng.u8(..10) == 0 { 0 } else { TRIES_FOR_ROWS };
    // Drawn once, so that trying again does not favour the styles that have rows more often.
    let style = program::style(&mut rng, capabilities);
    loop {
        let query = program::Generator::new(rng.fork(), data, &style).query();
        if let Ok(answer) = evaluate_within(&query, data, MOST_MATCHES)
            && (tries == 0 || !answer.rows().is_empty() || !answer.undefined().is_empty())
        {
            return (query, answer);
        }
        tries = tries.saturating_sub(1);
    }
}

/// One of `items`, which must not be empty.
fn pick<T: Clone>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())].clone()
}
