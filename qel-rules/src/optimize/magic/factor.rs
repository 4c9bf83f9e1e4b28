//! Factoring, for a recursion that hands its unknown arguments through untouched.
//!
//! Asked `needs(a, Z)`, the rule `needs(X, Z) :- requires(X, Y), needs(Y, Z)` would derive the answers
//! of every `Y` on the way: quadratically many on a chain. It is enough to find the `Y`s that `a`
//! reaches, and to apply the other rules to those.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Literal, Output, Rule, Signature, Variable};

use super::{Demand, Rewriter, Served, head_args};
use crate::names::stem;
use crate::{Dependencies, required_variables};

/// Whether to factor a call of `signature` whose `columns` are known, perhaps only from constants.
pub(super) fn applies(
    dependencies: &Dependencies<'_>,
    signature: &Signature,
    columns: &[usize],
    from_constants: bool,
) -> bool {
    let Some(component) = dependencies.component(signature) else { return false };
    if component.members.len() > 1 || columns.len() == signature.arity || !component.is_linear() {
        return false;
    }
    let (recursive, exits): (Vec<&Rule>, Vec<_>) =
        component.rules.iter().partition(|rule| component.recursive_calls(rule).next().is_some());
    // Many starts each walk the whole way, which pays only when each step yields an answer too.
    let step_is_an_exit =
        |step: &[Literal]| exits.iter().any(|exit| shape(&exit.body) == shape(step));
    let is_factorable = |rule: &&Rule| {
        split(rule).is_some_and(|(call, step)| {
            hands_through(rule, call, &step, columns) && (from_constants || step_is_an_exit(&step))
        })
    };
    !recursive.is_empty()
        && !exits.iter().any(|exit| exit.needs_all_rows())
        && recursive.iter().all(is_factorable)
}

impl Rewriter<'_, '_> {
    pub(super) fn add_factored(&mut self, demand: &Demand, served: &Served) {
        let columns = &demand.columns;
        let reached =
            self.names.predicate(&format!("{}_reached", stem(&demand.signature.predicate)));
        let start: Vec<Arg> = columns.iter().map(|_| self.names.variable("Start").into()).collect();
        let from_start =
            |here: Vec<Arg>| Atom::new(reached.clone(), [start.clone(), here].concat());
        let wanted = Atom::new(served.guard.clone(), start.clone());
        self.rules.push(Rule::new(
            reached.clone(),
            from_start(start.clone()).args,
            vec![wanted.into()],
        ));

        for &rule in self.dependencies.rules(&demand.signature) {
            let rewritten = match split(rule) {
                Some((call, step)) => {
                    let next = from_start(
                        columns.iter().map(|&column| call.args[column].clone()).collect(),
                    );
                    Rule::new(next.predicate, next.args, step)
                }
                None => {
                    let mut head = rule.head.clone();
                    columns
                        .iter()
                        .zip(&start)
                        .for_each(|(&column, start)| head[column] = start.clone().into());
                    Rule::new(served.answers.clone(), head, rule.body.clone())
                }
            };
            self.add_rule(
                rewritten.at(rule.span.clone()),
                Some(from_start(head_args(rule, columns))),
            );
        }
    }
}

/// A rule's call of itself, and the rest of its body.
fn split(rule: &Rule) -> Option<(&Atom, Vec<Literal>)> {
    rule.body.iter().enumerate().find_map(|(index, literal)| match literal {
        Literal::Atom(call) if call.signature() == rule.signature() => {
            Some((call, [&rule.body[..index], &rule.body[index + 1..]].concat()))
        }
        _ => None,
    })
}

/// Whether `step` alone leads from the head's known arguments to the call's, and the others pass unchanged.
fn hands_through(rule: &Rule, call: &Atom, step: &[Literal], columns: &[usize]) -> bool {
    let given: BTreeSet<_> =
        columns.iter().filter_map(|&column| rule.head[column].variable()).collect();
    let bound = required_variables(step, &given);
    let occurrences = |variable: &Variable| {
        let in_head = rule.head.iter().filter_map(Output::variable);
        in_head
            .chain(rule.body.iter().flat_map(Literal::variables))
            .filter(|other| *other == variable)
            .count()
    };
    let fits = |(column, arg): (usize, &Arg)| match (columns.contains(&column), arg) {
        (true, Arg::Term(_)) => true,
        (true, Arg::Variable(variable)) => bound.contains(variable),
        (false, Arg::Variable(variable)) => {
            rule.head[column].variable() == Some(variable) && occurrences(variable) == 2
        }
        _ => false,
    };
    call.args.iter().enumerate().all(fits)
}

/// The predicates and constants of a body.
fn shape(body: &[Literal]) -> Vec<(Signature, Vec<&Arg>)> {
    let atoms = body.iter().flat_map(Literal::atoms);
    atoms
        .map(|atom| {
            (atom.signature(), atom.args.iter().filter(|arg| arg.term().is_some()).collect())
        })
        .collect()
}
