//! Sorting rows, of which under a limit only the first are held.

use std::cmp::Ordering;

use qel_model::OrderKey;

use super::Selection;
use crate::budget::Account;
use crate::rows::{Id, Rows};
use crate::value::{Terms, compare, ranks};

/// Under a limit, the rows past it that are gathered before they are dropped.
const FEWEST_SPARE_ROWS: usize = 256;

/// Fewer rows are compared by their values, and more by ranks that are worked out first.
const FEWEST_ROWS_FOR_RANKS: usize = 128;

pub(super) struct Sorter<'t> {
    terms: &'t Terms<'t>,
    keys: Vec<OrderKey>,
    wanted: Option<usize>,
    rows: Rows,
    /// The last of the wanted rows, when rows were last dropped.
    threshold: Option<Vec<Id>>,
    account: Account,
}

impl<'t> Sorter<'t> {
    pub(super) fn new(selection: &Selection<'_>, arity: usize, terms: &'t Terms<'t>) -> Self {
        let parts =
            selection.partition.iter().map(|&column| OrderKey { column, descending: false });
        let mut keys = Vec::<OrderKey>::new();
        for key in parts.chain(selection.order.iter().copied()) {
            // A repeated key decides nothing, and would be ranked again.
            keys.extend(keys.iter().all(|known| known.column != key.column).then_some(key));
        }
        let wanted = selection.wanted().filter(|_| !keys.is_empty());
        Self {
            terms,
            keys,
            wanted,
            rows: Rows::new(arity),
            threshold: None,
            account: terms.budget.account(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// False if `row` is known to come after the wanted ones.
    #[inline]
    pub(super) fn may_keep(&self, row: &[Id]) -> bool {
        self.threshold.as_ref().is_none_or(|last| self.compare(row, last).is_lt())
    }

    #[inline]
    pub(super) fn push(&mut self, row: &[Id]) {
        self.rows.push(row.iter().copied());
        // Sorting takes a number for each row, and a rank for each of its keys.
        self.account
            .set(self.rows.bytes() * 2 + self.rows.len().next_power_of_two() * size_of::<usize>());
        if self.wanted.is_some_and(|wanted| {
            self.rows.len() >= wanted.saturating_add(wanted.max(FEWEST_SPARE_ROWS))
        }) {
            self.drop_unwanted();
        }
    }

    /// The rows, and their numbers in order. Ties go by spelling, so that pages never overlap.
    pub(super) fn finish(mut self) -> (Rows, Vec<usize>) {
        self.drop_unwanted();
        let (rows, mut numbers) = (&self.rows, (0..self.rows.len()).collect::<Vec<_>>());
        if self.keys.is_empty() {
            // The rows stay as they came.
        } else if rows.len() < FEWEST_ROWS_FOR_RANKS {
            numbers.sort_unstable_by(|&a, &b| self.compare(rows.get(a), rows.get(b)));
        } else {
            self.sort_by_ranks(&mut numbers);
        }
        (self.rows, numbers)
    }

    fn sort_by_ranks(&self, numbers: &mut [usize]) {
        let rank = |key: &OrderKey| {
            let mut ranks = ranks(&self.rows, key.column, self.terms);
            ranks.iter_mut().filter(|_| key.descending).for_each(|rank| *rank = !*rank);
            ranks
        };
        let ranks: Vec<_> = self.keys.iter().map(rank).collect();
        numbers.sort_unstable_by(|&a, &b| {
            let by_keys =
                ranks.iter().map(|ranks| ranks[a]).cmp(ranks.iter().map(|ranks| ranks[b]));
            by_keys.then_with(|| self.compare_spelling(self.rows.get(a), self.rows.get(b)))
        });
    }

    #[cold]
    fn drop_unwanted(&mut self) {
        let Some(wanted) = self.wanted.filter(|&wanted| self.rows.len() > wanted) else { return };
        let mut first: Vec<_> = self.rows.iter().collect();
        first.select_nth_unstable_by(wanted - 1, |a, b| self.compare(a, b));
        let mut kept = Rows::new(self.rows.arity());
        first[..wanted].iter().for_each(|row| kept.push(row.iter().copied()));
        (self.threshold, self.rows) = (Some(first[wanted - 1].to_vec()), kept);
    }

    #[inline]
    fn compare(&self, a: &[Id], b: &[Id]) -> Ordering {
        let Some(key) = self.keys.iter().find(|key| a[key.column] != b[key.column]) else {
            return self.compare_spelling(a, b);
        };
        let order = compare(a[key.column], b[key.column], self.terms);
        if key.descending { order.reverse() } else { order }
    }

    fn compare_spelling(&self, a: &[Id], b: &[Id]) -> Ordering {
        let first_difference = a.iter().zip(b).find(|(a, b)| a != b);
        first_difference
            .map_or(Ordering::Equal, |(&a, &b)| self.terms.get(a).cmp(&self.terms.get(b)))
    }
}
