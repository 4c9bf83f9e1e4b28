//! The engine against the plain evaluator, on random programs. `QEL_SEEDS` asks for more of them.

use std::sync::Mutex;

use qel_engine::{
    BoxError, Error, Estimate, Evaluation, External, Fetched, Keys, Store, StoreBuilder,
};
use qel_model::{Literal, Predicate, Query, RowBatch, Signature};
use qel_oracle::Case;

use crate::support::rows;

#[test]
fn answers_match_the_plain_evaluator() {
    for seed in seeds(800) {
        let case = Case::random(seed);
        // Two builders with the same statements, so that merging and dropping repeats are covered too.
        let mut parts = vec![StoreBuilder::default(), StoreBuilder::default()];
        case.load_into(&mut parts[(seed % 2) as usize]);
        case.load_into(&mut parts[1]);
        compare(seed, &case, &Evaluation::new(&Store::build(parts).unwrap()), &case.query);
    }
}

#[test]
fn answers_match_when_the_triples_are_external() {
    for seed in seeds(300) {
        let case = Case::random(seed);
        let mut builder = StoreBuilder::default();
        case.load_into(&mut builder);
        let store = Store::build(vec![builder]).unwrap();
        let mut query = qel_rules::normalize(&case.query);
        for literal in query.bodies_mut().flatten() {
            literal.walk_mut(&mut |literal| {
                if let Literal::Atom(atom) | Literal::Optional(atom) = literal
                    && atom.predicate == Predicate::Triple
                {
                    atom.predicate = Predicate::named("outside");
                }
            });
        }
        let mut triples = RowBatch::new(3);
        for quad in &case.data {
            triples.push_terms(
                [
                    quad.subject.as_ref().into(),
                    quad.predicate.as_ref().into(),
                    quad.object.as_ref(),
                ]
                .map(Some),
            );
        }
        let outside = Listed::new(triples);
        let signature = Signature { predicate: Predicate::named("outside"), arity: 3 };
        compare(seed, &case, &Evaluation::new(&store).with_external(signature, &outside), &query);
    }
}

/// An external relation that gives just the rows asked for, and notes each request's keys.
pub(crate) struct Listed {
    rows: RowBatch,
    pub(crate) requests: Mutex<Vec<Option<RowBatch>>>,
}

impl Listed {
    pub(crate) fn new(rows: RowBatch) -> Self {
        Self { rows, requests: Mutex::default() }
    }
}

impl External for Listed {
    fn estimate(&self) -> Estimate {
        Estimate {
            rows: self.rows.len() as f64,
            distinct: vec![self.rows.len() as f64; self.rows.width()],
        }
    }

    fn fetch(&self, keys: Option<Keys<'_>>) -> Result<Fetched<'_>, BoxError> {
        self.requests.lock().expect("no panic").push(keys.map(|keys| keys.rows.clone()));
        let mut batch = RowBatch::new(self.rows.width());
        for row in self.rows.rows() {
            if keys.is_none_or(|keys| {
                keys.rows
                    .rows()
                    .any(|key| key.cells().eq(keys.columns.iter().map(|&column| row.get(column))))
            }) {
                batch.push(row.cells());
            }
        }
        Ok(Fetched { whole: false, batches: Box::new(std::iter::once(Ok(batch))) })
    }
}

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("QEL_SEEDS").ok().and_then(|count| count.parse().ok()).unwrap_or(usual)
}

fn compare(seed: u64, case: &Case, evaluation: &Evaluation<'_>, query: &Query) {
    let outcome = match (rows(evaluation, query), case.expected.undefined()) {
        (Ok(rows), []) => case.expected.check(&rows).map_err(|difference| difference.to_string()),
        (Err(Error::Query(_)), [_, ..]) => Ok(()),
        (Ok(_), undefined) => Err(format!("answered although {undefined:?} are undefined")),
        (Err(error), _) => Err(error.to_string()),
    };
    if let Err(difference) = outcome {
        panic!("seed {seed}:\n{}\n{difference}", qel_languages::qel::write(query));
    }
}
