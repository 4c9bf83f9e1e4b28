//! From the goal's matches to the answer: distinct, ordered, cut to its limit and spelled out.

use std::ops::ControlFlow;

use qel_model::value::SortKey;
use qel_model::{Goal, OrderKey, Output, RowBatch, Signature};

use crate::Error;
use crate::aggregate::aggregate;
use crate::clause::Clause;
use crate::model::{Bound, Model, every_variable};
use crate::plan::Plan;
use crate::relation::Relation;
use crate::rows::{Id, Rows};
use crate::run::{Halt, Runtime, Task};
use crate::terms::Terms;

pub(crate) type Emit<'e> = &'e mut (dyn FnMut(RowBatch) -> ControlFlow<()> + Send);

/// Evaluates `goal`, whose rules are in `model`, and passes its rows to `emit`.
pub(crate) fn answer(
    runtime: &mut Runtime<'_>,
    model: &Model<'_>,
    goal: &Goal,
    emit: Emit<'_>,
) -> Result<(), Error> {
    let head: Vec<_> = goal.outputs().cloned().collect();
    let mut outputs: Vec<_> =
        head.iter().filter(|output| !output.is_aggregate()).cloned().collect();
    if goal.keep_duplicates || goal.aggregates() {
        let others: Vec<Output> = every_variable(&goal.body)
            .into_iter()
            .filter(|other| !outputs.contains(other))
            .collect();
        outputs.extend(others);
    }
    model.require_defined(runtime, &outputs, &goal.body, &goal.span)?;
    let resolve = |signature: &Signature, depth| model.resolve(Bound::Certain, signature, depth);
    let mut page = Page::new(goal, runtime.terms, emit);
    if page.remaining == 0 {
        return Ok(());
    }
    if goal.aggregates() {
        let rows = aggregate(runtime, &head, &goal.body, &resolve)?;
        page.send_sorted(&rows, &goal.order);
        return Ok(());
    }

    let clause = Clause::new(&outputs, &goal.body, runtime, &resolve)?;
    let plan = Plan::new(&clause, runtime, &[], None);
    let mut seen = Relation::new(outputs.len(), runtime.budget);
    if !goal.order.is_empty() {
        runtime.run(Task::whole(&plan), &mut |rows| Ok(seen.extend(rows)?))?;
        page.send_sorted(seen.rows(), &goal.order);
        return Ok(());
    }
    if outputs.iter().all(|output| output.variable().is_none()) {
        page.remaining = 1;
    }
    let wanted = page.skip.checked_add(page.remaining).filter(|_| page.remaining < usize::MAX);
    runtime.run(Task { wanted, ..Task::whole(&plan) }, &mut |rows| {
        for row in rows.iter() {
            if (!plan.may_repeat || seen.insert(row)?.1) && page.send(row).is_break() {
                return Err(Halt::Enough);
            }
        }
        Ok(())
    })?;
    page.finish();
    Ok(())
}

/// Applies `offset` and `limit`, and turns ids back into terms.
struct Page<'p> {
    terms: &'p Terms<'p>,
    skip: usize,
    remaining: usize,
    batch: RowBatch,
    emit: Emit<'p>,
}

impl<'p> Page<'p> {
    fn new(goal: &Goal, terms: &'p Terms<'p>, emit: Emit<'p>) -> Self {
        let size = |count: u64| usize::try_from(count).unwrap_or(usize::MAX);
        Self {
            terms,
            skip: size(goal.offset),
            remaining: goal.limit.map_or(usize::MAX, size),
            batch: RowBatch::new(goal.columns.len()),
            emit,
        }
    }

    /// Takes a row, whose cells past the goal's columns are dropped, and says whether more are wanted.
    #[inline]
    fn send(&mut self, row: &[Id]) -> ControlFlow<()> {
        if self.skip > 0 {
            self.skip -= 1;
            return ControlFlow::Continue(());
        }
        self.batch.push(row.iter().map(|&id| self.terms.get(id)));
        self.remaining -= 1;
        if self.batch.is_full() {
            (self.emit)(self.batch.take())?;
        }
        if self.remaining == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn send_sorted(mut self, rows: &Rows, order: &[OrderKey]) {
        let wanted = self.skip.saturating_add(self.remaining);
        let _ = sorted(rows, order, wanted, self.terms)
            .into_iter()
            .try_for_each(|row| self.send(rows.get(row)));
        self.finish();
    }

    fn finish(self) {
        if !self.batch.is_empty() {
            let _ = (self.emit)(self.batch);
        }
    }
}

/// The numbers of the first `wanted` rows in `order`. Ties go by spelling, so that pages never overlap.
fn sorted(rows: &Rows, order: &[OrderKey], wanted: usize, terms: &Terms<'_>) -> Vec<usize> {
    let mut numbers: Vec<_> = (0..rows.len()).collect();
    if order.is_empty() {
        return numbers;
    }
    let ranks: Vec<_> = order.iter().map(|key| ranks(rows, *key, terms)).collect();
    let spelling = |row: usize| rows.get(row).iter().map(|&id| terms.get(id));
    let compare = |a: &usize, b: &usize| {
        ranks
            .iter()
            .map(|ranks| ranks[*a])
            .cmp(ranks.iter().map(|ranks| ranks[*b]))
            .then_with(|| spelling(*a).cmp(spelling(*b)))
    };
    if wanted < numbers.len() {
        numbers.select_nth_unstable_by(wanted, compare);
        numbers.truncate(wanted);
    }
    numbers.sort_unstable_by(compare);
    numbers
}

/// Each row's place among the different values of a key, so that each value is read only once.
fn ranks(rows: &Rows, key: OrderKey, terms: &Terms<'_>) -> Vec<u32> {
    let mut rank_of: foldhash::HashMap<Id, u32> =
        rows.iter().map(|row| (row[key.column], 0)).collect();
    let mut values: Vec<_> = rank_of.keys().copied().collect();
    values.sort_by_cached_key(|&id| SortKey::new(terms.get(id)));
    rank_of.extend(
        values
            .into_iter()
            .zip(0..)
            .map(|(id, rank): (Id, u32)| (id, if key.descending { !rank } else { rank })),
    );
    rows.iter().map(|row| rank_of[&row[key.column]]).collect()
}
