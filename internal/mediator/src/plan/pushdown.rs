//! Decides whether a source's backend takes a sub-query.

use std::cell::Cell;

use qel_model::{Goal, Level, Query};
use qel_rules::{Dependencies, uses};

use crate::Source;
use crate::locality::Locality;

/// Each refusal makes the splitter try the rules below, so that work can grow with the square of
/// their number. Once a backend has refused this many rules in all, it is offered no more.
const MAX_RULES_REFUSED: usize = 30_000;

/// A query that is being split, and what is known of it.
pub(super) struct PushdownCheck<'a> {
    pub query: &'a Query,
    pub dependencies: &'a Dependencies<'a>,
    pub locality: &'a Locality<'a>,
    /// The one source whose backend must take each part, if the split is for one.
    pub source: Option<&'a Source>,
    rules_refused: Cell<usize>,
}

impl<'a> PushdownCheck<'a> {
    pub(super) fn new(
        query: &'a Query,
        dependencies: &'a Dependencies<'a>,
        locality: &'a Locality<'a>,
        source: Option<&'a Source>,
    ) -> Self {
        Self { query, dependencies, locality, source, rules_refused: Cell::new(0) }
    }

    /// `goal` with the rules that it reaches.
    pub(super) fn sub_query(&self, goal: Goal) -> Query {
        let reached = self.dependencies.reachable(&goal.body);
        let rules = reached.iter().flat_map(|signature| self.dependencies.rules(signature));
        let mut query = Query::new(rules.map(|&rule| rule.clone()).collect(), goal);
        query.prefixes = self.query.prefixes.clone();
        query
    }

    /// Whether `goal` can be pushed, and gives exactly its rows.
    pub(super) fn takes(&self, goal: &Goal) -> bool {
        self.source.is_none_or(|source| self.offer(goal.clone(), source, Source::answers))
    }

    /// Whether the goal that `make` gives can be pushed, if the engine repeats its inexact filters.
    pub(super) fn takes_with_recheck(&self, make: impl FnOnce() -> Goal) -> bool {
        self.source.is_none_or(|source| self.offer(make(), source, Source::approximates))
    }

    fn offer(&self, goal: Goal, source: &Source, takes: fn(&Source, &Query) -> bool) -> bool {
        let takes_no_rules = source.capabilities().level == Level::Pattern
            || self.rules_refused.get() > MAX_RULES_REFUSED;
        if takes_no_rules && uses(&goal.body).any(|(atom, _)| !atom.predicate.is_data()) {
            return false;
        }
        let query = self.sub_query(goal);
        let taken = takes(source, &query);
        if !taken {
            self.rules_refused.update(|refused| refused + query.rules.len());
        }
        taken
    }
}
