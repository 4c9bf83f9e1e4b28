//! The estimates for patterns: from the sample where it has their keys, and else from counts.

use std::ops::Range;

use smallvec::SmallVec;

use super::estimate::{Choice, Estimator, HASH_COST, LOOKUP_COST, TRANSFER_COST, is_applicable};
use super::order::{Method, Partial};
use super::sample::Matches;
use crate::Error;
use crate::clause::{Body, Comparison, Constraint, Pattern, Slot, Source};
use crate::rows::Id;
use crate::store::Table;

/// Finding the ends of a range of values.
const RANGE_COST: f64 = 80.0;

/// A smaller table is scanned, whatever is known of its values.
const FEWEST_ROWS_FOR_RANGE: usize = 32;

/// The share of rows that one bound is assumed to admit, where no sample tells.
const BOUND_SELECTIVITY: f64 = 0.3;

/// The rows of a pattern that have its constants, and the different values in each column of those.
pub(super) struct Size {
    rows: f64,
    distinct: SmallVec<[f64; 4]>,
}

impl<'e, 'a> Estimator<'e, 'a> {
    pub(super) fn pattern(
        &mut self,
        body: &Body<'a>,
        index: usize,
        pattern: &Pattern<'a>,
        partial: &Partial,
    ) -> Result<Choice, Error> {
        if let Source::Derived(relation) = pattern.source
            && !self.runtime.is_derived_for(pattern, &self.clause.constants)
            && let Some(definition) = self.runtime.definition(relation)
        {
            return self.call(index, &body.items[index], pattern, &definition, partial);
        }
        let item = &body.items[index];
        let is_keyed = item.binds.iter().any(|&slot| partial.is_bound(slot));
        let by_counts = self.fan_out_by_counts(body, index, pattern, partial)?;
        let fan_out = match pattern.source {
            Source::Stored(table)
                if is_keyed && let Some(found) = self.lookups(table, pattern, partial)? =>
            {
                partial.sample.mean(found.total(), || by_counts)
            }
            _ => by_counts,
        };
        let key = pattern.columns(|slot| partial.is_bound(slot));
        let (cost, startup) = match pattern.source {
            Source::Stored(_) => (LOOKUP_COST + fan_out, 0.0),
            Source::Derived(relation) if self.runtime.estimate(relation).is_some() => {
                ((2.0 + fan_out) * TRANSFER_COST, 0.0)
            }
            Source::Derived(_) if key.is_empty() => (1.0 + fan_out, 0.0),
            Source::Derived(relation) => {
                let relation = &self.runtime.relations[relation];
                // In a recursion an index serves many rounds.
                let is_ready = key.len() == pattern.cells.len()
                    || relation.has_index_on(&key)
                    || !self.windows.is_empty();
                (
                    HASH_COST + 2.0 * fan_out,
                    if is_ready { 0.0 } else { relation.len() as f64 * HASH_COST },
                )
            }
        };
        // A check that links two variables goes right after the pattern that it can be intersected with.
        let closes_a_cycle =
            item.binds.len() > 1 && item.binds.iter().all(|&slot| partial.is_bound(slot));
        Ok(Choice {
            startup,
            ..Choice::direct(index, fan_out, if closes_a_cycle { cost / 2.0 } else { cost })
        })
    }

    /// A scan of the values that the body's constraints allow, if no other pattern, of which the
    /// `smallest` has so many rows, makes it pointless to build the index for that.
    pub(super) fn choice_with_range(
        &mut self,
        body: &Body<'a>,
        index: usize,
        partial: &Partial,
        smallest: f64,
    ) -> Result<Option<Choice>, Error> {
        let Some((pattern, table)) =
            super::pair_scan(&body.items[index], |slot| partial.is_bound(slot))
        else {
            return Ok(None);
        };
        let rows = table.rows().len();
        let column = (0..2)
            .rfind(|&column| ranges_on(body, pattern.cells[column], partial).next().is_some());
        let Some(column) = column.filter(|_| {
            rows >= FEWEST_ROWS_FOR_RANGE && smallest * partial.rows * 50.0 > rows as f64
        }) else {
            return Ok(None);
        };
        let admit = |rows: f64, constraint: &Constraint| match constraint.comparison {
            Comparison::Equal => rows / table.distinct(column) as f64,
            _ => rows * BOUND_SELECTIVITY,
        };
        let prior = ranges_on(body, pattern.cells[column], partial).fold(rows as f64, admit);
        let fan_out = match self.ranges(body, pattern, table, column, partial)? {
            Some(found) if found.ranges.is_empty() && partial.rows <= 1.0 => 0.0,
            Some(found) => {
                partial.sample.mean(found.total(), || prior.min(found.total() as f64 + 1.0))
            }
            None => prior,
        };
        Ok(Some(Choice {
            method: Method::Range(column),
            ..Choice::direct(index, fan_out, RANGE_COST + fan_out)
        }))
    }

    /// Joins the sample of `partial` with `pattern`, where that takes no index to be built.
    pub(super) fn join_sample(
        &mut self,
        body: &Body<'a>,
        pattern: &Pattern<'a>,
        choice: &Choice,
        partial: &mut Partial,
    ) -> Result<(), Error> {
        let is_keyed = body.items[choice.item].binds.iter().any(|&slot| partial.is_bound(slot));
        let found = match (pattern.source, &choice.method) {
            (Source::Stored(table), Method::Range(column)) => {
                self.ranges(body, pattern, table, *column, partial)?
            }
            (Source::Stored(table), _) => self.lookups(table, pattern, partial)?,
            (Source::Derived(relation), _)
                if !is_keyed && self.runtime.is_derived_for(pattern, &self.clause.constants) =>
            {
                let window = self.window(body, choice.item, relation);
                let ranges =
                    (0..partial.sample.rows().len()).map(|row| (row, window.clone())).collect();
                Some(Matches {
                    rows: self.runtime.relations[relation].rows(),
                    columns: None,
                    ranges,
                })
            }
            (Source::Derived(_), _) => None,
        };
        match found {
            Some(found) => partial.sample.join(pattern, &found, &self.clause.constants),
            None => partial.sample.skip(),
        }
        Ok(())
    }

    /// The different values that a pattern, whose choice has been made, has for `slot`.
    pub(super) fn distinct(
        &self,
        body: &Body<'a>,
        index: usize,
        pattern: &Pattern<'a>,
        slot: Slot,
    ) -> f64 {
        let column = pattern.cells.iter().position(|cell| *cell == Some(slot));
        let size = self.sizes[body.items[index].number].as_ref();
        size.zip(column).map_or(f64::INFINITY, |(size, column)| size.distinct[column])
    }

    /// The matches of the sample's rows in `table`, if it knows their keys.
    fn lookups(
        &self,
        table: &'a Table,
        pattern: &Pattern<'a>,
        partial: &Partial,
    ) -> Result<Option<Matches<'e>>, Error> {
        let columns = pattern.columns(|slot| partial.is_bound(slot));
        // An order of all triples is too large to be built for an estimate.
        if !partial.sample.knows(pattern.slots().filter(|&slot| partial.is_bound(slot)))
            || (pattern.cells.len() > 2 && !table.has_order(&columns))
        {
            return Ok(None);
        }
        let sorted = table.led_by_within(&columns, self.runtime.budget)?;
        let slots: SmallVec<[Slot; 4]> =
            sorted.columns[..columns.len()].iter().filter_map(|&it| pattern.cells[it]).collect();
        let find = |row: &[Id]| {
            sorted.find(&slots.iter().map(|&slot| row[slot]).collect::<SmallVec<[Id; 4]>>())
        };
        let ranges = partial.sample.rows().map(find).enumerate().collect();
        Ok(Some(Matches { rows: &sorted.rows, columns: Some(&sorted.columns), ranges }))
    }

    /// The rows of `table` that the constraints on `column` allow for the sample's rows, if it knows their operands.
    fn ranges(
        &self,
        body: &Body<'a>,
        pattern: &Pattern<'a>,
        table: &'a Table,
        column: usize,
        partial: &Partial,
    ) -> Result<Option<Matches<'e>>, Error> {
        let constraints = || ranges_on(body, pattern.cells[column], partial);
        if !constraints().all(|it| partial.sample.knows(it.operand.inputs.iter().copied())) {
            return Ok(None);
        }
        let index = table.by_value(column, self.runtime.terms)?;
        let mut ranges = SmallVec::new();
        for (number, row) in partial.sample.rows().enumerate() {
            ranges.extend(
                index
                    .allowed(constraints(), row, self.runtime.terms)
                    .into_iter()
                    .map(|it| (number, it)),
            );
        }
        Ok(Some(Matches { rows: &index.rows, columns: None, ranges }))
    }

    /// The matches for each row so far, if values were spread evenly and columns independent.
    fn fan_out_by_counts(
        &mut self,
        body: &Body<'a>,
        index: usize,
        pattern: &Pattern<'a>,
        partial: &Partial,
    ) -> Result<f64, Error> {
        let number = body.items[index].number;
        let size = match self.sizes[number].take() {
            Some(size) => size,
            None => self.size(body, index, pattern)?,
        };
        let divisors = pattern.cells.iter().zip(&size.distinct).filter_map(|(cell, distinct)| {
            let slot = cell
                .filter(|&slot| partial.is_bound(slot) && self.clause.constants[slot].is_none())?;
            Some(partial.distinct[slot].max(*distinct))
        });
        let fan_out = size.rows / divisors.product::<f64>();
        self.sizes[number] = Some(size);
        Ok(fan_out)
    }

    fn size(&self, body: &Body<'a>, index: usize, pattern: &Pattern<'a>) -> Result<Size, Error> {
        let constant = |column: usize| self.clause.constants[pattern.cells[column]?];
        let fixed = pattern.columns(|slot| self.clause.constants[slot].is_some());
        let columns = 0..pattern.cells.len();
        let (rows, distinct): (f64, SmallVec<[f64; 4]>) = match pattern.source {
            Source::Stored(table) => {
                let sorted = table.led_by_within(&fixed, self.runtime.budget)?;
                let key: SmallVec<[Id; 4]> =
                    sorted.columns.iter().map_while(|&it| constant(it)).collect();
                let rows = sorted.find(&key).len();
                // Beside a constant, the values of a pair's other column all differ.
                let is_counted = |column: usize| {
                    pattern.cells[column].is_some() && fixed.len() + 1 < columns.len()
                };
                (
                    rows as f64,
                    columns
                        .clone()
                        .map(|it| if is_counted(it) { table.distinct(it) } else { rows } as f64)
                        .collect(),
                )
            }
            Source::Derived(relation) => {
                let (rows, distinct): (f64, SmallVec<[f64; 4]>) = match self
                    .runtime
                    .estimate(relation)
                {
                    Some(it) => (
                        it.rows,
                        columns
                            .map(|column| *it.distinct.get(column).unwrap_or(&it.rows))
                            .collect(),
                    ),
                    None => {
                        let (rows, window) = (
                            self.runtime.relations[relation].rows(),
                            self.window(body, index, relation),
                        );
                        (
                            window.len() as f64,
                            columns.map(|it| rows.estimate_distinct(window.clone(), it)).collect(),
                        )
                    }
                };
                (
                    fixed.iter().fold(rows, |rows, &column| rows / distinct[column].max(1.0)),
                    distinct,
                )
            }
        };
        Ok(Size { rows, distinct: distinct.into_iter().map(|it| it.min(rows).max(1.0)).collect() })
    }

    /// The rows of `relation` that the item at `index` reads.
    fn window(&self, body: &Body<'a>, index: usize, relation: usize) -> Range<usize> {
        let own = self.windows.get(index).filter(|_| std::ptr::eq(body, &self.clause.body));
        own.cloned().flatten().unwrap_or(0..self.runtime.relations[relation].len())
    }
}

/// The constraints that can narrow a scan for the variable in `cell`.
fn ranges_on<'b>(
    body: &'b Body<'_>,
    cell: Option<Slot>,
    partial: &'b Partial,
) -> impl Iterator<Item = &'b Constraint> {
    let constraints = body.constraints.iter();
    constraints.filter(move |it| {
        Some(it.slot) == cell && it.comparison.is_range() && is_applicable(it, partial)
    })
}
