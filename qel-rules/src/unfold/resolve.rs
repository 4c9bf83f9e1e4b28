//! One call against one rule.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Literal, Output, Rule, Variable};

use super::Clause;
use crate::nulls::is_joined;
use crate::{Nulls, Substitution, bound_variables, required_variables};

pub(super) enum Resolvent {
    Clause(Clause),
    /// The rule's head does not fit the call.
    NoMatch,
}

/// Puts the body of `rule`, which is renamed apart, in place of `call` at `caller.body[index]`.
/// `None` if that would change the meaning.
pub(super) fn resolve(
    caller: &Clause,
    index: usize,
    call: &Atom,
    rule: Rule,
    given: &BTreeSet<&Variable>,
    nulls: &Nulls,
) -> Option<Resolvent> {
    if rule.needs_all_rows() || rule.is_volatile() {
        return None;
    }
    let refuses_null = |arg: &Arg| match arg {
        Arg::Variable(variable) => {
            given.contains(variable) || occurrences(variable, &caller.body, is_joined) > 1
        }
        Arg::Term(_) => true,
        Arg::Any => false,
    };
    let Some(unifier) = unifier(call, &rule, given, refuses_null) else {
        return Some(Resolvent::NoMatch);
    };
    if given.iter().any(|variable| unifier.variable(variable).variable() != Some(variable)) {
        return None;
    }

    let mut clause = caller.clone();
    let required = required_variables(&rule.body, &BTreeSet::new());
    for (arg, output) in call.args.iter().zip(&rule.head) {
        let is_bound_late = output.variable().is_some_and(|variable| !required.contains(variable));
        let is_negated = |variable| occurrences(variable, &caller.body, is_negation) > 0;
        if is_bound_late && (refuses_null(arg) || arg.variable().is_some_and(is_negated)) {
            return None;
        }
        if let (Output::Null, Some(variable)) = (output, arg.variable()) {
            set_null(&mut clause, variable)?;
        }
    }
    splice(&mut clause.body, index, rule.body);
    clause.head.iter_mut().for_each(|output| unifier.apply_to_output(output));
    clause.body.iter_mut().for_each(|literal| unifier.apply(literal));

    // `p(X, X)` against `p(A, A)` leaves one occurrence, which would let a null through.
    let lets_null_through = call.args.iter().filter(|arg| refuses_null(arg)).any(|arg| {
        unifier.arg(arg).variable().is_some_and(|variable| {
            !given.contains(variable) && nulls.in_variable(variable, &clause.body)
        })
    });
    let fixes_head = |output: &Output| {
        output.variable().is_some_and(|variable| unifier.variable(variable).term().is_some())
    };
    if lets_null_through || (caller.aggregates() && caller.head.iter().any(fixes_head)) {
        return None;
    }
    if caller.counts_bindings() {
        hide_new_variables(&mut clause.body, &bound_variables(&caller.body))?;
    }
    Some(Resolvent::Clause(clause))
}

/// Keeps the caller's names over the rule's, and those bound outside over both.
fn unifier(
    call: &Atom,
    rule: &Rule,
    given: &BTreeSet<&Variable>,
    refuses_null: impl Fn(&Arg) -> bool,
) -> Option<Substitution> {
    let is_given = |arg: &Arg| arg.variable().is_some_and(|variable| given.contains(variable));
    let mut unifier = Substitution::default();
    for (arg, output) in call.args.iter().zip(&rule.head) {
        let fits = match output {
            Output::Arg(head) if is_given(&unifier.arg(head)) => unifier.unify(head, arg),
            Output::Arg(head) => unifier.unify(arg, head),
            Output::Null | Output::Aggregate(_) => !refuses_null(arg),
        };
        if !fits {
            return None;
        }
    }
    Some(unifier)
}

/// A body cannot spell null, so `variable` may occur only in the call and in a plain head.
fn set_null(clause: &mut Clause, variable: &Variable) -> Option<()> {
    if clause.aggregates() || occurrences(variable, &clause.body, |_| true) > 1 {
        return None;
    }
    for output in clause.head.iter_mut().filter(|output| output.variable() == Some(variable)) {
        *output = Output::Null;
    }
    Some(())
}

/// The rule's ordered literals go before the caller's, which may use what they bind.
fn splice(body: &mut Vec<Literal>, index: usize, inner: Vec<Literal>) {
    let is_ordered = |literal: &Literal| !is_joined(literal) && !is_negation(literal);
    let position = body[..index].iter().position(is_ordered).unwrap_or(index);
    body.remove(index);
    body.splice(position..position, inner);
}

/// Turns the variables that are not `known` into `_`, or fails if one is needed for a join.
fn hide_new_variables(body: &mut [Literal], known: &BTreeSet<&Variable>) -> Option<()> {
    let new: Vec<_> = bound_variables(body).difference(known).copied().cloned().collect();
    for variable in &new {
        if occurrences(variable, body, |_| true) > 1 {
            return None;
        }
        let args = body.iter_mut().flat_map(|literal| match literal {
            Literal::Atom(atom) | Literal::Optional(atom) => &mut atom.args[..],
            _ => &mut [],
        });
        *args.into_iter().find(|arg| arg.variable() == Some(variable))? = Arg::Any;
    }
    Some(())
}

fn is_negation(literal: &Literal) -> bool {
    matches!(literal, Literal::Not(_))
}

fn occurrences(variable: &Variable, body: &[Literal], counts: impl Fn(&Literal) -> bool) -> usize {
    let literals = body.iter().filter(|literal| counts(literal));
    literals.flat_map(Literal::variables).filter(|other| *other == variable).count()
}
