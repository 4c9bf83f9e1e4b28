//! From the matches of a body to the rows of its head.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::Literal;
use qel_model::value::{Number, SortKey};
use qel_model::{Aggregate, AggregateFunction, Arg, Arithmetic, Output};

use super::body::Binding;
use super::builtins::number;
use super::{Cell, Error, Tuple, cell, term};

/// The head's row for one match, with null in the place of each aggregate.
pub(super) fn project(outputs: &[&Output], binding: &Binding<'_>) -> Tuple {
    let value = |output: &&Output| match output {
        Output::Arg(arg) => binding.value(arg),
        Output::Aggregate(_) | Output::Null => None,
    };
    outputs.iter().map(value).collect()
}

/// One row for each group of matches.
pub(super) fn aggregate(outputs: &[&Output], matches: &[Binding<'_>]) -> Result<Vec<Tuple>, Error> {
    let mut groups = BTreeMap::<Tuple, Vec<&Binding<'_>>>::new();
    if !outputs.iter().any(|output| matches!(output, Output::Arg(Arg::Variable(_)))) {
        groups.insert(project(outputs, &Binding::default()), Vec::new());
    }
    for binding in matches {
        groups.entry(project(outputs, binding)).or_default().push(binding);
    }
    let mut rows = Vec::new();
    for (mut row, group) in groups {
        for (place, output) in row.iter_mut().zip(outputs) {
            if let Output::Aggregate(aggregate) = output {
                *place = fold(aggregate, &group)?;
            }
        }
        rows.push(row);
    }
    Ok(rows)
}

fn fold(aggregate: &Aggregate, group: &[&Binding<'_>]) -> Result<Cell, Error> {
    let cells = group.iter().filter_map(|binding| binding.get(&aggregate.variable));
    let values: Vec<&Cell> = cells.filter(|value| value.is_some()).collect();
    let distinct = BTreeSet::from_iter(values.iter().copied());
    let numbers: Vec<Number> = values.iter().copied().filter_map(number).collect();
    let literal = |number: Option<Number>| number.as_ref().map(Number::to_literal);
    let computed: Option<Literal> = match aggregate.function {
        AggregateFunction::Count => literal(Some(count(values.len()))),
        AggregateFunction::CountDistinct => literal(Some(count(distinct.len()))),
        AggregateFunction::Sum => literal(sum(&numbers)?),
        AggregateFunction::Avg => literal(
            sum(&numbers)?.and_then(|sum| sum.apply(Arithmetic::Divide, &count(numbers.len()))),
        ),
        AggregateFunction::Min => return extreme(&distinct, <[_]>::first),
        AggregateFunction::Max => return extreme(&distinct, <[_]>::last),
    };
    Ok(computed.as_ref().and_then(cell))
}

fn count(count: usize) -> Number {
    i64::try_from(count).unwrap_or(i64::MAX).into()
}

fn sum(numbers: &[Number]) -> Result<Option<Number>, Error> {
    let add = |sum: Number, number| sum.apply(Arithmetic::Add, number);
    let forwards = numbers.iter().try_fold(count(0), add);
    let backwards = numbers.iter().rev().try_fold(count(0), add);
    if forwards.as_ref().map(Number::to_literal) != backwards.as_ref().map(Number::to_literal) {
        return Err(Error::Open("rounding that depends on the order of a sum"));
    }
    Ok(forwards)
}

fn extreme(values: &BTreeSet<&Cell>, end: fn(&[Cell]) -> Option<&Cell>) -> Result<Cell, Error> {
    let mut sorted: Vec<Cell> = values.iter().copied().cloned().collect();
    sorted.sort_by(|a, b| SortKey::new(term(a)).cmp(&SortKey::new(term(b))));
    let is_blank = |value: &&Cell| term(value).is_some_and(|term| term.is_blank());
    let chosen = end(&sorted);
    if chosen.iter().any(is_blank) && sorted.iter().filter(is_blank).count() > 1 {
        return Err(Error::Open("the least or greatest of several blank nodes"));
    }
    Ok(chosen.cloned().flatten())
}
