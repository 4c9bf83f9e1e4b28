//! Which variables a body binds, and which it shares.

use std::collections::BTreeSet;

use qel_model::{Literal, Variable};

/// The variables that unstarred positive literals bind, directly or through built-ins that may bind.
///
/// `outer` holds those bound around `body`, when that is the inside of a `not`. They are included.
pub fn required_variables<'a>(
    body: &'a [Literal],
    outer: &BTreeSet<&'a Variable>,
) -> BTreeSet<&'a Variable> {
    let mut bound = outer.clone();
    for literal in body {
        if matches!(literal, Literal::Atom(_) | Literal::Table(_)) {
            bound.extend(literal.variables());
        }
    }
    loop {
        let known = bound.len();
        for literal in body {
            if let Literal::Builtin(call) = literal
                && call.inputs().iter().all(|input| bound.contains(input))
            {
                bound.extend(call.output());
            }
        }
        if bound.len() == known {
            return bound;
        }
    }
}

/// The variables that a row of `body` has a value or a null for.
pub fn bound_variables(body: &[Literal]) -> BTreeSet<&Variable> {
    let mut bound = required_variables(body, &BTreeSet::new());
    for literal in body {
        match literal {
            Literal::Optional(atom) => bound.extend(atom.variables()),
            Literal::Assign(variable, _) => bound.extend([variable]),
            _ => {}
        }
    }
    bound
}

/// The variables of [`bound_variables`], in order of first appearance: the columns of `?- body`,
/// and the bindings that an aggregate ranges over.
pub fn visible_variables(body: &[Literal]) -> Vec<Variable> {
    let mut unseen = bound_variables(body);
    body.iter()
        .flat_map(Literal::variables)
        .filter(|variable| unseen.remove(variable))
        .cloned()
        .collect()
}

/// The variables of `body[index]` that another literal of `body` also has, in order of first appearance.
pub(crate) fn shared_variables(body: &[Literal], index: usize) -> Vec<&Variable> {
    let mut own = body[index].variables();
    let mut only_here: BTreeSet<_> = own.iter().copied().collect();
    for (_, other) in body.iter().enumerate().filter(|(other, _)| *other != index) {
        if only_here.is_empty() {
            break;
        }
        other.variables().iter().for_each(|variable| _ = only_here.remove(variable));
    }
    own.retain(|variable| only_here.insert(variable));
    own
}
