//! Grouping, on ids.
//!
//! An aggregate ranges over the different bindings of the body's variables. Where the plan finds
//! none twice, those need not be kept: it gives only the cells that are read, with a weight.

use std::time::Instant;

use qel_model::Output;

use super::accumulator::Accumulator;
use super::{Selection, with_other_variables};
use crate::Error;
use crate::clause::{Clause, Kind, Pattern, Resolve, Slot, Source};
use crate::plan::{Plan, Purpose};
use crate::relation::Relation;
use crate::rows::{NULL, Rows, same, split_weight};
use crate::run::{Runtime, Task};

/// The rows of a selection whose head holds an aggregate, and the plan of its body.
pub(super) fn rows<'a>(
    runtime: &mut Runtime<'a>,
    selection: &Selection<'_>,
    resolve: Resolve<'_>,
) -> Result<(Plan<'a>, Rows), Error> {
    let (terms, budget, head) = (runtime.terms, runtime.budget, selection.head);
    let mut accumulators: Vec<_> =
        (0..head.len()).filter_map(|column| Accumulator::new(selection, column, budget)).collect();
    // A binding is the keys, then the aggregated variables, then whatever else tells bindings apart.
    let (aggregates, keys): (Vec<_>, Vec<_>) = head.iter().cloned().partition(Output::is_aggregate);
    let (width, has_groups) = (keys.len(), keys.iter().any(|key| key.variable().is_some()));
    let counts_repeats = accumulators.iter().any(Accumulator::counts_repeats);
    let outputs = [keys, aggregates].concat();
    let outputs =
        if counts_repeats { with_other_variables(outputs, selection.body) } else { outputs };
    let clause = Clause::new(&outputs, selection.body, runtime, resolve)?;
    let mut plan = Plan::new(&clause, runtime, Purpose::default())?;

    // For each accumulator, the cell of a binding that it reads, if any.
    let mut inputs: Vec<_> = (width..head.len()).map(Some).collect();
    if counts_repeats && !plan.may_repeat {
        let mut read = plan.outputs[..width].to_vec();
        for ((input, accumulator), &slot) in
            inputs.iter_mut().zip(&accumulators).zip(&plan.outputs[width..])
        {
            *input =
                (!accumulator.only_counts() || may_be_null(&clause, slot)).then_some(read.len());
            read.extend(input.map(|_| slot));
        }
        plan.count_instead(read);
    }
    let mut groups = Relation::new(width, budget);
    if !has_groups {
        // Without a grouping variable there is one group, even of nothing.
        groups.insert(
            &plan.outputs[..width].iter().map(|&slot| plan.initial[slot]).collect::<Vec<_>>(),
        )?;
    }
    let mut seen =
        (counts_repeats && plan.may_repeat).then(|| Relation::new(outputs.len(), budget));
    let (mut account, mut group) = (budget.account(), 0);
    runtime.run(&Task::whole(&plan), &mut |bindings| {
        for binding in bindings.iter() {
            if let Some(seen) = &mut seen
                && !seen.insert(binding)?.1
            {
                continue;
            }
            let (binding, weight) =
                if plan.is_weighted { split_weight(binding) } else { (binding, 1) };
            if groups.len() == 0 || !same(groups.rows().get(group), &binding[..width]) {
                group = groups.insert(&binding[..width])?.0;
            }
            for (accumulator, input) in accumulators.iter_mut().zip(&inputs) {
                match input.map_or(0, |cell| binding[cell]) {
                    NULL => {}
                    value => accumulator.add(group, value, weight, terms)?,
                }
            }
        }
        account.set(accumulators.iter().map(Accumulator::bytes).sum());
        Ok(())
    })?;

    let started = plan.report.as_ref().map(|_| Instant::now());
    let results =
        accumulators.into_iter().map(|accumulator| accumulator.finish(groups.len(), terms));
    let results = results.collect::<Result<Vec<_>, _>>()?;
    let mut rows = Rows::new(head.len());
    for (group, key) in groups.rows().iter().enumerate() {
        let (mut key, mut results) = (key.iter().copied(), results.iter().map(|it| it[group]));
        rows.push(
            head.iter().map(|it| {
                if it.is_aggregate() { results.next() } else { key.next() }.unwrap_or(NULL)
            }),
        );
    }
    if let Some((report, started)) = plan.report.as_ref().zip(started) {
        let keys: Vec<_> = head
            .iter()
            .filter(|it| !it.is_aggregate())
            .map(|it| runtime.spell_output(it))
            .collect();
        let detail =
            if has_groups { format!("by {}", keys.join(", ")) } else { "all rows".to_owned() };
        report.add_above("Group", detail, rows.len(), started.elapsed());
    }
    Ok((plan, rows))
}

/// False if a stored table has to match the variable in `slot`.
fn may_be_null(clause: &Clause<'_>, slot: Slot) -> bool {
    !clause.body.items.iter().any(|item| {
        matches!(item.kind, Kind::Pattern(Pattern { source: Source::Stored(_), .. }))
            && item.binds.contains(&slot)
    })
}
