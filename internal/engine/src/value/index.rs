//! Rows in the order of one column's values, for ranges, prefixes and the first rows of a sort.

use std::ops::Range;
use std::sync::OnceLock;

use qel_model::EncodedTerm;
use qel_model::value::SortClass;
use smallvec::{SmallVec, smallvec};

use super::{Terms, ranks};
use crate::Error;
use crate::clause::{Comparison, Constraint};
use crate::rows::{Id, NULL, Rows};
use crate::store::partition_point;

/// Ranges of row numbers that do not overlap, in rising order.
type Ranges = SmallVec<[Range<usize>; 4]>;

#[derive(Debug)]
pub(crate) struct ValueIndex {
    pub(crate) rows: Rows,
    column: usize,
    /// Where the rows of each [`SortClass`] start, and where the last ones end.
    class_starts: [usize; SortClass::OtherLiteral as usize + 2],
}

impl ValueIndex {
    /// The index in `place`, which is first built from `rows` if the budget has time for that.
    pub(crate) fn kept_in<'p>(
        place: &'p OnceLock<Self>,
        rows: &Rows,
        column: usize,
        terms: &Terms<'_>,
    ) -> Result<&'p Self, Error> {
        if place.get().is_none() {
            terms.budget.expect_index(rows.len() * 4)?;
        }
        Ok(place.get_or_init(|| Self::new(rows, column, terms)))
    }

    fn new(unsorted: &Rows, column: usize, terms: &Terms<'_>) -> Self {
        let mut ranked: Vec<_> = ranks(unsorted, column, terms).into_iter().zip(0_u32..).collect();
        ranked.sort_unstable();
        let mut rows = Rows::new(unsorted.arity());
        ranked
            .into_iter()
            .for_each(|(_, row)| rows.push(unsorted.get(row as usize).iter().copied()));
        let class_of = |row: usize| terms.parsed(rows.get(row)[column]).class as usize;
        let class_starts = std::array::from_fn(|class| {
            partition_point(0..rows.len(), |row| class_of(row) < class)
        });
        Self { rows, column, class_starts }
    }

    /// A superset of the rows that meet `constraints`, whose operands are evaluated on `slots`.
    pub(crate) fn allowed<'c>(
        &self,
        constraints: impl IntoIterator<Item = &'c Constraint>,
        slots: &[Id],
        terms: &Terms<'_>,
    ) -> Ranges {
        let mut ranges = Ranges::from_elem(0..self.rows.len(), 1);
        for Constraint { comparison, operand, strings_are_numbers, .. } in constraints {
            match operand.evaluate(slots, terms) {
                NULL => ranges.clear(),
                operand => {
                    self.narrow(&mut ranges, *comparison, operand, *strings_are_numbers, terms)
                }
            }
        }
        ranges
    }

    /// The rows around `row` that have its value.
    pub(crate) fn run_of(&self, row: usize) -> Range<usize> {
        let agrees = |other: usize| self.id(other) == self.id(row);
        partition_point(0..row, |other| !agrees(other))
            ..partition_point(row..self.rows.len(), agrees)
    }

    /// Cuts `ranges` down to a superset of the rows whose value stands in `comparison` to `operand`.
    ///
    /// With `strings_are_numbers`, the comparison is QEL's, for which `"5" < 7` holds.
    fn narrow(
        &self,
        ranges: &mut Ranges,
        comparison: Comparison,
        operand: Id,
        strings_are_numbers: bool,
        terms: &Terms<'_>,
    ) {
        let parsed = terms.parsed(operand);
        let text = terms.get(operand).and_then(EncodedTerm::text).unwrap_or_default();
        let (has_low, has_high) =
            (comparison != Comparison::AtMost, comparison != Comparison::AtLeast);
        let allowed: Ranges = match parsed.class {
            _ if comparison == Comparison::Prefix => {
                let prefixed = |class| {
                    let is_within = |it: &str| it < text || it.starts_with(text);
                    self.by_text(class, |it| it < text, is_within, terms)
                };
                let by_value =
                    self.class(SortClass::Number).start..self.class(SortClass::Boolean).end;
                smallvec![
                    prefixed(SortClass::Iri),
                    by_value,
                    prefixed(SortClass::String),
                    prefixed(SortClass::OtherLiteral)
                ]
            }
            SortClass::String if !strings_are_numbers => smallvec![self.by_text(
                SortClass::String,
                |it| has_low && it < text,
                |it| !has_high || it <= text,
                terms
            )],
            SortClass::Number | SortClass::DateTime | SortClass::Date
                if !parsed.number.is_nan() =>
            {
                let (low, high) = interval(parsed.class, parsed.number);
                let number = |row: usize| terms.parsed(self.id(row)).number;
                let rows = self.class(parsed.class);
                let start = partition_point(rows.clone(), |row| has_low && number(row) < low);
                let end = partition_point(start..rows.end, |row| !has_high || number(row) <= high);
                // SPARQL reads some literals as numbers or dates that the sort order does not.
                let unsorted = self.class(SortClass::OtherLiteral);
                let first = if strings_are_numbers {
                    self.class(SortClass::String).start
                } else {
                    unsorted.start
                };
                smallvec![start..end, first..unsorted.end]
            }
            _ => return,
        };
        let shared = ranges
            .iter()
            .flat_map(|a| allowed.iter().map(|b| a.start.max(b.start)..a.end.min(b.end)));
        *ranges = shared.filter(|rows| !rows.is_empty()).collect();
    }

    fn by_text(
        &self,
        class: SortClass,
        is_before: impl Fn(&str) -> bool,
        is_before_or_within: impl Fn(&str) -> bool,
        terms: &Terms<'_>,
    ) -> Range<usize> {
        let text =
            |row: usize| terms.get(self.id(row)).and_then(EncodedTerm::text).unwrap_or_default();
        let rows = self.class(class);
        let start = partition_point(rows.clone(), |row| is_before(text(row)));
        start..partition_point(start..rows.end, |row| is_before_or_within(text(row)))
    }

    fn class(&self, class: SortClass) -> Range<usize> {
        self.class_starts[class as usize]..self.class_starts[class as usize + 1]
    }

    fn id(&self, row: usize) -> Id {
        self.rows.get(row)[self.column]
    }
}

/// The abbreviations that a value may have which equals one abbreviated as `number`.
///
/// Beside a float a number is rounded to a float, so these are the floats on either side.
fn interval(class: SortClass, number: f64) -> (f64, f64) {
    if class != SortClass::Number {
        return (number, number);
    }
    let rounded = number as f32;
    (rounded.next_down().into(), rounded.next_up().into())
}
