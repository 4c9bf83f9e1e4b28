//! Semi-naive evaluation: each rule is joined only with the rows that are new to it.
//!
//! For `above(X, Z) :- above(X, Y), part_of(Y, Z)`, each turn joins `part_of` with the rows that `above`
//! has gained since the last one, until it gains none.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use foldhash::HashMap;
use qel_model::{Arg, Output, Rule};

use crate::Error;
use crate::clause::{Clause, Item, Kind, Pattern, Resolve, Source};
use crate::plan::{Plan, Purpose, Windows};
use crate::profile::Title;
use crate::relation::Relation;
use crate::rows::{NULL, Rows};
use crate::run::{RelationId, Runtime, Task};
use crate::select::Selection;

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
        if rule.needs_all_rows() {
            runtime.titled(title_of(rule), |runtime| select(runtime, rule, target, resolve))?;
            continue;
        }
        if rule.body.is_empty() {
            add_fact(runtime, rule, target)?;
            continue;
        }
        let clause = Clause::new(&rule.head, &rule.body, runtime, resolve)?;
        let recursive_call = |(pattern, item): (usize, &Item<'_>)| match item.kind {
            Kind::Pattern(Pattern { source: Source::Derived(relation), .. })
                if readers.contains_key(&relation) =>
            {
                Some(Call { pattern, relation, seen: 0, plan: None })
            }
            _ => None,
        };
        let calls: Vec<_> =
            clause.body.items.iter().enumerate().filter_map(recursive_call).collect();
        if calls.is_empty() || !runtime.runs_plans() {
            let purpose =
                Purpose { first: calls.first().map(|call| call.pattern), ..Purpose::default() };
            let plan =
                runtime.titled(title_of(rule), |runtime| Plan::new(&clause, runtime, purpose))?;
            fill(runtime, &plan, target)?;
        } else {
            for call in &calls {
                readers.entry(call.relation).or_default().push(recursive.len());
            }
            recursive.push(RecursiveRule { rule, target, clause, calls, is_due: true });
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

struct RecursiveRule<'r, 'a> {
    rule: &'r Rule,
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

impl<'a> RecursiveRule<'_, 'a> {
    /// Finds each match that uses a new row once: by the first call at which it does.
    fn catch_up(&mut self, runtime: &mut Runtime<'a>) -> Result<(), Error> {
        let lens: Vec<_> =
            self.calls.iter().map(|call| runtime.relations[call.relation].len()).collect();
        let size: usize = lens.iter().sum();
        let mut windows = vec![None; self.clause.body.items.len()];
        for (call, &len) in self.calls.iter().zip(&lens) {
            windows[call.pattern] = Some(0..len);
        }
        for (call, &len) in self.calls.iter_mut().zip(&lens) {
            windows[call.pattern] = Some(call.seen..len);
            if !windows.iter().flatten().any(|window| window.is_empty()) {
                call.plan.take_if(|(_, planned_size)| size > *planned_size * 4);
                let (plan, _) = match &mut call.plan {
                    Some(known) => known,
                    unplanned => {
                        let purpose = Purpose {
                            windows: &windows,
                            first: Some(call.pattern),
                            ..Purpose::default()
                        };
                        let plan =
                            |runtime: &mut Runtime<'a>| Plan::new(&self.clause, runtime, purpose);
                        unplanned.insert((runtime.titled(title_of(self.rule), plan)?, size))
                    }
                };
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

fn title_of(rule: &Rule) -> impl FnOnce(&Runtime<'_>) -> Title {
    |runtime| {
        let predicate = rule.predicate.to_string();
        Title { text: runtime.spell_head(&predicate, &rule.head), predicate: Some(predicate) }
    }
}

fn add_fact(runtime: &mut Runtime<'_>, fact: &Rule, target: RelationId) -> Result<(), Error> {
    let cell = |output: &Output| match output {
        Output::Arg(Arg::Term(term)) => runtime.terms.intern_term(term),
        _ => NULL,
    };
    let row: Vec<_> = fact.head.iter().map(cell).collect();
    let (_, is_new) = runtime.relations[target].insert(&row)?;
    runtime.budget.derive(is_new.into())
}

/// Adds the rows of a rule that needs all matches of its body to `target`.
fn select(
    runtime: &mut Runtime<'_>,
    rule: &Rule,
    target: RelationId,
    resolve: Resolve<'_>,
) -> Result<(), Error> {
    let slice = rule.slice.clone().unwrap_or_default();
    let selection = Selection {
        head: &rule.head,
        body: &rule.body,
        extended_aggregates: &rule.extended_aggregates,
        keep_duplicates: false,
        order: &slice.order,
        partition: &slice.partition,
        offset: slice.offset,
        limit: slice.limit,
    };
    let (mut rows, mut account) = (Rows::new(rule.head.len()), runtime.budget.account());
    selection.run(runtime, resolve, &mut |row| {
        rows.push(row.iter().copied());
        account.set(rows.bytes());
        ControlFlow::Continue(())
    })?;
    runtime.relations[target].extend(&rows)?;
    runtime.budget.derive(rows.len())
}

/// Adds the rows of `plan` to `target`, which the plan does not read.
fn fill<'a>(runtime: &mut Runtime<'a>, plan: &Plan<'a>, target: RelationId) -> Result<(), Error> {
    let (budget, mut relation) = (runtime.budget, runtime.take(target));
    runtime.run(&Task::whole(plan), &mut |rows| {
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
    runtime.run(&Task { windows, known: Some(target), ..Task::whole(plan) }, &mut |rows| {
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
