//! How a clause is run: its items in a cheap order, each with its way into the data.
//!
//! | Stage | Where | Gives |
//! | --- | --- | --- |
//! | Estimate | `estimate`, `patterns`, `calls`, `sample` | The rows and cost of placing one item next |
//! | Order | `order` | The cheapest sequence of such choices |
//! | Compile | `compile`, `access` | Steps that a worker runs |

mod access;
mod calls;
mod compile;
mod describe;
mod estimate;
mod order;
mod patterns;
mod sample;
mod step;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use access::{Access, Path};
pub(crate) use step::{Branch, RangeScan, Step};

use self::estimate::Estimator;
use self::order::{Method, Move, Partial};
use crate::Error;
use crate::clause::{Body, Clause, Item, Kind, Pattern, Slot, Source};
use crate::profile::Report;
use crate::rows::{Id, NULL};
use crate::run::{RelationId, Runtime};
use crate::store::Table;

/// For each item of a clause, the rows of its relation that take part. Items past its end see all.
pub(crate) type Windows = [Option<Range<usize>>];

/// What a plan is made for.
#[derive(Default, Clone, Copy)]
pub(crate) struct Purpose<'p> {
    pub(crate) windows: &'p Windows,
    /// The pattern to start from, whose window is its relation's newest rows.
    pub(crate) first: Option<usize>,
    /// The number of rows after which the run may stop.
    pub(crate) wanted: Option<usize>,
    /// The slot by whose values those rows must be the first.
    pub(crate) sort_key: Option<Slot>,
}

/// Nested loops that find the rows of a clause.
pub(crate) struct Plan<'a> {
    pub(crate) steps: Vec<Step<'a>>,
    /// Where the steps of each of the clause's own items end.
    pub(crate) item_ends: Vec<usize>,
    /// The slots before the first step: constants, and null elsewhere.
    pub(crate) initial: Vec<Id>,
    pub(crate) outputs: Vec<Slot>,
    /// Whether the same output row can be found twice.
    pub(crate) may_repeat: bool,
    /// Whether each output row ends in two cells with the number of times that it was found.
    pub(crate) is_weighted: bool,
    /// The hash indexes to refresh before a run.
    pub(crate) indexes: Vec<(RelationId, usize)>,
    /// Whether some rows may have to be fetched or derived first.
    pub(crate) reads_pending: bool,
    /// Where a run notes its rows and time, if the plan will be shown.
    pub(crate) report: Option<Arc<Report>>,
    /// The slots that some step reads.
    read: Vec<bool>,
}

impl<'a> Plan<'a> {
    /// Plans `clause` for the present sizes of its relations, and derives those that it reads whole.
    pub(crate) fn new(
        clause: &Clause<'a>,
        runtime: &mut Runtime<'a>,
        purpose: Purpose<'_>,
    ) -> Result<Self, Error> {
        loop {
            let (order, cost) = best_order(clause, runtime, purpose)?;
            runtime.budget.expect_work(cost)?;
            match to_materialize(&clause.body, &order.moves).filter(|_| runtime.runs_plans()) {
                Some(pattern) => runtime.derive_for(pattern, &clause.constants)?,
                None => return compile::plan(clause, runtime, &order.moves, purpose.first),
            }
        }
    }

    /// The outermost loop, if its rows are adjacent and so can be shared out or taken in portions.
    pub(crate) fn driver(&self) -> Option<&Access<'a>> {
        match self.steps.first() {
            Some(Step::Match(access))
                if !access.once && !matches!(access.path, Path::Row(_) | Path::Hashed(..)) =>
            {
                Some(access)
            }
            _ => None,
        }
    }

    /// Gives only `outputs` of each row of a plan that finds none twice, and its weight.
    ///
    /// A loop whose values nothing reads then only multiplies that weight by its number of rows.
    pub(crate) fn count_instead(&mut self, outputs: Vec<Slot>) {
        outputs.iter().for_each(|&slot| self.read[slot] = true);
        (self.outputs, self.is_weighted) = (outputs, true);
        let mut first_match_until = 0;
        for (position, step) in self.steps.iter_mut().enumerate() {
            match step {
                Step::Exists { len, .. } => {
                    first_match_until = first_match_until.max(position + 1 + *len)
                }
                Step::Match(access) if position >= first_match_until => {
                    // The weight of a cross product could outgrow any counter. Its loop meets the deadline first.
                    let is_joined =
                        position == 0 || access.key.iter().any(|&slot| self.initial[slot] == NULL);
                    access.counts = is_joined
                        && !access.once
                        && access.checks.is_empty()
                        && access.binds.iter().all(|&(_, slot)| !self.read[slot]);
                }
                _ => {}
            }
        }
    }
}

/// The order of the clause's own items, and what running it costs.
fn best_order<'a>(
    clause: &Clause<'a>,
    runtime: &Runtime<'a>,
    purpose: Purpose<'_>,
) -> Result<(Partial, f64), Error> {
    let (body, wanted) = (&clause.body, purpose.wanted.map(|wanted| wanted as f64));
    let mut estimator = Estimator::new(clause, runtime, purpose.windows);
    let mut starting_with = |first: Option<(usize, Method)>, wanted| {
        let mut start = Partial::new(&clause.constants);
        if let Some((item, method)) = first {
            let choice = estimate::Choice { method, ..estimator.choice(body, item, &start)? };
            estimator.apply(body, &mut start, &choice)?;
        }
        estimator.order(body, start, wanted).map(|order| (order.total(wanted), order))
    };
    let first = purpose.first.map(|item| (item, Method::Direct));
    let (cost, order) = starting_with(first, wanted.filter(|_| purpose.sort_key.is_none()))?;

    // The first rows of a sort can be read off an index, which pays if they are a small share of all.
    let ordered_scan = body.items.iter().enumerate().find_map(|(index, item)| {
        let (pattern, _) = pair_scan(item, |slot| clause.constants[slot].is_some())?;
        let column =
            pattern.cells.iter().position(|cell| cell.is_some() && *cell == purpose.sort_key)?;
        Some((index, Method::Ordered(column)))
    });
    if ordered_scan.is_some() && wanted.is_some_and(|wanted| order.rows > 8.0 * wanted.max(32.0)) {
        let (ordered_cost, ordered) = starting_with(ordered_scan, wanted)?;
        // Where the rows that pass lie in that order is not known, so it has to be far cheaper.
        if ordered_cost * 4.0 < cost {
            return Ok((ordered, ordered_cost));
        }
    }
    Ok((order, cost))
}

/// The pattern and table of `item`, if it would read all pairs of a stored property.
fn pair_scan<'i, 'a>(
    item: &'i Item<'a>,
    is_bound: impl Fn(Slot) -> bool,
) -> Option<(&'i Pattern<'a>, &'a Table)> {
    let Kind::Pattern(pattern @ Pattern { source: Source::Stored(table), .. }) = &item.kind else {
        return None;
    };
    (pattern.cells.len() == 2 && !pattern.slots().any(is_bound)).then_some((pattern, *table))
}

/// The first pattern in `moves` whose predicate is to be derived before the plan runs.
fn to_materialize<'b, 'a>(body: &'b Body<'a>, moves: &[Move]) -> Option<&'b Pattern<'a>> {
    moves.iter().find_map(|step| match (&body.items[step.item].kind, &step.method) {
        (Kind::Pattern(pattern), Method::Materialize) => Some(pattern),
        (kind, Method::Nested(nested)) => {
            kind.bodies().zip(&nested.orders).find_map(|(body, moves)| to_materialize(body, moves))
        }
        _ => None,
    })
}
