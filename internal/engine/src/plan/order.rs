//! The order of a body's items, by dynamic programming over the sets of items placed so far.
//!
//! ```text
//! ?(T) :- dc:title(B, T), dc:creator(B, A), foaf:name(A, "Ada") .
//!
//! foaf:name(A, "Ada")   1 row, read from the index
//! dc:creator(B, A)      3 rows, by looking that row up
//! dc:title(B, T)        3 rows
//! ```
//!
//! A greedy pass comes first. The search is then widened as far as the cost of that plan repays: up
//! to every set of items for a costly join of a few, and not at all for a cheap or a very long one.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::estimate::{Choice, Estimator};
use super::sample::Sample;
use crate::Error;
use crate::clause::{Body, Slot};
use crate::rows::Id;

/// The rows of the sample in the greedy pass.
pub(super) const SMALL_SAMPLE: usize = 12;

/// Larger samples, each for the plans that cost more than its first number.
const LARGER_SAMPLES: [(f64, usize); 2] = [(2e5, 48), (5e6, 192)];

/// The most that a search may cost: some milliseconds.
const MOST_EFFORT: f64 = 4e6;

/// The most first items of which the best continuation is followed to the end.
const MOST_STARTS: usize = 12;

/// The most further partial plans that are kept of each length.
const WIDEST: usize = 64;

/// One item, at its place in an order.
#[derive(Clone)]
pub(super) struct Move {
    /// An index into the body's items.
    pub(super) item: usize,
    /// A constraint of the body, whose operand is first made the value of its variable.
    pub(super) key: Option<usize>,
    pub(super) method: Method,
    /// The rows expected after it.
    pub(super) rows: f64,
}

#[derive(Clone)]
pub(super) enum Method {
    /// A test, or a lookup by the known columns. A predicate is derived for just those keys.
    Direct,
    /// A scan of the values that the constraints allow in this column.
    Range(usize),
    /// A scan in the order of this column's values.
    Ordered(usize),
    /// The predicate is derived before the plan runs, for any keys but its constants.
    Materialize,
    /// The item's bodies run for each row.
    Nested(Rc<Nested>),
}

/// The plan of an item's bodies, with its figures for one row that comes in.
pub(super) struct Nested {
    pub(super) orders: Vec<Vec<Move>>,
    pub(super) fan_out: f64,
    pub(super) cost: f64,
    /// For all rows together.
    pub(super) startup: f64,
    /// The different values of each slot afterwards.
    pub(super) distinct: Vec<f64>,
    /// The rows that the moves' own estimates assume to come in.
    pub(super) rows_in: f64,
}

/// The first items of an order, and what they are expected to yield.
#[derive(Clone)]
pub(super) struct Partial {
    pub(super) moves: Vec<Move>,
    placed: Set,
    /// The different values of each slot, or 0 while it is unbound.
    pub(super) distinct: Vec<f64>,
    pub(super) sample: Sample,
    pub(super) rows: f64,
    /// No estimate below this is believed.
    fewest_rows: f64,
    /// The work that is spread over the rows, so that a limit saves some of it.
    pub(super) cost: f64,
    /// The work before the first row.
    pub(super) startup: f64,
}

type Set = SmallVec<[u64; 2]>;

impl Partial {
    pub(super) fn new(constants: &[Option<Id>]) -> Self {
        Self {
            moves: Vec::new(),
            placed: Set::new(),
            distinct: constants.iter().map(|it| if it.is_some() { 1.0 } else { 0.0 }).collect(),
            sample: Sample::new(constants, SMALL_SAMPLE),
            rows: 1.0,
            fewest_rows: 1.0,
            cost: 0.0,
            startup: 0.0,
        }
    }

    /// The start of a body that runs for each row of this one.
    pub(super) fn inner(&self) -> Self {
        Self {
            moves: Vec::new(),
            placed: Set::new(),
            distinct: self.distinct.clone(),
            sample: self.sample.clone(),
            rows: self.rows,
            fewest_rows: self.rows * 1e-9,
            cost: 0.0,
            startup: 0.0,
        }
    }

    pub(super) fn is_bound(&self, slot: Slot) -> bool {
        self.distinct[slot] > 0.0
    }

    pub(super) fn is_placed(&self, item: usize) -> bool {
        self.placed.get(item / 64).is_some_and(|bits| bits & 1 << (item % 64) != 0)
    }

    /// The whole cost, if the run stops after `wanted` rows.
    pub(super) fn total(&self, wanted: Option<f64>) -> f64 {
        self.startup + self.cost * wanted.map_or(1.0, |wanted| (wanted / self.rows).min(1.0))
    }

    /// Accounts for `choice`, whose effect on the sample and the slots the caller adds.
    pub(super) fn push(&mut self, choice: &Choice) {
        /// Keeps a product of hundreds of tables finite.
        const MOST_ROWS: f64 = 1e100;
        self.cost += self.rows * choice.cost;
        self.startup += choice.startup;
        self.rows = (self.rows * choice.fan_out).clamp(self.fewest_rows, MOST_ROWS);
        self.placed = self.placed_with(choice.item);
        let method = choice.method.clone();
        self.moves.push(Move { item: choice.item, key: choice.key, method, rows: self.rows });
    }

    fn placed_with(&self, item: usize) -> Set {
        let mut placed = self.placed.clone();
        placed.resize(placed.len().max(item / 64 + 1), 0);
        placed[item / 64] |= 1 << (item % 64);
        placed
    }
}

/// How many partial plans a search keeps.
#[derive(Clone, Copy)]
struct Breadth {
    starts: usize,
    others: usize,
    /// Plans that cost more are dropped.
    bound: f64,
}

const GREEDY: Breadth = Breadth { starts: 1, others: 0, bound: f64::INFINITY };

impl<'a> Estimator<'_, 'a> {
    /// Completes `start` to the order of `body` that gives its first `wanted` rows at the least cost.
    pub(super) fn order(
        &mut self,
        body: &Body<'a>,
        mut start: Partial,
        wanted: Option<f64>,
    ) -> Result<Partial, Error> {
        let open = body.items.len() - start.moves.len();
        if open <= 1 {
            return self.greedy(body, start);
        }
        let mut best = self.greedy(body, start.clone())?;
        let cost = best.total(wanted);
        let effort = (cost / 4.0).min(MOST_EFFORT);
        let cost_of_path = |rows: usize| (open * open * rows) as f64;
        let is_affordable =
            |&(least, rows): &(f64, usize)| cost > least && cost_of_path(rows) * 4.0 < effort;
        if let Some((_, rows)) = LARGER_SAMPLES.into_iter().rfind(is_affordable)
            && rows > start.sample.capacity
        {
            start.sample.capacity = rows;
            best = self.greedy(body, start.clone())?;
        }
        // Most paths end early, at the bound.
        let paths = (3.0 * effort / cost_of_path(start.sample.capacity)) as usize;
        if paths >= 2 && cost > 1000.0 {
            let starts = paths.min(MOST_STARTS);
            let bound = if wanted.is_none() { best.total(None) } else { f64::INFINITY };
            let breadth = Breadth { starts, others: ((paths - starts) / 3).min(WIDEST), bound };
            let found = self.search(body, start, breadth)?;
            best = found.into_iter().fold(best, |best, it| {
                if it.total(wanted) < best.total(wanted) { it } else { best }
            });
        }
        Ok(best)
    }

    fn greedy(&mut self, body: &Body<'a>, mut partial: Partial) -> Result<Partial, Error> {
        while let Some((_, choice)) = self
            .scored_choices(body, &partial, GREEDY)?
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
        {
            self.apply(body, &mut partial, &choice)?;
        }
        Ok(partial)
    }

    /// The complete orders that are left when each length keeps only its most promising plans.
    fn search(
        &mut self,
        body: &Body<'a>,
        start: Partial,
        breadth: Breadth,
    ) -> Result<Vec<Partial>, Error> {
        let first_open = start.moves.len();
        let mut level = vec![start];
        for _ in first_open..body.items.len() {
            let mut options = Vec::new();
            for partial in &level {
                let choices = self.scored_choices(body, partial, breadth)?;
                options.extend(choices.into_iter().map(|(score, choice)| (score, partial, choice)));
            }
            options.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (mut next, mut starts, mut others) = (Vec::<Partial>::new(), Vec::new(), 0);
            for (_, partial, choice) in options {
                let first = partial.moves.get(first_open).map_or(choice.item, |it| it.item);
                let leads = starts.len() < breadth.starts && !starts.contains(&first);
                if leads {
                    starts.push(first);
                } else if others == breadth.others {
                    continue;
                }
                // Of two ways to place the same items, the first has the better score.
                let placed = partial.placed_with(choice.item);
                if next.iter().all(|other| other.placed != placed) {
                    others += usize::from(!leads);
                    let mut longer = partial.clone();
                    self.apply(body, &mut longer, &choice)?;
                    next.push(longer);
                }
            }
            level = next;
        }
        Ok(level)
    }

    /// The choices after `partial`, each with a guess at the cost of the whole plan.
    fn scored_choices(
        &mut self,
        body: &Body<'a>,
        partial: &Partial,
        breadth: Breadth,
    ) -> Result<SmallVec<[(f64, Choice); 8]>, Error> {
        let open = || body.items.iter().enumerate().filter(|(index, _)| !partial.is_placed(*index));
        let mut scored = smallvec![];
        if open().next().is_none() {
            return Ok(scored);
        }
        // Each row that is left will pass through each open item, and then be written.
        let cost_of_rest = 1.0 + open().map(|(_, item)| self.typical_cost(item)).sum::<f64>();
        for choice in self.choices(body, partial, breadth.starts > 1)? {
            let spent = partial.total(None) + choice.startup + partial.rows * choice.cost;
            let rest = cost_of_rest - self.typical_cost(&body.items[choice.item]);
            if spent <= breadth.bound {
                scored.push((spent + partial.rows * choice.fan_out * rest, choice));
            }
        }
        Ok(scored)
    }
}
