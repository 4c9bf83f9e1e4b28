//! The values that the rest of a query gives to the variables of a `SERVICE` clause.
//!
//! They come from a query of their own, made of the literals before the clause's call:
//!
//! ```text
//! query    ?(C, B) :- my:isbn(C, I), service(Row, B, I), dc:title(B, T) .
//! keys     ?(I) :- my:isbn(C, I) .
//! ```
//!
//! That is a semi-join. Leaving a literal out can only add keys, which costs rows but loses none.

use std::collections::BTreeSet;

use qel_model::{Atom, Expression, Goal, Literal, Predicate, Query, Rule, Variable};
use qel_rules::{Dependencies, bound_variables, visible_variables};

/// The query for the values of some arguments of a predicate.
pub(super) struct KeyQuery {
    /// The argument that each column of `query` gives.
    pub arguments: Vec<usize>,
    pub query: Query,
}

/// The keys for as many as possible of the `arguments` of `predicate`. The predicates in `pending`
/// have no rows yet.
pub(super) fn key_query(
    query: &Query,
    predicate: &Predicate,
    arguments: &[usize],
    pending: &[&Predicate],
) -> Option<KeyQuery> {
    let dependencies = Dependencies::of(&query.rules);
    // A volatile rule would give other rows to the query than it gave for the keys.
    let is_usable = |literal: &Literal| {
        let reached = dependencies.reachable(std::slice::from_ref(literal));
        !literal.is_volatile()
            && reached.iter().all(|signature| {
                !pending.contains(&&signature.predicate)
                    && !dependencies.rules(signature).iter().any(|rule| rule.is_volatile())
            })
    };
    // Each pair is an argument of the service, and where it stands in the call at hand.
    let (mut called, mut places) =
        (predicate, Vec::from_iter(arguments.iter().map(|&it| (it, it))));
    for _ in 0..=query.rules.len() {
        let (rule, body, index, call) = only_call(query, called)?;
        let before = known_before(body, index, &is_usable);
        let bound = bound_variables(&before);
        let key = |&(argument, place): &(usize, usize)| {
            // After an outer join, such a condition would pass the rows that keys leave unmatched.
            let conditions = if matches!(body[index], Literal::Atom(_)) { body } else { &[] };
            let mut names = same_terms(call.args[place].variable()?, conditions).into_iter();
            Some((argument, names.find(|name| bound.contains(name))?.clone()))
        };
        let keys: Vec<_> = places.iter().filter_map(key).collect();
        // The last is the endpoint, if a variable names that.
        if let Some((_, last)) = keys.last() {
            let body = connected(before.clone(), last);
            let visible = visible_variables(&body);
            let (arguments, columns): (_, Vec<_>) =
                keys.into_iter().filter(|(_, key)| visible.contains(key)).unzip();
            let mut keys = Query::new(query.rules.clone(), Goal::select(columns, body));
            keys.prefixes = query.prefixes.clone();
            qel_rules::prune(&mut keys);
            return Some(KeyQuery { arguments, query: keys });
        }
        // The clause may be in an `OPTIONAL`, a `UNION` or an `EXISTS`, whose caller has the values.
        let rule = rule.filter(|rule| !rule.needs_all_rows())?;
        let in_head = |&(argument, place): &(usize, usize)| {
            let variable = call.args[place].variable()?;
            Some((argument, rule.head.iter().position(|it| it.variable() == Some(variable))?))
        };
        (called, places) = (&rule.predicate, places.iter().filter_map(in_head).collect());
    }
    None
}

/// The one call of `predicate`: its rule unless it is in the goal, the body, and its place there.
fn only_call<'q>(
    query: &'q Query,
    predicate: &Predicate,
) -> Option<(Option<&'q Rule>, &'q [Literal], usize, &'q Atom)> {
    let rules = query.rules.iter().map(|rule| (Some(rule), &rule.body));
    let mut calls = Vec::new();
    for (rule, body) in rules.chain([(None, &query.goal.body)]) {
        for (index, literal) in body.iter().enumerate() {
            let atoms = literal.atoms().into_iter().filter(|atom| atom.predicate == *predicate);
            calls.extend(atoms.map(|atom| (rule, &body[..], index, atom)));
        }
    }
    calls.pop().filter(|_| calls.is_empty())
}

/// The literals before `body[index]` that can be evaluated without it, and every table.
///
/// Later patterns are left out, because people write first what gives the bindings.
fn known_before(
    body: &[Literal],
    index: usize,
    is_usable: &impl Fn(&Literal) -> bool,
) -> Vec<Literal> {
    let is_joined = |literal: &Literal| matches!(literal, Literal::Atom(_) | Literal::Table(_));
    let candidates = body.iter().enumerate().filter(|(place, literal)| {
        (*place < index || matches!(literal, Literal::Table(_))) && is_usable(literal)
    });
    let (joined, others): (Vec<_>, Vec<_>) = candidates.partition(|(_, it)| is_joined(it));
    let mut known: Vec<_> = joined.into_iter().map(|(_, literal)| literal.clone()).collect();
    for (place, literal) in others {
        // It must see each of its variables as it does in the whole body.
        let earlier = body.iter().enumerate().filter(|(at, it)| *at < place || is_joined(it));
        let earlier: Vec<_> = earlier.map(|(_, literal)| literal.clone()).collect();
        let (there, here) = (bound_variables(&earlier), bound_variables(&known));
        if literal.variables().iter().all(|it| there.contains(it) == here.contains(it)) {
            known.push(literal.clone());
        }
    }
    known
}

/// `variable`, and those that a condition of `body` makes it the same term as, wherever both are bound.
fn same_terms<'b>(variable: &'b Variable, body: &'b [Literal]) -> Vec<&'b Variable> {
    let partner = |literal: &'b Literal| {
        let Literal::Condition(condition) = literal else { return None };
        let test = match condition.as_keyword()? {
            ("COALESCE", [test, Expression::Term(_)]) => test,
            ("||", [unbound, test]) if is_test_for_unbound(unbound, test) => test,
            _ => condition,
        };
        match test.as_keyword()? {
            ("SAMETERM", [Expression::Variable(a), Expression::Variable(b)]) if a == variable => {
                Some(b)
            }
            ("SAMETERM", [Expression::Variable(a), Expression::Variable(b)]) if b == variable => {
                Some(a)
            }
            _ => None,
        }
    };
    [variable].into_iter().chain(body.iter().filter_map(partner)).collect()
}

/// Whether `expression` is `!BOUND(X)` of a variable in `other`.
fn is_test_for_unbound(expression: &Expression, other: &Expression) -> bool {
    let Some(("!", [bound])) = expression.as_keyword() else { return false };
    matches!(bound.as_keyword(), Some(("BOUND", [Expression::Variable(it)])) if other.variables().contains(&it))
}

/// The literals of `body` that variables link to `start`. The others would only multiply its rows.
fn connected(mut body: Vec<Literal>, start: &Variable) -> Vec<Literal> {
    let mut reached = BTreeSet::from([start.clone()]);
    let touches = |literal: &Literal, reached: &BTreeSet<_>| {
        literal.variables().into_iter().any(|variable| reached.contains(variable))
    };
    loop {
        let linked = body.iter().filter(|it| touches(it, &reached)).flat_map(Literal::variables);
        let (linked, known): (Vec<_>, _) = (linked.cloned().collect(), reached.len());
        reached.extend(linked);
        if reached.len() == known {
            body.retain(|literal| touches(literal, &reached));
            return body;
        }
    }
}
