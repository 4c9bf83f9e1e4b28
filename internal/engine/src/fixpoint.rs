//! Semi-naive evaluation: each rule is joined only with the rows that are new to it.

use std::collections::{HashMap, VecDeque};

use qel_model::Rule;

use crate::Error;
use crate::aggregate::aggregate;
use crate::clause::{Clause, Resolve, Source};
use crate::plan::{Plan, Windows};
use crate::relation::Relation;
use crate::rows::Rows;
use crate::run::{RelationId, Runtime, Task};

/// Found rows wait unsorted for the end of a run. Past this many, their repeats are dropped as they come.
const MOST_UNCHECKED_ROWS: usize = 1 << 21;

/// New rows are joined this many at a time, so that what they derive is stored while it is still in the cache.
const PORTION: usize = 1 << 15;

/// Applies `rules`, each given with the relation that it adds to, until they derive nothing new.
pub(crate) fn saturate<'a>(
    runtime: &mut Runtime<'a>,
    rules: &[(RelationId, &Rule)],
    resolve: Resolve<'_>,
) -> Result<(), Error> {
    let mut readers: HashMap<_, _> =
        rules.iter().map(|&(target, _)| (target, Vec::new())).collect();
    let mut recursive = Vec::new();
    for &(target, rule) in rules {
        if rule.aggregates() {
            let rows = aggregate(runtime, &rule.head, &rule.body, resolve)?;
            runtime.relations[target].extend(&rows)?;
            runtime.budget.derive(rows.len())?;
            continue;
        }
        let clause = Clause::new(&rule.head, &rule.body, runtime, resolve)?;
        let calls: Vec<_> = clause
            .body
            .patterns
            .iter()
            .enumerate()
            .filter_map(|(pattern, called)| match called.source {
                Source::Derived(relation) if readers.contains_key(&relation) => {
                    Some(Call { pattern, relation, seen: 0, plan: None })
                }
                _ => None,
            })
            .collect();
        if calls.is_empty() {
            let plan = Plan::new(&clause, runtime, &[], None);
            fill(runtime, &plan, target)?;
        } else {
            for call in &calls {
                readers.entry(call.relation).or_default().push(recursive.len());
            }
            recursive.push(RecursiveRule { target, clause, calls, is_due: true });
        }
    }

    // There are no rounds: a rule is due when a relation that it reads has grown.
    let mut due: VecDeque<_> = (0..recursive.len()).collect();
    while let Some(next) = due.pop_front() {
        let rule = &mut recursive[next];
        rule.is_due = false;
        let (target, before) = (rule.target, runtime.relations[rule.target].len());
        rule.catch_up(runtime)?;
        if runtime.relations[target].len() > before {
            due.extend(
                readers[&target]
                    .iter()
                    .filter(|&&reader| !std::mem::replace(&mut recursive[reader].is_due, true)),
            );
        }
    }
    Ok(())
}

struct RecursiveRule<'a> {
    target: RelationId,
    clause: Clause<'a>,
    calls: Vec<Call<'a>>,
    is_due: bool,
}

/// A pattern over a relation that is still growing.
struct Call<'a> {
    pattern: usize,
    relation: RelationId,
    /// The rows that the rule has been joined with here.
    seen: usize,
    /// The plan that starts from this call's new rows, and the size of the relations when it was made.
    plan: Option<(Plan<'a>, usize)>,
}

impl<'a> RecursiveRule<'a> {
    /// Finds each match that uses a new row once: by the first call at which it does.
    fn catch_up(&mut self, runtime: &mut Runtime<'a>) -> Result<(), Error> {
        let lens: Vec<_> =
            self.calls.iter().map(|call| runtime.relations[call.relation].len()).collect();
        let size: usize = lens.iter().sum();
        let mut windows = vec![None; self.clause.body.patterns.len()];
        for (call, &len) in self.calls.iter().zip(&lens) {
            windows[call.pattern] = Some(0..len);
        }
        for (call, &len) in self.calls.iter_mut().zip(&lens) {
            windows[call.pattern] = Some(call.seen..len);
            if !windows.iter().flatten().any(|window| window.is_empty()) {
                call.plan.take_if(|(_, planned_size)| size > *planned_size * 4);
                let (plan, _) = call.plan.get_or_insert_with(|| {
                    (Plan::new(&self.clause, runtime, &windows, Some(call.pattern)), size)
                });
                for start in (call.seen..len).step_by(PORTION) {
                    windows[call.pattern] = Some(start..len.min(start + PORTION));
                    derive(runtime, plan, &windows, self.target)?;
                }
            }
            windows[call.pattern] = Some(0..call.seen);
            call.seen = len;
        }
        Ok(())
    }
}

/// Adds the rows of `plan` to `target`, which the plan does not read.
fn fill<'a>(runtime: &mut Runtime<'a>, plan: &Plan<'a>, target: RelationId) -> Result<(), Error> {
    let (budget, mut relation) = (runtime.budget, runtime.take(target));
    runtime.run(Task::whole(plan), &mut |rows| {
        let before = relation.len();
        relation.extend(rows)?;
        Ok(budget.derive(relation.len() - before)?)
    })?;
    runtime.relations[target] = relation;
    Ok(())
}

/// Adds the rows of `plan` to `target`, which the plan may be reading meanwhile.
fn derive<'a>(
    runtime: &mut Runtime<'a>,
    plan: &Plan<'a>,
    windows: &Windows,
    target: RelationId,
) -> Result<(), Error> {
    let mut unchecked = Rows::new(plan.outputs.len());
    let mut checked = Relation::new(plan.outputs.len(), runtime.budget);
    let (budget, before) = (runtime.budget, runtime.relations[target].len());
    let mut account = budget.account();
    runtime.run(Task { plan, windows, known: Some(target), wanted: None }, &mut |rows| {
        if plan.may_repeat && unchecked.len() >= MOST_UNCHECKED_ROWS {
            checked.extend(rows)?;
        } else {
            unchecked.append(rows);
            account.set(unchecked.bytes());
        }
        Ok(budget.expect_derived(if plan.may_repeat { checked.len() } else { unchecked.len() })?)
    })?;
    for rows in [&unchecked, checked.rows()] {
        runtime.relations[target].extend(rows)?;
    }
    budget.derive(runtime.relations[target].len() - before)
}
