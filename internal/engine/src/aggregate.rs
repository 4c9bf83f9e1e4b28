//! Grouping, and the aggregate functions.

use qel_model::oxrdf;
use qel_model::value::{Number, SortKey, Value};
use qel_model::{AggregateFunction, Arithmetic, Literal, Output};

use crate::Error;
use crate::budget::Budget;
use crate::clause::{Clause, Resolve};
use crate::model::every_variable;
use crate::plan::Plan;
use crate::relation::Relation;
use crate::rows::{Id, NULL, Rows};
use crate::run::{Runtime, Task};
use crate::terms::Terms;

/// The rows of `head :- body`, where `head` holds an aggregate.
pub(crate) fn aggregate(
    runtime: &mut Runtime<'_>,
    head: &[Output],
    body: &[Literal],
    resolve: Resolve<'_>,
) -> Result<Rows, Error> {
    let (terms, budget) = (runtime.terms, runtime.budget);
    // A binding is the head's cells, then the other variables that tell bindings apart.
    let mut outputs = head.to_vec();
    outputs.extend(
        every_variable(body)
            .into_iter()
            .filter(|other| head.iter().all(|output| output.variable() != other.variable())),
    );
    let clause = Clause::new(&outputs, body, runtime, resolve)?;
    let plan = Plan::new(&clause, runtime, &[], None);

    let key_columns: Vec<_> =
        (0..head.len()).filter(|&column| !head[column].is_aggregate()).collect();
    let mut groups = Relation::new(key_columns.len(), budget);
    let mut accumulators: Vec<_> = head
        .iter()
        .map(|output| match output {
            Output::Aggregate(aggregate) => Some(Accumulator::new(aggregate.function, budget)),
            _ => None,
        })
        .collect();
    let mut key: Vec<_> =
        key_columns.iter().map(|&column| plan.initial[plan.outputs[column]]).collect();
    if key_columns.iter().all(|&column| head[column].variable().is_none()) {
        // Without a grouping variable there is one group, even of nothing.
        groups.insert(&key)?;
    }
    let mut seen = plan.may_repeat.then(|| Relation::new(outputs.len(), budget));
    let mut account = budget.account();
    runtime.run(Task::whole(&plan), &mut |bindings| {
        for binding in bindings.iter() {
            if let Some(seen) = &mut seen
                && !seen.insert(binding)?.1
            {
                continue;
            }
            key.iter_mut().zip(&key_columns).for_each(|(cell, &column)| *cell = binding[column]);
            let (group, _) = groups.insert(&key)?;
            for (accumulator, &value) in accumulators.iter_mut().zip(binding) {
                if let Some(accumulator) = accumulator.as_mut().filter(|_| value != NULL) {
                    accumulator.add(group, value, terms)?;
                }
            }
        }
        account.set(groups.len() * head.len() * size_of::<Number>());
        Ok(())
    })?;

    let mut rows = Rows::new(head.len());
    for (group, key) in groups.rows().iter().enumerate() {
        let mut key = key.iter().copied();
        rows.push(accumulators.iter().map(|accumulator| match accumulator {
            Some(accumulator) => accumulator.result(group, terms),
            None => key.next().unwrap_or(NULL),
        }));
    }
    Ok(rows)
}

/// One aggregate's state in every group. A group past the end of a list has seen no value.
struct Accumulator<'a> {
    function: AggregateFunction,
    counts: Vec<i64>,
    sums: Vec<Number>,
    extremes: Vec<Id>,
    /// Groups with the values counted in them.
    counted: Relation<'a>,
}

impl<'a> Accumulator<'a> {
    fn new(function: AggregateFunction, budget: &'a Budget<'_>) -> Self {
        Self {
            function,
            counts: Vec::new(),
            sums: Vec::new(),
            extremes: Vec::new(),
            counted: Relation::new(2, budget),
        }
    }

    #[inline]
    fn add(&mut self, group: usize, value: Id, terms: &Terms<'_>) -> Result<(), Error> {
        match self.function {
            AggregateFunction::Count => *entry(&mut self.counts, group, 0) += 1,
            AggregateFunction::CountDistinct => {
                let (_, is_new) = self.counted.insert(&[group as Id, value])?;
                *entry(&mut self.counts, group, 0) += i64::from(is_new);
            }
            AggregateFunction::Sum | AggregateFunction::Avg => {
                let sum = entry(&mut self.sums, group, Number::from(0));
                let number = terms.get(value).and_then(|term| Value::new(term).into_number());
                if let Some(total) = number.and_then(|number| sum.apply(Arithmetic::Add, &number)) {
                    *sum = total;
                    *entry(&mut self.counts, group, 0) += 1;
                }
            }
            AggregateFunction::Min | AggregateFunction::Max => {
                let extreme = entry(&mut self.extremes, group, NULL);
                let is_less = || SortKey::new(terms.get(value)) < SortKey::new(terms.get(*extreme));
                if *extreme == NULL
                    || (*extreme != value && is_less() == (self.function == AggregateFunction::Min))
                {
                    *extreme = value;
                }
            }
        }
        Ok(())
    }

    fn result(&self, group: usize, terms: &Terms<'_>) -> Id {
        let count = self.counts.get(group).copied().unwrap_or(0);
        let sum = || self.sums.get(group).cloned().unwrap_or(Number::from(0));
        let number: Option<oxrdf::Literal> = match self.function {
            AggregateFunction::Count | AggregateFunction::CountDistinct => Some(count.into()),
            AggregateFunction::Sum => Some(sum().to_literal()),
            AggregateFunction::Avg => {
                sum().apply(Arithmetic::Divide, &count.into()).map(|mean| mean.to_literal())
            }
            AggregateFunction::Min | AggregateFunction::Max => {
                return self.extremes.get(group).copied().unwrap_or(NULL);
            }
        };
        number.map_or(NULL, |number| terms.intern_term(&number))
    }
}

#[inline]
fn entry<T: Clone>(list: &mut Vec<T>, index: usize, initial: T) -> &mut T {
    if list.len() <= index {
        list.resize(index + 1, initial);
    }
    &mut list[index]
}
