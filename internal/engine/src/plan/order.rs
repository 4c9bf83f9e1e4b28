//! Join order, from statistics.

use super::Windows;
use crate::clause::{Body, Pattern, Source};
use crate::rows::Id;
use crate::run::Runtime;

/// The share of rows that a test is assumed to let through.
const TEST_SELECTIVITY: f64 = 0.25;

/// What finding a key's rows costs, where reading one row costs 1.
const LOOKUP_COST: f64 = 2.0;

/// How many of the smallest patterns are tried as the start.
const STARTS: usize = 12;

/// Orders the patterns of `body`, of whose slots those in `bound` have a value already.
///
/// From each of several starts it adds the connected pattern that multiplies the rows least, and
/// keeps the cheapest result. An unconnected pattern is taken only when no connected one is left.
pub(super) fn join_order(
    body: &Body<'_>,
    constants: &[Option<Id>],
    bound: &[bool],
    runtime: &Runtime<'_>,
    windows: &Windows,
    first: Option<usize>,
) -> Vec<usize> {
    let count = body.patterns.len();
    if count <= 1 || (count == 2 && first.is_some()) {
        return first.into_iter().chain((0..count).filter(|&index| Some(index) != first)).collect();
    }
    let sizes = body.patterns.iter().enumerate().map(|(index, pattern)| {
        Size::of(pattern, constants, runtime, windows.get(index).cloned().flatten())
    });
    let search = Search { body, constants, sizes: sizes.collect() };
    let mut empty = Partial {
        order: Vec::new(),
        placed: vec![false; count],
        tested: vec![false; body.tests.len()],
        values: bound.iter().map(|&bound| bound.then_some(1.0)).collect(),
        rows: 1.0,
        cost: 0.0,
    };
    search.apply_tests(&mut empty);
    let starts = first.map_or_else(|| search.choices(&empty), |first| vec![first]);
    let completed =
        starts.into_iter().take(STARTS).map(|start| search.complete(empty.clone(), start));
    completed.min_by(|a, b| a.cost.total_cmp(&b.cost)).map_or_else(Vec::new, |best| best.order)
}

/// The rows of a pattern that have its constants, and the different values in each column of those.
struct Size {
    rows: f64,
    distinct: Vec<f64>,
}

impl Size {
    fn of(
        pattern: &Pattern<'_>,
        constants: &[Option<Id>],
        runtime: &Runtime<'_>,
        window: Option<std::ops::Range<usize>>,
    ) -> Self {
        let constant = |column: usize| constants[pattern.cells[column]?];
        let columns = 0..pattern.cells.len();
        let fixed: Vec<_> = columns.clone().filter(|&column| constant(column).is_some()).collect();
        let (rows, distinct): (f64, Vec<f64>) = match pattern.source {
            Source::Stored(table) => {
                let sorted = table.led_by(&fixed);
                let key: Vec<_> =
                    sorted.columns.iter().map_while(|&column| constant(column)).collect();
                let distinct = columns.map(|column| {
                    if pattern.cells[column].is_some() && !fixed.contains(&column) {
                        table.distinct(column)
                    } else {
                        1.0
                    }
                });
                (sorted.find(&key).len() as f64, distinct.collect())
            }
            Source::Derived(relation) => {
                let (rows, distinct): (f64, Vec<f64>) = match runtime.remote(relation) {
                    Some(remote) => (
                        remote.estimate.rows,
                        columns
                            .map(|column| {
                                *remote
                                    .estimate
                                    .distinct
                                    .get(column)
                                    .unwrap_or(&remote.estimate.rows)
                            })
                            .collect(),
                    ),
                    None => {
                        let rows = runtime.relations[relation].rows();
                        let window = window.unwrap_or(0..rows.len());
                        (
                            window.len() as f64,
                            columns
                                .map(|column| rows.estimate_distinct(window.clone(), column))
                                .collect(),
                        )
                    }
                };
                (
                    fixed.iter().fold(rows, |rows, &column| rows / distinct[column].max(1.0)),
                    distinct,
                )
            }
        };
        Self {
            rows,
            distinct: distinct.into_iter().map(|distinct| distinct.min(rows).max(1.0)).collect(),
        }
    }
}

/// The first patterns of an order, and what they are expected to yield.
#[derive(Clone)]
struct Partial {
    order: Vec<usize>,
    placed: Vec<bool>,
    tested: Vec<bool>,
    /// The different values of each bound slot.
    values: Vec<Option<f64>>,
    rows: f64,
    cost: f64,
}

struct Search<'s, 'a> {
    body: &'s Body<'a>,
    constants: &'s [Option<Id>],
    sizes: Vec<Size>,
}

impl Search<'_, '_> {
    fn complete(&self, mut partial: Partial, start: usize) -> Partial {
        let mut next = Some(start);
        while let Some(pattern) = next {
            self.place(&mut partial, pattern);
            next = self.choices(&partial).first().copied();
        }
        partial
    }

    /// The patterns that may come next, best first: mere checks, then by how little they multiply the rows.
    fn choices(&self, partial: &Partial) -> Vec<usize> {
        let is_bound = |(_, slot): (usize, usize)| partial.values[slot].is_some();
        let binds = |pattern: usize| !self.variables(pattern).all(is_bound);
        let mut choices: Vec<_> =
            (0..self.sizes.len()).filter(|&pattern| !partial.placed[pattern]).collect();
        let connected =
            |pattern: &usize| self.variables(*pattern).any(is_bound) || !binds(*pattern);
        if choices.iter().any(connected) {
            choices.retain(connected);
        }
        // A check on two variables comes first, so that it can be intersected with the pattern before it.
        let class = |pattern: usize| {
            if binds(pattern) { 2 } else { u8::from(self.variables(pattern).count() < 2) }
        };
        let mut ranked: Vec<_> = choices
            .into_iter()
            .map(|pattern| (class(pattern), self.fan_out(partial, pattern), pattern))
            .collect();
        ranked.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        ranked.into_iter().map(|(_, _, pattern)| pattern).collect()
    }

    /// The matches for each row so far.
    fn fan_out(&self, partial: &Partial, pattern: usize) -> f64 {
        let size = &self.sizes[pattern];
        let divisors = self
            .variables(pattern)
            .filter_map(|(column, slot)| Some(partial.values[slot]?.max(size.distinct[column])));
        size.rows / divisors.product::<f64>()
    }

    fn place(&self, partial: &mut Partial, pattern: usize) {
        let rows = partial.rows * self.fan_out(partial, pattern);
        partial.cost += partial.rows * LOOKUP_COST + rows;
        // Columns are rarely independent, so an estimate below one row is not believed.
        partial.rows = rows.max(1.0);
        for (column, slot) in self.variables(pattern) {
            let here = self.sizes[pattern].distinct[column];
            partial.values[slot] =
                Some(partial.values[slot].map_or(here, |before| before.min(here)));
        }
        partial.order.push(pattern);
        partial.placed[pattern] = true;
        self.apply_tests(partial);
    }

    fn apply_tests(&self, partial: &mut Partial) {
        let is_ready = |partial: &Partial, index: usize| {
            !partial.tested[index]
                && self.body.tests[index].inputs.iter().all(|&slot| partial.values[slot].is_some())
        };
        while let Some(index) = (0..self.body.tests.len()).find(|&index| is_ready(partial, index)) {
            partial.tested[index] = true;
            partial.cost += partial.rows * LOOKUP_COST;
            match self.body.tests[index].output().filter(|&slot| partial.values[slot].is_none()) {
                Some(slot) => partial.values[slot] = Some(partial.rows),
                None => partial.rows = (partial.rows * TEST_SELECTIVITY).max(1.0),
            }
        }
    }

    /// The column and slot of each variable of a pattern.
    fn variables(&self, pattern: usize) -> impl Iterator<Item = (usize, usize)> {
        let cells = self.body.patterns[pattern].cells.iter().enumerate();
        cells.filter_map(|(column, slot)| {
            Some((column, slot.filter(|&slot| self.constants[slot].is_none())?))
        })
    }
}
