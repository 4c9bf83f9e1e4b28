//! The inner loops: one thread's walk through the steps of a plan.

mod missing;
mod output;
mod patterns;

use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::memo::ExpressionMemo;
use super::pending::KeySet;
use super::repeats::{Memos, Recent};
use super::stopwatch::Stopwatch;
use super::{Halt, Runtime, Task};
use crate::clause::{Comparison, Constraint, Slot, Test};
use crate::plan::Step;
use crate::rows::{Id, NULL, Rows};

/// What all threads of a run share.
pub(super) struct Shared<'w, 'a> {
    pub(super) runtime: &'w Runtime<'a>,
    pub(super) task: &'w Task<'w, 'a>,
    pub(super) halted: &'w AtomicBool,
    pub(super) deliver: &'w (dyn Fn(&Rows) -> Result<(), Halt> + Sync),
}

/// Why the loops unwind. It is a mere tag, so that returning it is free.
#[derive(PartialEq, Eq)]
enum Unwind {
    /// The innermost `Exists` has its match.
    Found,
    /// The cause is in `Worker::halt`.
    Halt,
}

type Flow = ControlFlow<Unwind>;

pub(super) struct Worker<'w, 'a> {
    shared: &'w Shared<'w, 'a>,
    /// The plan's steps, or the first of them while missing keys are collected.
    steps: &'w [Step<'a>],
    slots: Vec<Id>,
    /// The number of rows that the present one stands for.
    weight: u64,
    key: Vec<Id>,
    text: String,
    output: Rows,
    batch: usize,
    recent: Recent,
    memos: Memos,
    expressions: ExpressionMemo,
    stopwatch: Option<Stopwatch<'w>>,
    visited: usize,
    halt: Option<Halt>,
    /// The keys whose rows are not here, while those are collected.
    missing: Option<Vec<KeySet>>,
    misses: usize,
}

impl<'w, 'a> Worker<'w, 'a> {
    pub(super) fn new(shared: &'w Shared<'w, 'a>) -> Self {
        let &Task { plan, wanted, .. } = shared.task;
        Self {
            shared,
            steps: &plan.steps,
            slots: plan.initial.clone(),
            weight: 1,
            key: Vec::new(),
            text: String::new(),
            output: Rows::new(plan.outputs.len() + if plan.is_weighted { 2 } else { 0 }),
            batch: wanted.map_or(output::BATCH, |wanted| wanted.min(output::BATCH)),
            recent: Recent::default(),
            memos: Memos::default(),
            expressions: ExpressionMemo::default(),
            stopwatch: plan.report.as_deref().map(Stopwatch::start),
            visited: 0,
            halt: None,
            missing: None,
            misses: 0,
        }
    }

    /// Runs the plan on `portion` of its driver's rows, or on all.
    pub(super) fn run(&mut self, portion: Option<Range<usize>>) -> Result<(), Halt> {
        let steps = self.steps;
        let _ = match portion.zip(self.shared.task.plan.driver()) {
            Some((range, driver)) => {
                self.memos.move_on(driver, range.start, steps);
                self.join_range(driver, self.rows_of(driver), range, &steps[1..])
            }
            None => self.step(steps),
        };
        self.halt.take().map_or(Ok(()), Err)
    }

    #[inline]
    fn step(&mut self, steps: &'w [Step<'a>]) -> Flow {
        match steps {
            [Step::Emit, ..] => self.emit(),
            _ => self.inner_steps(steps),
        }
    }

    fn inner_steps(&mut self, mut steps: &'w [Step<'a>]) -> Flow {
        let terms = self.shared.runtime.terms;
        while let [step, rest @ ..] = steps {
            // The steps to skip before going on, or `None` to drop the row.
            let skipped = match step {
                Step::Match(access) => return self.join(access, rest),
                Step::Intersect(branches) => return self.intersect(branches, rest),
                Step::Range(scan) => return self.scan_range(scan, rest),
                Step::Key { constraint, fallback } => self.bind_key(constraint, *fallback),
                Step::Test { test: Test::Condition(condition), .. } => {
                    self.expressions.holds(condition, &self.slots, terms).then_some(0)
                }
                Step::Test { test, binds } => {
                    test.apply(&mut self.slots, *binds, terms, &mut self.text).then_some(0)
                }
                Step::Assign { target, value } => {
                    let value = self.expressions.evaluate(value, &self.slots, terms);
                    self.set(*target, value)
                }
                Step::Copy { from, to } => self.set(*to, self.slots[*from]),
                &Step::Same([a, b]) => {
                    (self.slots[a] == self.slots[b] && self.slots[a] != NULL).then_some(0)
                }
                Step::Fork(distance) => self.step(rest).map_continue(|()| Some(*distance))?,
                Step::Jump(distance) => Some(*distance),
                Step::Exists { len, negated } => self.exists(rest, *negated)?.then_some(*len),
                Step::Found => return Break(Unwind::Found),
                Step::Optional { flag, len } => self.lacks_match(rest, *flag)?.then_some(*len),
                Step::Matched { flag } => self.set(*flag, 0).and(Some(1)),
                Step::Clear(slots) => {
                    slots.iter().for_each(|&slot| self.slots[slot] = NULL);
                    Some(0)
                }
                Step::Distinct { memo, live } => self.is_new(*memo, live)?.then_some(0),
                Step::Fail => None,
                Step::Enter(line) => return self.timed(*line, rest),
                Step::Leave(line) => self.count_row(*line),
                Step::Emit => return self.emit(),
            };
            let Some(skipped) = skipped else { break };
            steps = &rest[skipped..];
        }
        Continue(())
    }

    #[inline]
    fn set(&mut self, slot: Slot, id: Id) -> Option<usize> {
        self.slots[slot] = id;
        Some(0)
    }

    fn bind_key(&mut self, constraint: &Constraint, fallback: usize) -> Option<usize> {
        let terms = self.shared.runtime.terms;
        match (
            self.expressions.evaluate(&constraint.operand, &self.slots, terms),
            constraint.comparison,
        ) {
            (NULL, comparison) => (comparison == Comparison::Compatible).then_some(fallback),
            (key, Comparison::Equal)
                if !terms.equals_only_itself(key, constraint.strings_are_numbers) =>
            {
                Some(fallback)
            }
            (key, _) => self.set(constraint.slot, key),
        }
    }

    /// Whether `steps` find a match or, when `negated`, are known to find none.
    #[inline]
    fn exists(&mut self, steps: &'w [Step<'a>], negated: bool) -> ControlFlow<Unwind, bool> {
        let misses = self.misses;
        match self.step(steps) {
            Break(Unwind::Halt) => Break(Unwind::Halt),
            Break(Unwind::Found) => Continue(!negated),
            Continue(()) => Continue(negated && self.misses == misses),
        }
    }

    /// Runs `steps`, and says whether they are known to have no match, which would set `flag`.
    #[inline]
    fn lacks_match(&mut self, steps: &'w [Step<'a>], flag: Slot) -> ControlFlow<Unwind, bool> {
        let misses = self.misses;
        self.slots[flag] = NULL;
        self.step(steps)?;
        Continue(self.slots[flag] == NULL && self.misses == misses)
    }

    fn is_new(&mut self, memo: usize, live: &[Slot]) -> ControlFlow<Unwind, bool> {
        self.key.clear();
        self.key.extend(live.iter().map(|&slot| self.slots[slot]));
        let outcome = self.memos.insert(memo, &self.key, self.shared.runtime.budget);
        self.or_halt(outcome)
    }

    #[cold]
    fn timed(&mut self, line: usize, steps: &'w [Step<'a>]) -> Flow {
        let outer = self.stopwatch.as_mut().map_or(0, |it| it.switch_to(line));
        let flow = self.step(steps);
        self.stopwatch.iter_mut().for_each(|it| _ = it.switch_to(outer));
        flow
    }

    #[cold]
    fn count_row(&mut self, line: usize) -> Option<usize> {
        if let (Some(stopwatch), None) = (&mut self.stopwatch, &self.missing) {
            stopwatch.count(line, self.weight);
        }
        Some(0)
    }

    #[cold]
    fn check_budget(&mut self) -> Flow {
        let outcome = if self.shared.halted.load(Ordering::Relaxed) {
            Err(Halt::Enough)
        } else {
            self.shared.runtime.budget.check().map_err(Halt::Failed)
        };
        self.or_halt(outcome)
    }

    fn or_halt<T>(&mut self, outcome: Result<T, impl Into<Halt>>) -> ControlFlow<Unwind, T> {
        match outcome {
            Ok(value) => Continue(value),
            Err(halt) => {
                self.halt = Some(halt.into());
                Break(Unwind::Halt)
            }
        }
    }
}
