//! Calls under a `not`, by De Morgan's law: `not (a or b)` is `not a, not b`.
//!
//! ```text
//! named(X) :- rdfs:label(X, _) .
//! named(X) :- foaf:name(X, _) .
//! ?(A) :- dc:creator(B, A), not named(A) .
//!
//! ?(A) :- dc:creator(B, A), not rdfs:label(A, _), not foaf:name(A, _) .
//! ```

use std::collections::BTreeSet;

use qel_model::{Literal, Output, Variable};

use super::{Clause, Unfolder};
use crate::{Substitution, required_variables};

impl Unfolder<'_> {
    /// `body`, with one call unfolded under one of its `not`s.
    pub(super) fn unfold_negation(
        &mut self,
        body: &[Literal],
        outer: &BTreeSet<&Variable>,
        most_rules: usize,
    ) -> Option<Vec<Literal>> {
        let given = required_variables(body, outer);
        body.iter().enumerate().find_map(|(index, literal)| {
            let Literal::Not(inner) = literal else { return None };
            let alternatives = self
                .alternatives(inner, &given, most_rules)
                .or_else(|| Some(vec![self.unfold_negation(inner, &given, most_rules)?]))?;
            let mut body = body.to_vec();
            body.splice(index..=index, alternatives.into_iter().map(Literal::Not));
            // An empty `not` could not be written down.
            (!body.is_empty() || outer.is_empty()).then_some(body)
        })
    }

    /// Conjunctions of which one has a match exactly when `inner` has.
    fn alternatives(
        &mut self,
        inner: &[Literal],
        given: &BTreeSet<&Variable>,
        most_rules: usize,
    ) -> Option<Vec<Vec<Literal>>> {
        let clause = Clause::new(Vec::<Output>::new(), inner.to_vec());
        self.calls(inner, most_rules).into_iter().find_map(|index| {
            let clauses = self.resolvents(&clause, index, given)?;
            clauses.into_iter().map(|clause| self.negatable(clause.body, given)).collect()
        })
    }

    /// `body` as the inside of a `not`, with local variables that no other `not` has.
    fn negatable(
        &mut self,
        mut body: Vec<Literal>,
        given: &BTreeSet<&Variable>,
    ) -> Option<Vec<Literal>> {
        // A starred literal cannot fail.
        body.retain(|literal| !matches!(literal, Literal::Optional(_)));
        let is_expression =
            |it: &Literal| matches!(it, Literal::Condition(_) | Literal::Assign(..));
        if body.is_empty() || body.iter().any(is_expression) {
            return None;
        }
        let locals = body.iter().flat_map(Literal::variables).filter(|it| !given.contains(it));
        let renaming = Substitution::renaming(locals, &mut self.names);
        body.iter_mut().for_each(|literal| renaming.apply(literal));
        Some(body)
    }
}
