//! Where qel's own engine leaves its plans while a query is analysed.

use std::sync::{Arc, Mutex, PoisonError};

use qel_model::Operator;

/// The most operators that are kept side by side. A bound join may send thousands of requests.
const MOST_KEPT: usize = 2000;

/// Collects operators. Clones share them.
#[derive(Debug, Clone, Default)]
pub struct Profiler(Arc<Mutex<Vec<Operator>>>);

impl Profiler {
    /// Adds `operators`. One that does the same as an earlier one is summed with that.
    pub fn record(&self, operators: Vec<Operator>) {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = known.len();
        for operator in operators {
            if let Some(same) = known[..earlier].iter_mut().find(|it| does_the_same(it, &operator))
            {
                add(same, &operator);
            } else if known.len() < MOST_KEPT {
                known.push(operator);
            }
        }
    }

    /// The operators so far.
    pub fn operators(&self) -> Vec<Operator> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn does_the_same(a: &Operator, b: &Operator) -> bool {
    (&a.name, &a.detail, a.inputs.len()) == (&b.name, &b.detail, b.inputs.len())
        && a.inputs.iter().zip(&b.inputs).all(|(a, b)| does_the_same(a, b))
}

fn add(sum: &mut Operator, more: &Operator) {
    sum.estimated_rows = sum.estimated_rows.zip(more.estimated_rows).map(|(a, b)| a + b);
    sum.rows = sum.rows.zip(more.rows).map(|(a, b)| a.saturating_add(b));
    sum.seconds = sum.seconds.zip(more.seconds).map(|(a, b)| a + b);
    sum.inputs.iter_mut().zip(&more.inputs).for_each(|(sum, more)| add(sum, more));
}
