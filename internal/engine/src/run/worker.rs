//! The inner loops: one thread's walk through the steps of a plan.

use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use qel_model::{EncodedTerm, encode_term};

use super::remote::KeySet;
use super::repeats::{Memos, Recent};
use super::{Halt, Runtime, Task};
use crate::builtin::compute;
use crate::clause::{Slot, Test, TestKind};
use crate::plan::{Access, Branch, Path, Step};
use crate::relation::{Chain, Relation};
use crate::rows::{Id, NULL, Rows};

/// Rows that a thread gathers before it takes the sink's lock.
const BATCH: usize = 1024;

/// Candidates between two looks at the budget.
const CHECK_EVERY: usize = 1 << 13;

/// What all threads of a run share.
pub(super) struct Shared<'w, 'a> {
    pub(super) runtime: &'w Runtime<'a>,
    pub(super) task: Task<'w, 'a>,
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

/// The rows that have a key.
struct Candidates<'w> {
    rows: &'w Rows,
    range: Range<usize>,
    /// If present, only these of `range`.
    chain: Option<Chain<'w>>,
}

impl<'w> Candidates<'w> {
    fn at_most(&self) -> usize {
        self.chain.as_ref().map_or(self.range.len(), ExactSizeIterator::len)
    }

    #[inline]
    fn next(&mut self) -> Option<&'w [Id]> {
        let row = match &mut self.chain {
            None => self.range.next(),
            Some(chain) => chain.find(|row| self.range.contains(row)),
        };
        row.map(|row| self.rows.get(row))
    }
}

pub(super) struct Worker<'w, 'a> {
    shared: &'w Shared<'w, 'a>,
    /// The plan's steps, or in a rehearsal the first of them.
    steps: &'w [Step<'a>],
    slots: Vec<Id>,
    key: Vec<Id>,
    text: String,
    output: Rows,
    batch: usize,
    recent: Recent,
    memos: Memos<'a>,
    visited: usize,
    halt: Option<Halt>,
    /// During a rehearsal, the keys whose rows have not been fetched.
    missing: Option<Vec<KeySet<'a>>>,
    misses: usize,
}

impl<'w, 'a> Worker<'w, 'a> {
    pub(super) fn new(shared: &'w Shared<'w, 'a>) -> Self {
        let Task { plan, wanted, .. } = shared.task;
        Self {
            shared,
            steps: &plan.steps,
            slots: plan.initial.clone(),
            key: Vec::new(),
            text: String::new(),
            output: Rows::new(plan.outputs.len()),
            batch: wanted.map_or(BATCH, |wanted| wanted.min(BATCH)),
            recent: Recent::default(),
            memos: Memos::default(),
            visited: 0,
            halt: None,
            missing: None,
            misses: 0,
        }
    }

    /// The rows of the plan's driver, if it has one.
    pub(super) fn driver_rows(&mut self) -> Option<Range<usize>> {
        Some(self.candidates(self.shared.task.plan.driver()?).range)
    }

    /// Runs the plan on `portion` of its driver's rows, or on all.
    pub(super) fn run(&mut self, portion: Option<Range<usize>>) -> Result<(), Halt> {
        let steps = self.steps;
        let _ = match portion.zip(self.shared.task.plan.driver()) {
            Some((range, driver)) => {
                self.memos.move_on(driver, range.start, steps);
                let candidates = Candidates { rows: self.rows_of(driver), range, chain: None };
                self.each(driver, candidates, |worker| worker.step(&steps[1..]))
            }
            None => self.step(steps),
        };
        self.halt.take().map_or(Ok(()), Err)
    }

    /// Like [`run`](Self::run), but only to find the keys that have to be fetched.
    pub(super) fn rehearse(
        mut self,
        portion: Option<Range<usize>>,
    ) -> Result<Vec<KeySet<'a>>, Halt> {
        let runtime = self.shared.runtime;
        let may_lack =
            |access: &Access<'_>| access.remote.and_then(|it| runtime.remote(it)).is_some();
        let Some(last) = self.steps.iter().rposition(|step| step.reads(&may_lack)) else {
            return Ok(Vec::new());
        };
        (self.steps, self.missing) = (&self.steps[..=last], Some(Vec::new()));
        let outcome = self.run(portion);
        let mut missing = self.missing.unwrap_or_default();
        match outcome {
            // The other keys were not all seen, and would take two requests.
            Err(Halt::Enough) => missing.retain(|keys| keys.columns.is_empty()),
            outcome => outcome?,
        }
        Ok(missing)
    }

    pub(super) fn flush(&mut self) -> Result<(), Halt> {
        if let Some(known) = self.shared.task.known {
            self.shared.runtime.relations[known].subtract_from(&mut self.output);
        }
        if self.output.len() > 0 {
            (self.shared.deliver)(&self.output)?;
            self.output.truncate(0);
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, steps: &'w [Step<'a>]) -> Flow {
        match steps {
            [Step::Emit, ..] => self.emit(),
            [step, rest @ ..] => self.inner_step(step, rest),
            [] => Continue(()),
        }
    }

    fn inner_step(&mut self, step: &'w Step<'a>, rest: &'w [Step<'a>]) -> Flow {
        let goes_on = match step {
            Step::Match(access) => {
                let candidates = self.candidates(access);
                return self.each(access, candidates, |worker| worker.step(rest));
            }
            Step::Intersect(branches) => return self.intersect(branches, rest),
            Step::Optional { matches, rules_out_null } => {
                return self.optional(matches, rules_out_null.as_ref(), rest);
            }
            Step::Test { test, binds } => self.test(test, *binds),
            Step::Exists { steps, negated } => {
                let misses = self.misses;
                match self.step(steps) {
                    Break(Unwind::Halt) => return Break(Unwind::Halt),
                    Break(Unwind::Found) => !negated,
                    Continue(()) => *negated && self.misses == misses,
                }
            }
            Step::Assign { target, inputs, value } => {
                let terms = self.shared.runtime.terms;
                self.slots[*target] = value
                    .evaluate(&self.terms_in(inputs))
                    .map_or(NULL, |term| terms.intern_term(&term));
                true
            }
            Step::Distinct { memo, live } => self.is_new(*memo, live)?,
            Step::Found => return Break(Unwind::Found),
            Step::Emit => return self.emit(),
        };
        if goes_on { self.step(rest) } else { Continue(()) }
    }

    /// Calls `then` with the slots filled from each candidate that matches.
    #[inline]
    fn each(
        &mut self,
        access: &Access<'a>,
        mut candidates: Candidates<'w>,
        mut then: impl FnMut(&mut Self) -> Flow,
    ) -> Flow {
        while let Some(row) = candidates.next() {
            self.visited += 1;
            if self.visited.is_multiple_of(CHECK_EVERY) {
                self.check_budget()?;
            }
            for &(position, slot) in &access.binds {
                self.slots[slot] = row[position];
            }
            if access
                .checks
                .iter()
                .all(|&(position, slot)| row[position] == self.slots[slot] && row[position] != NULL)
            {
                then(self)?;
                if access.once {
                    break;
                }
            }
        }
        Continue(())
    }

    #[inline]
    fn candidates(&mut self, access: &Access<'a>) -> Candidates<'w> {
        let Shared { runtime, task, .. } = *self.shared;
        let rows = self.rows_of(access);
        self.key.clear();
        self.key.extend(access.key.iter().map(|&slot| self.slots[slot]));
        let window = || {
            access
                .window
                .and_then(|pattern| task.windows.get(pattern)?.clone())
                .unwrap_or(0..rows.len())
        };
        let (range, chain) = match access.path {
            Path::Sorted(sorted) => (sorted.find(&self.key), None),
            _ if self.key.contains(&NULL)
                || (access.remote.is_some() && self.note_if_missing(access)) =>
            {
                (0..0, None)
            }
            Path::Scan(_) => (window(), None),
            Path::Row(relation) => {
                let row = runtime.relations[relation]
                    .find(&self.key)
                    .filter(|row| window().contains(row));
                (row.map_or(0..0, |row| row..row + 1), None)
            }
            Path::Hashed(relation, index) => {
                (window(), Some(runtime.relations[relation].lookup(index, &self.key)))
            }
        };
        Candidates { rows, range, chain }
    }

    #[inline]
    fn rows_of(&self, access: &Access<'a>) -> &'w Rows {
        match access.path {
            Path::Sorted(sorted) => &sorted.rows,
            Path::Scan(relation) | Path::Row(relation) | Path::Hashed(relation, _) => {
                self.shared.runtime.relations[relation].rows()
            }
        }
    }

    fn has_match(&mut self, access: &Access<'a>) -> ControlFlow<Unwind, bool> {
        let candidates = self.candidates(access);
        match self.each(access, candidates, |_| Break(Unwind::Found)) {
            Break(Unwind::Halt) => Break(Unwind::Halt),
            flow => Continue(flow.is_break()),
        }
    }

    fn intersect(&mut self, branches: &'w [Branch<'a>], rest: &'w [Step<'a>]) -> Flow {
        let options = branches
            .iter()
            .enumerate()
            .map(|(index, branch)| (index, self.candidates(&branch.walk)));
        let Some((walked, candidates)) = options.min_by_key(|(_, candidates)| candidates.at_most())
        else {
            return Continue(());
        };
        self.each(&branches[walked].walk, candidates, |worker| {
            let mut others = branches.iter().enumerate().filter(|&(index, _)| index != walked);
            if others.all(|(_, branch)| worker.candidates(&branch.probe).next().is_some()) {
                worker.step(rest)
            } else {
                Continue(())
            }
        })
    }

    fn optional(
        &mut self,
        matches: &Access<'a>,
        rules_out_null: Option<&Access<'a>>,
        rest: &'w [Step<'a>],
    ) -> Flow {
        let misses = self.misses;
        let candidates = self.candidates(matches);
        let mut matched = self.misses != misses;
        self.each(matches, candidates, |worker| {
            matched = true;
            worker.step(rest)
        })?;
        if rules_out_null.map_or(Continue(matched), |access| self.has_match(access))? {
            return Continue(());
        }
        matches.binds.iter().for_each(|&(_, slot)| self.slots[slot] = NULL);
        self.step(rest)
    }

    fn test(&mut self, test: &Test<'a>, binds: bool) -> bool {
        let terms = self.shared.runtime.terms;
        match &test.kind {
            TestKind::Check(check) => check.holds(&self.slots, terms),
            TestKind::Condition(condition) => condition.holds(&self.terms_in(&test.inputs)),
            TestKind::Compute(builtin, output) => {
                let Some(value) = terms
                    .get(self.slots[test.inputs[0]])
                    .and_then(|input| compute(*builtin, input))
                else {
                    return false;
                };
                self.text.clear();
                let value = encode_term(value, &mut self.text);
                output.is_none_or(|slot| {
                    if binds {
                        self.slots[slot] = terms.intern(value);
                    }
                    binds || terms.get(self.slots[slot]) == Some(value)
                })
            }
        }
    }

    fn terms_in(&self, slots: &[Slot]) -> smallvec::SmallVec<[Option<EncodedTerm<'a>>; 4]> {
        slots.iter().map(|&slot| self.shared.runtime.terms.get(self.slots[slot])).collect()
    }

    fn is_new(&mut self, memo: usize, live: &[Slot]) -> ControlFlow<Unwind, bool> {
        self.key.clear();
        self.key.extend(live.iter().map(|&slot| self.slots[slot]));
        let outcome = self.memos.insert(memo, &self.key, self.shared.runtime.budget);
        self.or_halt(outcome)
    }

    #[inline]
    fn emit(&mut self) -> Flow {
        let task = &self.shared.task;
        if self.missing.is_some() {
            return Continue(());
        }
        let number = self.output.len();
        self.output.push(task.plan.outputs.iter().map(|&slot| self.slots[slot]));
        let row = self.output.get(number);
        let is_worth_a_look =
            task.plan.may_repeat && self.visited > Recent::PLACES && !row.is_empty();
        if is_worth_a_look && self.recent.repeats(row) {
            self.output.truncate(number);
        } else if self.output.len() >= self.batch {
            let outcome = self.flush();
            return self.or_halt(outcome);
        }
        Continue(())
    }

    /// During a rehearsal, notes the key if its rows have not been fetched, and says so.
    #[cold]
    fn note_if_missing(&mut self, access: &Access<'a>) -> bool {
        let runtime = self.shared.runtime;
        let (Some(missing), Some(relation)) = (&mut self.missing, access.remote) else {
            return false;
        };
        let columns = &access.key_columns;
        if runtime.remote(relation).is_none_or(|remote| remote.covers(columns, &self.key)) {
            return false;
        }
        let position = missing
            .iter()
            .position(|keys| keys.relation == relation && keys.columns == *columns)
            .unwrap_or_else(|| {
                missing.push(KeySet {
                    relation,
                    columns: columns.clone(),
                    keys: Relation::new(columns.len(), runtime.budget),
                });
                missing.len() - 1
            });
        if let Err(error) = missing[position].keys.insert(&self.key) {
            self.halt = Some(error.into());
        }
        if columns.is_empty() {
            // The whole relation is needed, whatever the remaining rows are.
            self.shared.halted.store(true, Ordering::Relaxed);
        }
        self.misses += 1;
        true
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
