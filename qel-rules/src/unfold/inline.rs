//! Inlines the predicates that have one rule.
//!
//! ```text
//! by(B, N) :- dc:creator(B, A), foaf:name(A, N) .
//! ?(B) :- by(B, "Ada") .
//!
//! ?(B) :- dc:creator(B, A), foaf:name(A, "Ada") .
//! ```

use std::collections::BTreeSet;

use qel_model::{Limit, Limits, Literal, Query, Signature};

use super::{Clause, Unfolder};
use crate::check::length;
use crate::uses;

/// The most calls inlined into one clause. Later ones stay calls, so that nothing grows exponentially.
const MOST_CALLS: usize = 64;

/// The literals that all rules together may gain, after which the rest stay as they are.
const MOST_GROWN: usize = 512;

/// Replaces calls of one-rule predicates by that rule's body, and drops the rules left unreachable.
///
/// `query` is checked and in normal form, and so is the result. [`Unfolder`] lists the calls that stay.
pub fn inline(query: &Query) -> Query {
    let mut unfolder = Unfolder::new(query);
    let mut inlined = query.clone();
    inlined.goal = unfolder.inline((&query.goal).into()).into_goal(&query.goal);
    inlined.rules.clear();

    let mut grown = 0;
    let mut reached = BTreeSet::new();
    let mut pending: Vec<_> = called(&inlined.goal.body).collect();
    while let Some(signature) = pending.pop() {
        if !reached.insert(signature.clone()) {
            continue;
        }
        for rule in unfolder.dependencies.rules(&signature).to_vec() {
            let clause = Clause::from(rule);
            let Clause { head, body, .. } =
                if grown < MOST_GROWN { unfolder.inline(clause) } else { clause };
            grown += body.len().saturating_sub(rule.body.len());
            pending.extend(called(&body));
            let mut rule = rule.clone();
            (rule.head, rule.body) = (head, body);
            inlined.rules.push(rule);
        }
    }
    inlined
}

impl Unfolder<'_> {
    fn inline(&mut self, mut clause: Clause) -> Clause {
        let longest = Limits::default().get(Limit::Clause);
        for _ in 0..MOST_CALLS {
            // A call that matches nothing stays too: a body cannot spell "false".
            let next = self.step(&clause, 1).and_then(|mut clauses| clauses.pop());
            let Some(next) = next.filter(|next| length(&next.body) <= longest) else {
                break;
            };
            clause = next;
        }
        clause
    }
}

fn called(body: &[Literal]) -> impl Iterator<Item = Signature> {
    uses(body).map(|(atom, _)| atom.signature())
}
