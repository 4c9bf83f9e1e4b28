//! Pushes a goal's projection, aggregates, order and limit to the sources, when its body is local.
//!
//! ```text
//! before     ?(T, N) :- :name(T, N) order by N limit 5 offset 2 .
//! sources    ?(T, N) :- :name(T, N) order by N limit 7 .
//! engine     ?(T, N) :- part1(T, N) order by N limit 5 offset 2 .
//!
//! before     ?(count(T) as N) :- :name(T, _) .
//! sources    ?(count(T) as N) :- :name(T, _) .
//! engine     ?(sum(N) as N) :- part1(N, Source) .
//! ```
//!
//! The second form would be wrong if two sources held the same binding, which would count twice.

use qel_model::{Aggregate, AggregateFunction, Atom, Column, Goal, Output, Predicate, Variable};
use qel_rules::{Names, visible_variables};

use crate::locality::{BodyEstimate, group_keys};

/// A goal in two halves.
pub(super) struct SplitGoal {
    /// What each source evaluates.
    pub pushed: Goal,
    /// What the engine does with their rows.
    pub rest: Goal,
    /// Whether `rest` reads one more column than `pushed` has, which tells the sources apart.
    pub names_source: bool,
}

/// Whether the sources' own answers to `goal`, one after another, are the answer. `estimate` is its local body.
pub(super) fn concatenates(goal: &Goal, estimate: &BodyEstimate) -> bool {
    let telling = if keeps_duplicates(goal) { visible_variables(&goal.body) } else { keys(goal) };
    estimate.sources().len() == 1 || (goal.order.is_empty() && estimate.is_partitioned_by(&telling))
}

/// The ways to push `goal`, whose body is local with `estimate`, starting with the one that moves the fewest rows.
pub(super) fn ways_to_split(
    goal: &Goal,
    estimate: &BodyEstimate,
    part: &Predicate,
) -> Vec<SplitGoal> {
    let groups_are_local = if always_has_a_row(goal) {
        estimate.sources().len() == 1
    } else {
        estimate.is_partitioned_by(&keys(goal))
    };
    if !goal.aggregates() || groups_are_local {
        vec![split_projection(goal, part, true), split_projection(goal, part, false)]
    } else if estimate.is_partitioned_by(&visible_variables(&goal.body)) {
        split_aggregates(goal, part).into_iter().collect()
    } else {
        Vec::new()
    }
}

/// Has the sources make the goal's rows, which the engine then merges, orders and cuts. If
/// `capped`, each returns only as many of its first rows as the answer can use.
pub(super) fn split_projection(goal: &Goal, part: &Predicate, capped: bool) -> SplitGoal {
    let mut outputs = goal.columns.clone();
    if keeps_duplicates(goal) {
        let returned = keys(goal);
        let hidden = visible_variables(&goal.body).into_iter().filter(|v| !returned.contains(v));
        outputs.extend(hidden.map(Column::from));
    }
    let mut names = Names::default();
    let variables: Vec<_> = outputs.iter().map(|column| names.variable(&column.name)).collect();
    for (column, variable) in outputs.iter_mut().zip(&variables) {
        variable.name().clone_into(&mut column.name);
    }
    let mut pushed = Goal::new(outputs, goal.body.clone());
    if capped && goal.limit.is_some() {
        (pushed.order, pushed.limit, pushed.offset) = (goal.order.clone(), goal.limit, goal.offset);
        cap(&mut pushed);
    }
    let mut rest = goal.clone();
    rest.keep_duplicates = keeps_duplicates(goal);
    for (column, variable) in rest.columns.iter_mut().zip(&variables) {
        column.value = variable.clone().into();
    }
    rest.body = vec![Atom::new(part.clone(), variables).into()];
    SplitGoal { pushed, rest, names_source: false }
}

/// Folds the offset into the limit, for a goal whose rows are skipped elsewhere.
pub(super) fn cap(goal: &mut Goal) {
    goal.limit = goal.limit.map(|limit| limit.saturating_add(goal.offset));
    goal.offset = 0;
}

/// Whether the goal aggregates without groups.
pub(super) fn always_has_a_row(goal: &Goal) -> bool {
    goal.aggregates() && keys(goal).is_empty()
}

/// Has each source aggregate its own bindings, and the engine aggregate the results.
fn split_aggregates(goal: &Goal, part: &Predicate) -> Option<SplitGoal> {
    let SplitGoal { pushed, mut rest, .. } = split_projection(goal, part, false);
    for (column, original) in rest.columns.iter_mut().zip(&goal.columns) {
        column.value = match &original.value {
            Output::Aggregate(aggregate) => {
                let function = match aggregate.function {
                    AggregateFunction::Count | AggregateFunction::Sum => AggregateFunction::Sum,
                    extreme @ (AggregateFunction::Min | AggregateFunction::Max) => extreme,
                    AggregateFunction::CountDistinct | AggregateFunction::Avg => return None,
                };
                Output::Aggregate(Aggregate {
                    function,
                    variable: column.value.variable()?.clone(),
                })
            }
            value if value.variable().is_none() => value.clone(),
            _ => continue,
        };
    }
    // Without this column, two sources with the same count would be one binding.
    let [qel_model::Literal::Atom(call)] = &mut rest.body[..] else { return None };
    let mut name = "Source".to_owned();
    while call.variables().any(|variable| variable.name() == name) {
        name.push('_');
    }
    call.args.push(Variable::new(name).into());
    Some(SplitGoal { pushed, rest, names_source: true })
}

fn keeps_duplicates(goal: &Goal) -> bool {
    goal.keep_duplicates && !goal.aggregates()
}

fn keys(goal: &Goal) -> Vec<Variable> {
    group_keys(goal.outputs()).into_iter().cloned().collect()
}
