//! Replaces calls by the bodies of their rules, wherever that keeps the meaning exactly.

mod branches;
mod inline;
mod negation;
mod resolve;

use std::collections::BTreeSet;

use qel_model::{AggregateFunction, Atom, Goal, Literal, Output, Predicate, Query, Rule, Variable};

pub use self::branches::{Branches, TooManyBranches};
pub use self::inline::inline;
use self::resolve::Resolvent;
use crate::{Dependencies, Names, Nulls};

/// The bytes that unfolding one call may add.
const MOST_COPIED: usize = 4 << 20;

/// A head and a body: the goal, a rule, or a branch of either.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clause {
    /// What a row holds. Unfolding keeps the positions, and may put constants or null in them.
    pub head: Vec<Output>,
    /// The conditions.
    pub body: Vec<Literal>,
    /// As in [`Goal::keep_duplicates`].
    pub keep_duplicates: bool,
}

impl Clause {
    /// A clause whose rows are a set.
    pub fn new(head: impl IntoIterator<Item = impl Into<Output>>, body: Vec<Literal>) -> Self {
        Self { head: head.into_iter().map(Into::into).collect(), body, keep_duplicates: false }
    }

    /// The matches of `atom`, as values of its distinct variables in order of first appearance.
    ///
    /// This is how a starred call is expanded: its branches together are one optional unit.
    pub fn matches(atom: &Atom) -> Self {
        let mut seen = BTreeSet::new();
        let variables = atom.variables().filter(|variable| seen.insert(*variable)).cloned();
        Self::new(variables.collect::<Vec<_>>(), vec![atom.clone().into()])
    }

    /// `goal`, with this head and body in place of its own.
    pub fn into_goal(self, goal: &Goal) -> Goal {
        let mut goal = goal.clone();
        goal.columns.iter_mut().zip(self.head).for_each(|(column, value)| column.value = value);
        goal.body = self.body;
        goal
    }

    fn aggregates(&self) -> bool {
        self.head.iter().any(Output::is_aggregate)
    }

    /// Whether the answer depends on how many bindings the body's variables have.
    fn counts_bindings(&self) -> bool {
        use AggregateFunction::{Avg, Count, Sum};
        let counts = |output: &Output| matches!(output, Output::Aggregate(it) if matches!(it.function, Count | Sum | Avg));
        self.head.iter().any(counts) || (self.keep_duplicates && !self.aggregates())
    }
}

impl From<&Goal> for Clause {
    fn from(goal: &Goal) -> Self {
        let head = goal.outputs().cloned().collect();
        Self { head, body: goal.body.clone(), keep_duplicates: goal.keep_duplicates }
    }
}

impl From<&Rule> for Clause {
    fn from(rule: &Rule) -> Self {
        Self::new(rule.head.clone(), rule.body.clone())
    }
}

/// Unfolds calls of one query's rules.
///
/// A call stays in place when:
///
/// - it is starred, since it is then one optional unit;
/// - its predicate has no rule, is recursive, aggregates, has a slice or is volatile;
/// - the caller joins, tests or gives a constant to a column that a starred literal or an
///   assignment of the rule binds;
/// - the caller aggregates or keeps duplicates, and would come to range over other bindings;
/// - it would add megabytes, for its long constants or its many rules;
/// - it is under a `not`, and a head would fix or equate variables that are bound outside.
#[derive(Debug)]
pub struct Unfolder<'a> {
    dependencies: Dependencies<'a>,
    nulls: Nulls,
    names: Names,
}

impl<'a> Unfolder<'a> {
    /// Prepares for clauses of `query`, which is checked and in normal form.
    pub fn new(query: &'a Query) -> Self {
        let dependencies = Dependencies::of(&query.rules);
        Self { nulls: Nulls::of(&dependencies), dependencies, names: Names::of(query) }
    }

    /// Replaces the call `clause.body[index]` by each of its rules whose head fits.
    ///
    /// The union of the clauses returned has the rows of `clause`. `None`: the call must stay.
    fn unfold(&mut self, clause: &Clause, index: usize) -> Option<Vec<Clause>> {
        let clauses = self.resolvents(clause, index, &BTreeSet::new())?;
        // An aggregate or a bag is not the union of its parts.
        let is_set = !clause.aggregates() && !clause.keep_duplicates;
        (is_set || clauses.len() == 1).then_some(clauses)
    }

    /// The decision tree of `clause`: its conjunctive branches, at most `cap` of them.
    pub fn branches(&mut self, clause: Clause, cap: usize) -> Branches<'_, 'a> {
        Branches::new(self, clause, cap)
    }

    /// Unfolds the first call that can be, of a predicate with at most `most_rules` rules.
    fn step(&mut self, clause: &Clause, most_rules: usize) -> Option<Vec<Clause>> {
        let calls = self.calls(&clause.body, most_rules);
        calls.into_iter().find_map(|index| self.unfold(clause, index)).or_else(|| {
            let body = self.unfold_negation(&clause.body, &BTreeSet::new(), most_rules)?;
            Some(vec![Clause { body, ..clause.clone() }])
        })
    }

    /// Where `body` calls a predicate with at most `most_rules` rules.
    fn calls(&self, body: &[Literal], most_rules: usize) -> Vec<usize> {
        let is_call = |literal: &Literal| {
            matches!(literal, Literal::Atom(atom)
                if (1..=most_rules).contains(&self.dependencies.rules(&atom.signature()).len()))
        };
        (0..body.len()).filter(|&index| is_call(&body[index])).collect()
    }

    /// `given` holds the variables that are bound around the clause, when it is inside a `not`.
    fn resolvents(
        &mut self,
        clause: &Clause,
        index: usize,
        given: &BTreeSet<&Variable>,
    ) -> Option<Vec<Clause>> {
        let Literal::Atom(call) = clause.body.get(index)? else { return None };
        let signature = call.signature();
        // Outside the normal form, an IRI's rules are not all that it matches.
        if !matches!(call.predicate, Predicate::Name(_))
            || self.dependencies.component(&signature)?.is_recursive()
        {
            return None;
        }
        let mut clauses = Vec::new();
        let caller_bytes = clause.body.iter().map(Literal::byte_len).sum::<usize>();
        let call_bytes = clause.body[index].byte_len();
        for rule in self.dependencies.rules(&signature) {
            // A long constant on either side can be put in for each variable of the other.
            let copied = call_bytes
                .max(rule.byte_len())
                .saturating_mul(1 + rule.body.len() + clause.body.len());
            if copied.max(caller_bytes * clauses.len()) > MOST_COPIED {
                return None;
            }
            let rule = crate::unify::rename_apart(rule, &mut self.names);
            match resolve::resolve(clause, index, call, rule, given, &self.nulls)? {
                Resolvent::Clause(clause) => clauses.push(clause),
                Resolvent::NoMatch => {}
            }
        }
        Some(clauses)
    }
}
