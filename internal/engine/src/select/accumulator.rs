//! The aggregate functions.

use std::cmp::Ordering;

use oxsdatatypes::Decimal;
use qel_model::oxrdf::LiteralRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::value::{Number, Value};
use qel_model::{AggregateFunction, Arithmetic, EncodedTerm, ExtendedAggregate, Output};

use super::Selection;
use crate::Error;
use crate::budget::Budget;
use crate::relation::Relation;
use crate::rows::{Id, NULL};
use crate::value::{Terms, Typed, compare};

/// A larger weight multiplies a floating number, which may round otherwise than adding it so often.
const MOST_REPEATED_ADDITIONS: u64 = 64;

/// One aggregate's state in every group. A group past the end of a list has seen no value.
pub(super) struct Accumulator {
    state: State,
    /// Groups with the values taken in them, if each is taken only once.
    taken: Option<Relation>,
}

enum State {
    Count(Vec<u64>),
    Sum {
        sums: Vec<Sum>,
        is_mean: bool,
    },
    /// The value that is in this order to all others.
    Extreme(Vec<Id>, Ordering),
    /// Each value with its group and weight.
    Concat {
        values: Vec<(u32, Id, u64)>,
        separator: String,
    },
}

impl Accumulator {
    /// The accumulator for `column` of the head, if that is an aggregate.
    pub(super) fn new(
        selection: &Selection<'_>,
        column: usize,
        budget: &Budget<'_>,
    ) -> Option<Self> {
        let Output::Aggregate(aggregate) = &selection.head[column] else { return None };
        let extended = selection.extended_aggregates.iter().find(|(at, _)| *at == column);
        let sum = |is_mean| State::Sum { sums: Vec::new(), is_mean };
        let (state, is_distinct) =
            match (extended.map(|(_, function)| function), aggregate.function) {
                (Some(ExtendedAggregate::GroupConcat { separator, distinct }), _) => {
                    (State::Concat { values: Vec::new(), separator: separator.clone() }, *distinct)
                }
                (Some(other), _) => (sum(*other == ExtendedAggregate::AvgDistinct), true),
                (None, AggregateFunction::Count) => (State::Count(Vec::new()), false),
                (None, AggregateFunction::CountDistinct) => (State::Count(Vec::new()), true),
                (None, AggregateFunction::Sum) => (sum(false), false),
                (None, AggregateFunction::Avg) => (sum(true), false),
                (None, AggregateFunction::Min) => {
                    (State::Extreme(Vec::new(), Ordering::Less), false)
                }
                (None, AggregateFunction::Max) => {
                    (State::Extreme(Vec::new(), Ordering::Greater), false)
                }
            };
        Some(Self { state, taken: is_distinct.then(|| Relation::new(2, budget)) })
    }

    /// Whether taking a value again changes the result.
    pub(super) fn counts_repeats(&self) -> bool {
        self.taken.is_none() && !matches!(self.state, State::Extreme(..))
    }

    /// Whether all values but null are alike to it.
    pub(super) fn only_counts(&self) -> bool {
        self.taken.is_none() && matches!(self.state, State::Count(_))
    }

    pub(super) fn bytes(&self) -> usize {
        match &self.state {
            State::Count(counts) => size_of_val(&counts[..]),
            State::Sum { sums, .. } => size_of_val(&sums[..]),
            State::Extreme(extremes, _) => size_of_val(&extremes[..]),
            State::Concat { values, .. } => size_of_val(&values[..]),
        }
    }

    /// Takes `value`, which is not null, `weight` times.
    #[inline]
    pub(super) fn add(
        &mut self,
        group: usize,
        value: Id,
        mut weight: u64,
        terms: &Terms<'_>,
    ) -> Result<(), Error> {
        if let Some(taken) = &mut self.taken {
            if !taken.insert(&[value, group as Id])?.1 {
                return Ok(());
            }
            weight = 1;
        }
        match &mut self.state {
            State::Count(counts) => {
                let count = entry(counts, group, || 0);
                *count = count.checked_add(weight).ok_or_else(Error::too_many_to_count)?;
            }
            State::Sum { sums, .. } => {
                entry(sums, group, Sum::default).add(value, weight, terms)?
            }
            State::Extreme(extremes, order) => {
                let extreme = entry(extremes, group, || NULL);
                if *extreme == NULL || compare(value, *extreme, terms) == *order {
                    *extreme = value;
                }
            }
            State::Concat { values, .. } => values.push((group as u32, value, weight)),
        }
        Ok(())
    }

    /// The result for each of so many `groups`.
    pub(super) fn finish(self, groups: usize, terms: &Terms<'_>) -> Result<Vec<Id>, Error> {
        match self.state {
            State::Count(mut counts) => {
                counts.resize(groups, 0);
                let mut ids = foldhash::HashMap::default();
                let intern = |count| {
                    let count = i64::try_from(count).map_err(|_| Error::too_many_to_count())?;
                    Ok(*ids
                        .entry(count)
                        .or_insert_with(|| terms.intern_typed(&Typed::Integer(count))))
                };
                counts.into_iter().map(intern).collect()
            }
            State::Sum { mut sums, is_mean } => {
                sums.resize_with(groups, Sum::default);
                let intern = |it: Number| terms.intern_term(&it.to_literal());
                Ok(sums.into_iter().map(|sum| sum.result(is_mean).map_or(NULL, intern)).collect())
            }
            State::Extreme(mut extremes, _) => {
                extremes.resize(groups, NULL);
                Ok(extremes)
            }
            State::Concat { values, separator } => concatenate(values, &separator, groups, terms),
        }
    }
}

/// A sum in parts, each in the fastest type that is exact for it.
#[derive(Default)]
struct Sum {
    count: i64,
    integers: i128,
    decimals: Option<Decimal>,
    /// The floating numbers, and whatever is too large for the other parts.
    rest: Option<Number>,
}

impl Sum {
    #[inline]
    fn add(&mut self, value: Id, weight: u64, terms: &Terms<'_>) -> Result<(), Error> {
        let times = i64::try_from(weight).map_err(|_| Error::too_many_to_count())?;
        let decimal_sum = |value: Decimal| {
            let addend = if times == 1 { value } else { value.checked_mul(times)? };
            self.decimals.unwrap_or_default().checked_add(addend)
        };
        match terms.parsed(value).typed {
            // The count is checked, so this stays below 2 to the power of 126.
            Typed::Integer(value) => self.integers += i128::from(value) * i128::from(times),
            Typed::Decimal(value) if let Some(sum) = decimal_sum(value) => {
                self.decimals = Some(sum)
            }
            Typed::Float(value) => self.add_to_rest(value.into(), times),
            Typed::Double(value) => self.add_to_rest(value.into(), times),
            Typed::Decimal(_) | Typed::Other => {
                match terms.get(value).and_then(|it| Value::new(it).into_number()) {
                    Some(number) => self.add_to_rest(number, times),
                    None => return Ok(()),
                }
            }
            _ => return Ok(()),
        }
        self.count = self.count.checked_add(times).ok_or_else(Error::too_many_to_count)?;
        Ok(())
    }

    fn add_to_rest(&mut self, number: Number, times: i64) {
        let (addend, times) = match times.unsigned_abs() {
            few @ ..=MOST_REPEATED_ADDITIONS => (Some(number), few),
            _ => (number.apply(Arithmetic::Multiply, &times.into()), 1),
        };
        for addend in addend.iter().cycle().take(times as usize) {
            self.rest = self.rest.take().unwrap_or(0_i64.into()).apply(Arithmetic::Add, addend);
        }
    }

    /// `None` for the mean of nothing.
    fn result(self, is_mean: bool) -> Option<Number> {
        let parse = |text: String, datatype| {
            Number::from_literal(LiteralRef::new_typed_literal(&text, datatype))
        };
        let integers = i64::try_from(self.integers).ok().map(Number::from);
        let integers = integers.or_else(|| parse(self.integers.to_string(), xsd::INTEGER))?;
        let decimals = self.decimals.and_then(|sum| parse(sum.to_string(), xsd::DECIMAL));
        let sum = decimals
            .into_iter()
            .chain(self.rest)
            .try_fold(integers, |sum, it| sum.apply(Arithmetic::Add, &it))?;
        if is_mean { sum.apply(Arithmetic::Divide, &self.count.into()) } else { Some(sum) }
    }
}

/// Sorts the texts of each group, so that the result does not depend on the plan or the threads.
fn concatenate(
    mut values: Vec<(u32, Id, u64)>,
    separator: &str,
    groups: usize,
    terms: &Terms<'_>,
) -> Result<Vec<Id>, Error> {
    values.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| compare(a.1, b.1, terms)));
    let mut results = vec![terms.intern_term(LiteralRef::new_simple_literal("")); groups];
    let mut encoding = String::new();
    for members in values.chunk_by(|a, b| a.0 == b.0) {
        let texts = members
            .iter()
            .filter_map(|&(_, id, weight)| Some((terms.get(id)?.text()?, weight as usize)));
        let bytes =
            texts.clone().map(|(text, times)| (text.len() + separator.len()).saturating_mul(times));
        terms.budget.allows_text(bytes.fold(0, usize::saturating_add).saturating_mul(3));
        terms.budget.verdict()?;
        encoding.clear();
        encoding.push('"');
        for (position, text) in
            texts.flat_map(|(text, times)| std::iter::repeat_n(text, times)).enumerate()
        {
            encoding.extend([if position > 0 { separator } else { "" }, text]);
        }
        encoding.push('"');
        results[members[0].0 as usize] = terms.intern(EncodedTerm::new_unchecked(&encoding));
    }
    Ok(results)
}

#[inline]
fn entry<T>(list: &mut Vec<T>, index: usize, initial: impl FnMut() -> T) -> &mut T {
    if list.len() <= index {
        list.resize_with(index + 1, initial);
    }
    &mut list[index]
}
