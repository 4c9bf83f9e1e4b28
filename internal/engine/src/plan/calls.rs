//! The three ways to answer the call of a predicate that has not been derived, and their costs.
//!
//! | Way | Work | Pays when |
//! | --- | --- | --- |
//! | Nested | Its rules run in its place, for each row | Keys lead straight to their rows |
//! | For the keys | The different keys are collected, and it is derived for those | It groups or recurses, or keys repeat |
//! | Materialize | It is derived whole, and the caller is planned again with its real size | Most of it is needed, or keys do not help |

use std::rc::Rc;

use super::estimate::{Choice, Estimator, HASH_COST};
use super::order::{Method, Nested, Partial};
use crate::Error;
use crate::clause::{Expansion, Item, Pattern, Shape};
use crate::run::Definition;

/// Planning the rules of a predicate, and its caller again.
const DERIVATION_COST: f64 = 3000.0;

/// The rows of a recursion for each of its first round.
const RECURSION_GROWTH: f64 = 5.0;

/// The rows assumed for a predicate whose rules were too many to expand.
const UNKNOWN_ROWS: f64 = 10_000.0;

/// The rows of a call and the cost of deriving them, for each row that comes in.
struct Derivation {
    fan_out: f64,
    cost: f64,
    startup: f64,
    basis: Option<Rc<Nested>>,
}

impl<'a> Estimator<'_, 'a> {
    pub(super) fn call(
        &mut self,
        index: usize,
        item: &Item<'a>,
        pattern: &Pattern<'a>,
        definition: &Definition<'_>,
        partial: &Partial,
    ) -> Result<Choice, Error> {
        let is_key = |slot| item.binds.contains(&slot) && partial.is_bound(slot);
        let columns = pattern.columns(is_key);
        let restricting =
            || columns.iter().filter(|column| definition.restrictable.contains(column));
        let total = |choice: &Choice| choice.startup + partial.rows * choice.cost;
        let mut options = Vec::new();

        let here = self.derivation(item, pattern, partial, restricting().next().is_some())?;
        let mut fan_out = here.fan_out;
        if columns.len() > restricting().count() && !definition.is_view {
            // The other keys pick among the rows afterwards.
            fan_out = fan_out.min(1.0);
        }
        if columns.len() + pattern.columns(|slot| self.clause.constants[slot].is_some()).len()
            == pattern.cells.len()
        {
            fan_out = fan_out.min(1.0).max(if definition.is_recursive { 0.3 } else { 0.0 });
        }
        if let (true, Some(nested)) = (definition.is_view, &here.basis) {
            options.push(Choice { fan_out, ..Choice::nested(index, Rc::clone(nested)) });
            if total(&options[0]) < DERIVATION_COST {
                return Ok(options.swap_remove(0));
            }
        }
        let lookup = |method, startup| {
            let cost = if columns.is_empty() { 1.0 + fan_out } else { HASH_COST + 2.0 * fan_out };
            Choice {
                method,
                startup,
                basis: here.basis.clone(),
                ..Choice::direct(index, fan_out, cost)
            }
        };
        if restricting().next().is_some() {
            let keys: f64 = restricting()
                .filter_map(|&it| Some(partial.distinct[pattern.cells[it]?]))
                .product();
            let derived =
                keys.min(partial.rows) * (HASH_COST + here.cost + here.fan_out * HASH_COST);
            // Collecting the keys runs the plan so far once more.
            options.push(lookup(
                Method::Direct,
                DERIVATION_COST + partial.cost + here.startup + derived,
            ));
        }
        let whole = self.derivation(item, pattern, &Partial::new(&self.clause.constants), false)?;
        let index_cost = if columns.is_empty() { 0.0 } else { whole.fan_out * HASH_COST };
        // In a recursion, what is derived once serves every round.
        let rounds = if self.windows.is_empty() { 1.0 } else { RECURSION_GROWTH };
        let startup = DERIVATION_COST + (whole.startup + whole.cost + index_cost) / rounds;
        let materialize = lookup(Method::Materialize, startup);
        Ok(options
            .into_iter()
            .fold(materialize, |best, it| if total(&it) <= total(&best) { it } else { best }))
    }

    fn derivation(
        &mut self,
        item: &Item<'a>,
        pattern: &Pattern<'a>,
        partial: &Partial,
        is_keyed: bool,
    ) -> Result<Derivation, Error> {
        let Some(Expansion { shape, .. }) = pattern.expansion.as_deref() else {
            let fan_out = if is_keyed { 1.0 } else { UNKNOWN_ROWS };
            return Ok(Derivation {
                fan_out,
                cost: fan_out * 10.0 * HASH_COST,
                startup: 0.0,
                basis: None,
            });
        };
        let nested = self.nested(item, partial, None)?;
        let cost = nested.cost + nested.fan_out * HASH_COST;
        let (fan_out, cost) = match shape {
            Shape::Union { .. } => (nested.fan_out, cost),
            Shape::Recursive => (nested.fan_out * RECURSION_GROWTH, cost * 2.0 * RECURSION_GROWTH),
            Shape::Reduced { keys, limit } => {
                let groups = keys.as_ref().map_or(f64::INFINITY, |keys| {
                    keys.iter()
                        .filter(|&&key| !partial.is_bound(key))
                        .map(|&key| nested.distinct[key])
                        .product()
                });
                let rows = if keys.as_ref().is_some_and(|it| it.is_empty()) {
                    1.0
                } else {
                    nested.fan_out.min(groups)
                };
                (rows.min(limit.map_or(f64::INFINITY, |limit| limit as f64)), cost)
            }
        };
        Ok(Derivation { fan_out, cost, startup: nested.startup, basis: Some(nested) })
    }
}
