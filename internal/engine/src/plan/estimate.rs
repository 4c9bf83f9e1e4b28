//! What an item would do to a partial plan: the rows that it makes of each row, and at what cost.
//!
//! The unit of cost is reading one row from an index, a few nanoseconds.

use std::rc::Rc;

use foldhash::HashMap;
use qel_model::vocab;
use smallvec::SmallVec;

use super::Windows;
use super::order::{Method, Nested, Partial};
use super::patterns::Size;
use crate::Error;
use crate::clause::{Body, Clause, Comparison, Constraint, Item, Kind, Slot, Source, Test};
use crate::rows::{Id, NULL};
use crate::run::Runtime;

/// Finding a key in a sorted table.
pub(super) const LOOKUP_COST: f64 = 3.0;

/// Finding or inserting a key in a hash table.
pub(super) const HASH_COST: f64 = 6.0;

/// Receiving a row from an external relation. Sending a key costs twice this.
pub(super) const TRANSFER_COST: f64 = 50.0;

/// Giving a computed value its id.
const INTERN_COST: f64 = 15.0;

/// The share of rows that a test is assumed to let through, where no sample tells.
const TEST_SELECTIVITY: f64 = 0.25;

/// The share of rows whose key is [`vocab::UNBOUND`]. Each joins with all rows of the other side,
/// so people write such joins where there is none.
const UNBOUND_SELECTIVITY: f64 = 1e-9;

/// The share of rows that are assumed to lack a key which may be null, where no sample tells.
const NULL_SHARE: f64 = 0.01;

/// One way to place one item. The figures are for each row that comes in, except `startup`.
pub(super) struct Choice {
    pub(super) item: usize,
    pub(super) key: Option<usize>,
    pub(super) method: Method,
    pub(super) fan_out: f64,
    pub(super) cost: f64,
    pub(super) startup: f64,
    /// For a call, the plan of its rules from which the figures come.
    pub(super) basis: Option<Rc<Nested>>,
}

impl Choice {
    pub(super) fn direct(item: usize, fan_out: f64, cost: f64) -> Self {
        Self { item, key: None, method: Method::Direct, fan_out, cost, startup: 0.0, basis: None }
    }
}

/// An item, which of its variables are bound, and the magnitude of the rows that come in.
type NestedKey = (usize, SmallVec<[bool; 16]>, i32);

pub(super) struct Estimator<'e, 'a> {
    pub(super) runtime: &'e Runtime<'a>,
    pub(super) clause: &'e Clause<'a>,
    /// Those of the clause's own items.
    pub(super) windows: &'e Windows,
    /// By the number of a pattern's item.
    pub(super) sizes: Vec<Option<Size>>,
    nested: HashMap<NestedKey, Rc<Nested>>,
    choices_made: usize,
}

impl<'e, 'a> Estimator<'e, 'a> {
    pub(super) fn new(
        clause: &'e Clause<'a>,
        runtime: &'e Runtime<'a>,
        windows: &'e Windows,
    ) -> Self {
        let sizes = std::iter::repeat_with(|| None).take(clause.item_count).collect();
        Self { runtime, clause, windows, sizes, nested: HashMap::default(), choices_made: 0 }
    }

    /// The items that may follow `partial`. A cross product is among them only if it is tiny, if
    /// nothing else joins, or if the search is `wide` and it is far smaller than any join.
    pub(super) fn choices(
        &mut self,
        body: &Body<'a>,
        partial: &Partial,
        wide: bool,
    ) -> Result<Vec<Choice>, Error> {
        self.choices_made += 1;
        if self.choices_made.is_multiple_of(32) {
            self.runtime.budget.check()?;
        }
        let (mut choices, mut products) = (Vec::with_capacity(body.items.len()), Vec::new());
        let (mut volatile, mut least_join) = (None, f64::INFINITY);
        for (index, item) in body.items.iter().enumerate() {
            if partial.is_placed(index) || !item.is_ready(|slot| partial.is_bound(slot)) {
                continue;
            }
            if item.is_volatile() {
                volatile = volatile.or(Some(index));
                continue;
            }
            let choice = self.choice(body, index, partial)?;
            let Kind::Pattern(_) = item.kind else {
                choices.push(choice);
                continue;
            };
            let keyed = self.choice_with_key(body, index, partial)?;
            let is_linked =
                item.binds.is_empty() || item.binds.iter().any(|&it| partial.is_bound(it));
            least_join = keyed
                .iter()
                .chain(is_linked.then_some(&choice))
                .fold(least_join, |a, b| a.min(b.fan_out));
            choices.extend(keyed);
            if is_linked { &mut choices } else { &mut products }.push(choice);
        }
        let smallest = products.iter().fold(least_join, |least, it| least.min(it.fan_out));
        for position in 0..products.len() {
            products.extend(self.choice_with_range(
                body,
                products[position].item,
                partial,
                smallest,
            )?);
        }
        let largest =
            if wide || least_join.is_infinite() { least_join / 4.0 } else { 0.0 }.max(1.5);
        choices.extend(products.into_iter().filter(|it| it.fan_out <= largest));
        // Last, since what follows it would find other rows when the keys for a request are collected.
        if let Some(index) = volatile.filter(|_| choices.is_empty()) {
            choices.push(self.choice(body, index, partial)?);
        }
        Ok(choices)
    }

    /// The best way to place an item with the variables that are bound.
    pub(super) fn choice(
        &mut self,
        body: &Body<'a>,
        index: usize,
        partial: &Partial,
    ) -> Result<Choice, Error> {
        let item = &body.items[index];
        let direct = |fan_out| Choice::direct(index, fan_out, self.typical_cost(item));
        Ok(match &item.kind {
            Kind::Pattern(pattern) => return self.pattern(body, index, pattern, partial),
            Kind::Assign(..) => direct(1.0),
            Kind::Test(_) | Kind::Unify { .. } => direct(self.selectivity(item, partial)),
            Kind::Not(_) => {
                let nested = self.nested(item, partial, Some(partial.rows))?;
                let (fan_out, cost) =
                    ((1.0 - nested.fan_out).max(0.2), nested.cost / nested.fan_out.max(1.0));
                Choice { fan_out, cost, ..Choice::nested(index, nested) }
            }
            Kind::Optional(_) => {
                let nested = self.nested(item, partial, None)?;
                Choice { fan_out: nested.fan_out.max(1.0), ..Choice::nested(index, nested) }
            }
        })
    }

    /// About what `item` costs for a row, wherever it is placed.
    pub(super) fn typical_cost(&self, item: &Item<'_>) -> f64 {
        match &item.kind {
            Kind::Pattern(pattern) => match pattern.source {
                Source::Stored(_) => LOOKUP_COST + 1.0,
                Source::Derived(relation) if self.runtime.estimate(relation).is_some() => {
                    3.0 * TRANSFER_COST
                }
                Source::Derived(_) if pattern.expansion.is_some() => 3.0 * HASH_COST,
                Source::Derived(_) => HASH_COST + 1.0,
            },
            Kind::Test(test) => test.cost(),
            Kind::Assign(_, value) => value.cost + INTERN_COST,
            Kind::Unify { .. } => 0.1,
            Kind::Not(body) => body.items.iter().map(|it| self.typical_cost(it)).sum(),
            Kind::Optional(optional) => {
                optional.matches.items.iter().map(|it| self.typical_cost(it)).sum()
            }
        }
    }

    /// Adds `choice` to `partial`.
    pub(super) fn apply(
        &mut self,
        body: &Body<'a>,
        partial: &mut Partial,
        choice: &Choice,
    ) -> Result<(), Error> {
        let (item, constants) = (&body.items[choice.item], &self.clause.constants[..]);
        if let Some(key) = choice.key {
            self.bind_key(&body.constraints[key], partial);
        }
        let is_last = partial.moves.len() + 1 == body.items.len();
        let filled: SmallVec<[Slot; 4]> =
            item.binds.iter().copied().filter(|&it| !partial.is_bound(it)).collect();
        match &item.kind {
            _ if is_last => {}
            Kind::Pattern(pattern) => self.join_sample(body, pattern, choice, partial)?,
            _ if self.is_sampled(item, partial) => {
                let mut apply = self.row_function(item, partial);
                partial.sample.retain(&filled, constants, &mut apply);
            }
            _ => partial.sample.skip(),
        }
        partial.push(choice);
        for &slot in &item.binds {
            let here = match (&item.kind, &choice.basis) {
                (_, Some(nested)) if nested.distinct[slot] > 0.0 => nested.distinct[slot],
                (Kind::Pattern(pattern), None) => self.distinct(body, choice.item, pattern, slot),
                (Kind::Unify { head, .. }, _) if partial.is_bound(*head) => partial.distinct[*head],
                _ => partial.rows,
            };
            let before =
                if filled.contains(&slot) { f64::INFINITY } else { partial.distinct[slot] };
            partial.distinct[slot] = here.min(before).min(partial.rows).max(1.0);
        }
        Ok(())
    }

    /// The plan of `item`'s bodies for the rows of `partial`, which stop after `wanted` rows.
    pub(super) fn nested(
        &mut self,
        item: &Item<'a>,
        partial: &Partial,
        wanted: Option<f64>,
    ) -> Result<Rc<Nested>, Error> {
        let magnitude = (partial.rows.max(1.0).log2() / 3.0).ceil() as i32;
        let key = (
            item.number,
            item.binds.iter().map(|&slot| partial.is_bound(slot)).collect(),
            magnitude,
        );
        if let Some(known) = self.nested.get(&key) {
            return Ok(Rc::clone(known));
        }
        let (rows_in, distinct) = (partial.rows, vec![0.0; partial.distinct.len()]);
        let mut nested =
            Nested { orders: Vec::new(), fan_out: 0.0, cost: 0.0, startup: 0.0, distinct, rows_in };
        for body in item.kind.bodies() {
            let found = self.order(body, partial.inner(), wanted)?;
            nested.fan_out += found.rows / rows_in;
            nested.cost += found.cost / rows_in;
            nested.startup += found.startup;
            nested.distinct.iter_mut().zip(&found.distinct).for_each(|(sum, own)| *sum += own);
            nested.orders.push(found.moves);
        }
        Ok(Rc::clone(self.nested.entry(key).or_insert(Rc::new(nested))))
    }

    /// The best way to place a pattern with one more variable bound, by an equality.
    fn choice_with_key(
        &mut self,
        body: &Body<'a>,
        index: usize,
        partial: &Partial,
    ) -> Result<Option<Choice>, Error> {
        let item = &body.items[index];
        let mut best = None::<Choice>;
        for (key, constraint) in body.constraints.iter().enumerate() {
            if !constraint.comparison.is_equality()
                || !item.binds.contains(&constraint.slot)
                || !is_applicable(constraint, partial)
            {
                continue;
            }
            let mut keyed = partial.clone();
            self.bind_key(constraint, &mut keyed);
            // Numbers and dates are equal in many spellings, which a range of a stored table finds.
            let is_stored =
                matches!(&item.kind, Kind::Pattern(it) if matches!(it.source, Source::Stored(_)));
            let is_spelled_variously = |row: &[Id]| {
                !self
                    .runtime
                    .terms
                    .equals_only_itself(row[constraint.slot], constraint.strings_are_numbers)
            };
            if is_stored
                && constraint.comparison == Comparison::Equal
                && keyed.sample.knows([constraint.slot])
                && keyed.sample.rows().all(is_spelled_variously)
            {
                continue;
            }
            let mut choice = self.choice(body, index, &keyed)?;
            (choice.key, choice.cost) = (Some(key), choice.cost + constraint.operand.cost);
            if constraint.comparison == Comparison::Compatible {
                // A row without a key reads the pattern as if there were no equality.
                let (share, unkeyed) =
                    (null_share(&keyed, constraint.slot), self.choice(body, index, partial)?);
                choice.fan_out += share * unkeyed.fan_out;
                choice.cost += share * unkeyed.cost;
            }
            best = best.filter(|best| best.fan_out <= choice.fan_out).or(Some(choice));
        }
        Ok(best)
    }

    fn bind_key(&self, constraint: &Constraint, partial: &mut Partial) {
        let Constraint { slot, operand, .. } = constraint;
        let distinct: f64 = operand.inputs.iter().map(|&input| partial.distinct[input]).product();
        partial.distinct[*slot] = distinct.min(partial.rows).max(1.0);
        if partial.sample.knows(operand.inputs.iter().copied()) {
            partial.sample.retain(&[*slot], &self.clause.constants, |row| {
                row[*slot] = operand.evaluate(row, self.runtime.terms);
                true
            });
        }
    }

    /// The share of rows that a test or a unification lets through.
    fn selectivity(&self, item: &Item<'a>, partial: &Partial) -> f64 {
        let binds = item.binds.iter().any(|&slot| !partial.is_bound(slot));
        let prior = || match item.kind {
            _ if binds => 1.0,
            Kind::Unify { head, .. } => match self.clause.constants[head] {
                Some(id) if self.is_unbound_marker(id) => UNBOUND_SELECTIVITY,
                _ => TEST_SELECTIVITY,
            },
            _ => TEST_SELECTIVITY,
        };
        if binds || !self.is_sampled(item, partial) {
            return prior();
        }
        let (mut apply, mut copy) = (self.row_function(item, partial), Vec::new());
        let passes = |row: &&[Id]| {
            copy.clear();
            copy.extend_from_slice(row);
            apply(&mut copy)
        };
        partial.sample.mean(partial.sample.rows().filter(passes).count(), prior)
    }

    fn is_unbound_marker(&self, id: Id) -> bool {
        self.runtime.terms.get(id).and_then(|term| term.text()) == Some(vocab::UNBOUND.as_str())
    }

    /// Whether [`row_function`](Self::row_function) can be run on the sample.
    fn is_sampled(&self, item: &Item<'a>, partial: &Partial) -> bool {
        matches!(item.kind, Kind::Test(_) | Kind::Assign(..) | Kind::Unify { .. })
            && !item.is_volatile()
            && partial.sample.knows(item.slots().filter(|&slot| partial.is_bound(slot)))
    }

    /// What an item that reads no table does to a row, and whether it keeps it.
    fn row_function<'i>(
        &self,
        item: &'i Item<'a>,
        partial: &Partial,
    ) -> impl FnMut(&mut [Id]) -> bool + use<'i, 'a> {
        let filled = item.binds.iter().copied().find(|&slot| !partial.is_bound(slot));
        let (terms, mut buffer) = (self.runtime.terms, String::new());
        move |row| match (&item.kind, filled) {
            (Kind::Test(test), _) => Test::apply(test, row, filled.is_some(), terms, &mut buffer),
            (Kind::Assign(target, value), _) => {
                row[*target] = value.evaluate(row, terms);
                true
            }
            (&Kind::Unify { head, argument, .. }, Some(to)) => {
                row[to] = row[if to == head { argument } else { head }];
                true
            }
            (&Kind::Unify { head, argument, .. }, None) => {
                row[head] == row[argument] && row[head] != NULL
            }
            _ => true,
        }
    }
}

impl Choice {
    pub(super) fn nested(item: usize, nested: Rc<Nested>) -> Self {
        let Nested { fan_out, cost, startup, .. } = *nested;
        let (method, basis) = (Method::Nested(Rc::clone(&nested)), Some(nested));
        Self { item, key: None, method, fan_out, cost: cost + 1.0, startup, basis }
    }
}

/// Whether the operand of `constraint` is known while its variable is not.
pub(super) fn is_applicable(constraint: &Constraint, partial: &Partial) -> bool {
    !partial.is_bound(constraint.slot)
        && constraint.operand.inputs.iter().all(|&slot| partial.is_bound(slot))
}

/// The share of the rows of `partial` in which `slot` is null.
fn null_share(partial: &Partial, slot: Slot) -> f64 {
    if !partial.sample.knows([slot]) {
        return NULL_SHARE;
    }
    partial
        .sample
        .mean(partial.sample.rows().filter(|row| row[slot] == NULL).count(), || NULL_SHARE)
}
