//! Transitivity as linear recursion.
//!
//! `p(X, Z) :- p(X, Y), p(Y, Z)` finds each pair once for every node between them. Extending paths
//! by one step at a time finds the same pairs, and lets a constant at either end prune the search.
//!
//! ```text
//! p(X, Y) :- q(X, Y) .                 p_step(X, Y) :- q(X, Y) .
//! p(X, Z) :- p(X, Y), p(Y, Z) .   =>   p(X, Z) :- p_step(X, Z) .
//!                                      p(X, Z) :- p(X, Y), p_step(Y, Z) .
//! ```

use std::collections::BTreeMap;

use qel_model::{Atom, Literal, Query, Rule, Variable};

use crate::Names;
use crate::names::stem;

pub(super) fn linearize(query: &mut Query) {
    let transitive: BTreeMap<_, _> = query
        .rules
        .iter()
        .filter(|rule| is_transitivity(rule))
        .map(|rule| (rule.signature(), rule.span.clone()))
        .collect();
    if transitive.is_empty() {
        return;
    }
    let mut names = Names::of(query);
    query.rules.retain(|rule| !is_transitivity(rule));
    for (signature, span) in transitive {
        let step = names.predicate(&format!("{}_step", stem(&signature.predicate)));
        for rule in query.rules.iter_mut().filter(|rule| rule.signature() == signature) {
            rule.predicate = step.clone();
        }
        let path = signature.predicate;
        let pair = |from, to| [from, to].map(Variable::new);
        let call =
            |predicate, from, to| Literal::from(Atom::new(Clone::clone(predicate), pair(from, to)));
        let bodies =
            [vec![call(&step, "X", "Z")], vec![call(&path, "X", "Y"), call(&step, "Y", "Z")]];
        query.rules.extend(
            bodies.map(|body| Rule::new(path.clone(), pair("X", "Z"), body).at(span.clone())),
        );
    }
}

fn is_transitivity(rule: &Rule) -> bool {
    let ([from, to], [Literal::Atom(first), Literal::Atom(second)]) =
        (&rule.head[..], &rule.body[..])
    else {
        return false;
    };
    let chains = |first: &Atom, second: &Atom| {
        let [x, y, y_again, z] =
            first.variables().chain(second.variables()).collect::<Vec<_>>()[..]
        else {
            return false;
        };
        from.variable() == Some(x)
            && to.variable() == Some(z)
            && y == y_again
            && x != y
            && y != z
            && x != z
    };
    !rule.needs_all_rows()
        && [first, second].iter().all(|atom| atom.signature() == rule.signature())
        && (chains(first, second) || chains(second, first))
}
