//! Evaluation by the book: nested loops, naive iteration and the alternating fixpoint.

mod body;
mod builtins;
mod head;
mod model;

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::rc::Rc;

use qel_model::oxrdf::{Quad, TermRef};
use qel_model::value::SortKey;
use qel_model::{EncodedTerm, Goal, Query, encode_term};

use self::model::{Model, Side};
use crate::{Answer, Row};

/// Why the oracle has no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The language allows more than one outcome.
    #[error("the answer is open, because of {0}")]
    Open(&'static str),
    /// The query has a SPARQL condition or assignment.
    #[error("the oracle does not evaluate SPARQL expressions")]
    Expression,
    /// A body has too many matches for nested loops.
    #[error("a body has too many matches")]
    TooLarge,
}

/// Answers a checked query, in normal form or not.
///
/// `qel:quad` sees the statements that are in a named graph.
///
/// # Errors
/// When there is no one answer to compare with.
pub fn evaluate(query: &Query, data: &[Quad]) -> Result<Answer, Error> {
    evaluate_within(query, data, 1_000_000)
}

/// Gives up on a body with more than `most_matches`.
pub(crate) fn evaluate_within(
    query: &Query,
    data: &[Quad],
    most_matches: usize,
) -> Result<Answer, Error> {
    let goal = &query.goal;
    let mut model = Model::new(&query.rules, data, most_matches);
    model.solve_calls(&goal.body)?;
    let mut certain = goal_rows(&model, goal, Side::True)?;
    let mut undefined = goal_rows(&model, goal, Side::Possible)?;
    for row in &certain {
        if let Some(index) = undefined.iter().position(|other| other == row) {
            undefined.swap_remove(index);
        }
    }
    certain.sort_by(|a, b| compare(goal, a, b));
    Ok(Answer::new(goal, decode(&certain), decode(&undefined)))
}

/// An encoded term, or null.
type Cell = Option<Rc<str>>;
type Tuple = Vec<Cell>;
type Relation = BTreeSet<Tuple>;

fn cell<'a>(term: impl Into<TermRef<'a>>) -> Cell {
    Some(encode_term(term, &mut String::new()).as_str().into())
}

fn term(cell: &Cell) -> Option<EncodedTerm<'_>> {
    cell.as_deref().map(EncodedTerm::new_unchecked)
}

fn goal_rows(model: &Model<'_>, goal: &Goal, side: Side) -> Result<Vec<Tuple>, Error> {
    let outputs: Vec<_> = goal.outputs().collect();
    let mut rows = model.clause(&outputs, &goal.body, model.settled(side))?;
    if !goal.keep_duplicates || goal.aggregates() {
        rows.sort();
        rows.dedup();
    }
    Ok(rows)
}

fn compare(goal: &Goal, a: &Tuple, b: &Tuple) -> Ordering {
    let by_key = goal.order.iter().map(|key| {
        let ascending = SortKey::new(term(&a[key.column])).cmp(&SortKey::new(term(&b[key.column])));
        if key.descending { ascending.reverse() } else { ascending }
    });
    by_key.fold(Ordering::Equal, Ordering::then)
}

fn decode(tuples: &[Tuple]) -> Vec<Row> {
    let row = |tuple: &Tuple| tuple.iter().map(|c| term(c).map(EncodedTerm::to_term)).collect();
    tuples.iter().map(row).collect()
}
