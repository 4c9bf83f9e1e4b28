//! The keys of a bound join: what they cost, and how they enter a query.
//!
//! ```text
//! request      ?(S, N) :- :name(S, N) .                        with the keys a:x and a:y for S
//! table        ?(S, N) :- table S {a:x, a:y}, :name(S, N) .
//! constants    ?(N) :- :name(a:x, N) .    and    ?(N) :- :name(a:y, N) .
//! ```

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use qel_model::{Arg, Feature, Literal, Output, Query, Row, RowBatch, Table, Variable};
use qel_rules::{Substitution, required_variables};

use crate::Source;
use crate::plan::{REQUEST_COST, Route, Target};

/// What sending a key and looking it up costs, where receiving a row costs 1.
const KEY_COST: f64 = 2.0;
/// The keys in a source's first request. A round number of rows would look like a store's row limit.
pub(super) const FIRST_BATCH: usize = 499;
/// The share of all its rows that a source may have to read anew for keys, if it takes only parts of the query.
const REREAD_SHARE: f64 = 0.125;

/// Values that some columns of a sub-query must have.
#[derive(Debug, Clone)]
pub(super) struct Keys {
    pub columns: Vec<usize>,
    pub rows: RowBatch,
}

impl Keys {
    /// The keys, in those columns that can be bound before `query` is evaluated. Binding what an
    /// outer join or an aggregate gives would change the rows instead of selecting among them.
    pub(super) fn usable(self, query: &Query) -> Option<Self> {
        let goal = &query.goal;
        let mut required = required_variables(&goal.body, &BTreeSet::new());
        let usable = |&place: &usize| match &goal.columns[self.columns[place]].value {
            Output::Arg(Arg::Variable(variable)) => required.remove(variable),
            _ => false,
        };
        let places: Vec<_> = (0..self.columns.len()).filter(usable).collect();
        if places.is_empty() || goal.limit.is_some() {
            return None;
        }
        if places.len() == self.columns.len() {
            return Some(self);
        }
        let columns = places.iter().map(|&place| self.columns[place]).collect();
        Some(Self { columns, ..Self::of_rows(&self.rows, places) })
    }

    /// The different keys that `rows` have in `columns`.
    pub(super) fn of_rows(rows: &RowBatch, columns: Vec<usize>) -> Self {
        let (mut keys, mut seen) = (RowBatch::new(columns.len()), HashSet::new());
        for row in rows.rows() {
            let key: Vec<_> = columns.iter().map(|&column| row.get(column)).collect();
            if seen.insert(key.clone()) {
                keys.push(key);
            }
        }
        Self { columns, rows: keys }
    }

    /// What asking `target` for these keys is likely to cost; infinite if it cannot be asked.
    pub(super) fn cost(&self, target: &Target, source: &Source) -> f64 {
        let (share, count) = (&target.estimate, self.rows.len() as f64);
        let distinct = self.columns.iter().map(|&column| share.columns[column].distinct);
        let matches = share.rows / distinct.product::<f64>().min(share.rows);
        let batches = (count / FIRST_BATCH as f64).ceil();
        let overhead = match &target.route {
            Route::Split(_) => (batches * REQUEST_COST).max(share.rows * REREAD_SHARE),
            Route::Direct(request) => match self.bind_strategy(&request.query, source) {
                Some(BindStrategy::Table) => batches * REQUEST_COST,
                Some(BindStrategy::Constants) => count * REQUEST_COST,
                None => f64::INFINITY,
            },
        };
        overhead + count * (KEY_COST + matches)
    }

    /// How `source` can be given these keys for `query`, judged by the first of them.
    pub(super) fn bind_strategy(&self, query: &Query, source: &Source) -> Option<BindStrategy> {
        let first = self.rows.rows().find(|key| !has_blank(*key));
        let sample = |first: Row<'_>| {
            let mut rows = RowBatch::new(self.columns.len());
            rows.push(first.cells());
            Self { columns: self.columns.clone(), rows }
        };
        let sample = sample(first.or_else(|| self.rows.rows().next())?);
        if source.has(Feature::Bindings) && source.takes_variant(&sample.joined_with(query, 0..1)) {
            return Some(BindStrategy::Table);
        }
        // Without its last grouping variable, an aggregate would have a row even for no match.
        (!query.goal.aggregates() && source.takes_variant(&sample.substituted_in(query, 0)))
            .then_some(BindStrategy::Constants)
    }

    /// `query` with a table of the keys in `range`.
    pub(super) fn joined_with(&self, query: &Query, range: Range<usize>) -> Query {
        let mut rows = RowBatch::new(self.columns.len());
        self.rows.rows().take(range.end).skip(range.start).for_each(|key| rows.push(key.cells()));
        let table = Table { variables: self.variables(query).collect(), rows: Arc::new(rows) };
        let mut query = query.clone();
        query.goal.body.insert(0, Literal::Table(table));
        query
    }

    /// `query` with one key in the place of its variables, and without their columns.
    pub(super) fn substituted_in(&self, query: &Query, index: usize) -> Query {
        let mut substitution = Substitution::default();
        let key = self.rows.rows().nth(index).into_iter().flat_map(|key| key.cells().flatten());
        for (variable, term) in self.variables(query).zip(key) {
            // The variables are all different, so none can clash.
            let _ = substitution.unify(&term.to_term().into(), &variable.into());
        }
        let mut query = query.clone();
        query.goal.body.iter_mut().for_each(|literal| substitution.apply(literal));
        for &column in self.columns.iter().rev() {
            query.goal.columns.remove(column);
        }
        query.goal.columns.iter_mut().for_each(|c| substitution.apply_to_output(&mut c.value));
        query
    }

    /// Puts the key back into the rows of [`substituted_in`](Self::substituted_in).
    pub(super) fn restore(&self, index: usize, rows: &RowBatch) -> RowBatch {
        let key = self.rows.rows().nth(index);
        let mut full = RowBatch::new(rows.width() + self.columns.len());
        for row in rows.rows() {
            let mut rest = row.cells();
            full.push((0..full.width()).map(|column| match self.columns.binary_search(&column) {
                Ok(place) => key?.get(place),
                Err(_) => rest.next().flatten(),
            }));
        }
        full
    }

    fn variables(&self, query: &Query) -> impl Iterator<Item = Variable> {
        self.columns.iter().filter_map(|&c| query.goal.columns[c].value.variable().cloned())
    }
}

/// The ways to give keys to a backend.
#[derive(Debug, Clone, Copy)]
pub(super) enum BindStrategy {
    /// Many in a request.
    Table,
    /// One in a request.
    Constants,
}

pub(crate) fn has_blank(row: Row<'_>) -> bool {
    row.cells().flatten().any(|term| term.is_blank())
}
