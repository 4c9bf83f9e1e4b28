//! From the matches of a body to the rows of its head: grouped, distinct, ordered and cut to a limit.

mod accumulator;
mod group;
mod sort;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use qel_model::{ExtendedAggregate, Literal, OrderKey, Output};

use self::sort::Sorter;
use crate::Error;
use crate::clause::{Clause, Resolve};
use crate::model::every_variable;
use crate::plan::{Path, Plan, Purpose};
use crate::relation::Relation;
use crate::rows::Id;
use crate::run::{Halt, Runtime, Task};

/// Takes rows in their final order, and says whether it wants more. Cells past the head's may follow.
pub(crate) type Consumer<'c> = &'c mut (dyn FnMut(&[Id]) -> ControlFlow<()> + Send);

/// The goal, or a rule that needs all rows of its body.
pub(crate) struct Selection<'s> {
    pub(crate) head: &'s [Output],
    pub(crate) body: &'s [Literal],
    pub(crate) extended_aggregates: &'s [(usize, ExtendedAggregate)],
    pub(crate) keep_duplicates: bool,
    pub(crate) order: &'s [OrderKey],
    /// Rows that agree in these columns are sorted and cut apart from all others.
    pub(crate) partition: &'s [usize],
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
}

impl Selection<'_> {
    /// The outputs that tell the selected rows apart: the head's plain ones, and perhaps all variables.
    pub(crate) fn distinguishing_outputs(&self) -> Vec<Output> {
        let plain = self.head.iter().filter(|output| !output.is_aggregate());
        let outputs: Vec<_> = plain.cloned().collect();
        if self.keep_duplicates || self.aggregates() {
            with_other_variables(outputs, self.body)
        } else {
            outputs
        }
    }

    pub(crate) fn run(
        &self,
        runtime: &mut Runtime<'_>,
        resolve: Resolve<'_>,
        consumer: Consumer<'_>,
    ) -> Result<(), Error> {
        if self.limit == Some(0) {
            return Ok(());
        }
        let mut window = Window::new(self, consumer);
        let is_sorted = !self.order.is_empty() || !self.partition.is_empty();
        let plan = if self.aggregates() {
            let (plan, groups) = group::rows(runtime, self, resolve)?;
            let mut sorter = Sorter::new(self, groups.arity(), runtime.terms);
            groups.iter().for_each(|row| sorter.push(row));
            self.send_sorted(&plan, sorter, &mut window, runtime);
            plan
        } else {
            let clause = Clause::new(&self.distinguishing_outputs(), self.body, runtime, resolve)?;
            let sort_key = self.order.first().map(|key| clause.outputs[key.column]);
            let is_yes_or_no = clause.outputs.iter().all(|&slot| clause.constants[slot].is_some());
            let wanted = if is_yes_or_no { Some(1) } else { self.wanted() };
            let mut plan =
                Plan::new(&clause, runtime, Purpose { wanted, sort_key, ..Purpose::default() })?;
            if !plan.may_repeat {
                plan.outputs.truncate(self.head.len());
            }
            if is_sorted {
                let sorter = self.sort(&plan, runtime)?;
                self.send_sorted(&plan, sorter, &mut window, runtime);
            } else {
                stream(&plan, wanted, is_yes_or_no, &mut window, runtime)?;
            }
            plan
        };
        if let Some(report) =
            plan.report.as_ref().filter(|_| self.limit.is_some() || self.offset > 0)
        {
            let limit = self.limit.map_or("none".to_owned(), |limit| limit.to_string());
            let offset =
                if self.offset > 0 { format!(", after {}", self.offset) } else { String::new() };
            report.add_above("Limit", limit + &offset, window.sent, Duration::ZERO);
        }
        Ok(())
    }

    fn aggregates(&self) -> bool {
        self.head.iter().any(Output::is_aggregate)
    }

    /// The number of first rows that are enough, if not all are needed.
    fn wanted(&self) -> Option<usize> {
        let limit = self.limit.filter(|_| self.partition.is_empty())?;
        usize::try_from(limit.checked_add(self.offset)?).ok()
    }

    /// Runs `plan` into a sorter. If it scans in the order of the first key, that stops once it has enough.
    fn sort<'a>(&self, plan: &Plan<'a>, runtime: &mut Runtime<'a>) -> Result<Sorter<'a>, Error> {
        let mut sorter = Sorter::new(self, plan.outputs.len(), runtime.terms);
        let mut seen = plan.may_repeat.then(|| Relation::new(plan.outputs.len(), runtime.budget));
        let mut run = |sorter: &mut Sorter<'a>, portion| {
            runtime.run(&Task { portion, ..Task::whole(plan) }, &mut |rows| {
                for row in rows.iter() {
                    if sorter.may_keep(row)
                        && seen
                            .as_mut()
                            .map_or(Ok(true), |it| it.insert(row).map(|(_, is_new)| is_new))?
                    {
                        sorter.push(row);
                    }
                }
                Ok(())
            })
        };
        let (Some(Path::Ordered(index)), Some(wanted)) =
            (plan.driver().map(|it| it.path), self.wanted())
        else {
            return run(&mut sorter, None).map(|()| sorter);
        };
        let (mut unread, mut size) = (0..index.rows.len(), wanted.max(16));
        while !unread.is_empty() && sorter.len() < wanted {
            // A portion ends with all rows of its last value, among which the other keys decide.
            let taken = size.min(unread.len());
            let portion = if self.order[0].descending {
                index.run_of(unread.end - taken).start..unread.end
            } else {
                unread.start..index.run_of(unread.start + taken - 1).end
            };
            unread = if self.order[0].descending {
                unread.start..portion.start
            } else {
                portion.end..unread.end
            };
            run(&mut sorter, Some(portion))?;
            size = size.saturating_mul(2);
        }
        Ok(sorter)
    }

    fn send_sorted(
        &self,
        plan: &Plan<'_>,
        sorter: Sorter<'_>,
        window: &mut Window<'_>,
        runtime: &Runtime<'_>,
    ) {
        let started = plan.report.as_ref().map(|_| Instant::now());
        let (rows, numbers) = sorter.finish();
        if let Some((report, started)) =
            plan.report.as_ref().zip(started).filter(|_| !self.order.is_empty())
        {
            let key = |key: &OrderKey| {
                let output = runtime.spell_output(&self.head[key.column]);
                if key.descending { format!("desc({output})") } else { output }
            };
            let keys = self.order.iter().map(key).collect::<Vec<_>>().join(", ");
            let kept = self
                .wanted()
                .map_or(String::new(), |wanted| format!(", keeping the first {wanted}"));
            report.add_above("Sort", format!("by {keys}{kept}"), numbers.len(), started.elapsed());
        }
        let is_same_part = |a: &usize, b: &usize| {
            self.partition.iter().all(|&it| rows.get(*a)[it] == rows.get(*b)[it])
        };
        for part in numbers.chunk_by(is_same_part) {
            window.rewind(self);
            let _ = part.iter().try_for_each(|&row| window.send(rows.get(row)));
        }
    }
}

/// Passes on the rows of `plan` as they are found, or `only_the_first`.
fn stream<'a>(
    plan: &Plan<'a>,
    wanted: Option<usize>,
    only_the_first: bool,
    window: &mut Window<'_>,
    runtime: &mut Runtime<'a>,
) -> Result<(), Error> {
    let mut seen = Relation::new(plan.outputs.len(), runtime.budget);
    runtime.run(&Task { wanted, ..Task::whole(plan) }, &mut |rows| {
        for row in rows.iter() {
            if (!plan.may_repeat || seen.insert(row)?.1)
                && (window.send(row).is_break() || only_the_first)
            {
                return Err(Halt::Enough);
            }
        }
        Ok(())
    })
}

/// `outputs`, followed by the other named variables of `body`.
fn with_other_variables(mut outputs: Vec<Output>, body: &[Literal]) -> Vec<Output> {
    let mut others = every_variable(body);
    others.retain(|other| outputs.iter().all(|output| output.variable() != other.variable()));
    outputs.extend(others);
    outputs
}

/// Applies `offset` and `limit`.
struct Window<'w> {
    skip: u64,
    remaining: u64,
    sent: usize,
    consumer: Consumer<'w>,
}

impl<'w> Window<'w> {
    fn new(selection: &Selection<'_>, consumer: Consumer<'w>) -> Self {
        Self {
            skip: selection.offset,
            remaining: selection.limit.unwrap_or(u64::MAX),
            sent: 0,
            consumer,
        }
    }

    fn rewind(&mut self, selection: &Selection<'_>) {
        (self.skip, self.remaining) = (selection.offset, selection.limit.unwrap_or(u64::MAX));
    }

    /// Takes a row, and says whether more are wanted.
    #[inline]
    fn send(&mut self, row: &[Id]) -> ControlFlow<()> {
        if self.skip > 0 {
            self.skip -= 1;
            return ControlFlow::Continue(());
        }
        (self.remaining, self.sent) = (self.remaining - 1, self.sent + 1);
        (self.consumer)(row)?;
        if self.remaining == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
