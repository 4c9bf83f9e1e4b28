//! An equality of two computed values as a join, where it would else filter a cross product.
//!
//! One side becomes a rule that has its value as a column, by which its rows can be looked up:
//!
//! ```text
//! ?(A, B) :- name(A, N), label(B, L), filter(LCASE(N) = LCASE(L)) .
//!
//! side(B, L, Key) :- label(B, L), Key := LCASE(L) .
//! ?(A, B) :- name(A, N), side(B, L, Key), filter(LCASE(N) = Key) .
//! ```
//!
//! It applies only if no pattern links the two sides, since a link is a better way to join them.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Expression, Literal, Query, Rule, Variable};

use crate::{Dependencies, Names, visible_variables};

/// The equalities that are rewritten in one query. Each try reads the whole clause.
const MOST_TRIED: usize = 16;

pub(super) fn separate_sides(query: &mut Query) {
    if !query.bodies().flatten().any(|literal| computed_sides(literal).is_some()) {
        return;
    }
    // A side in a recursion would be a recursive predicate of its own, and grow by computed values.
    let dependencies = Dependencies::of(&query.rules);
    let is_recursive = |rule: &Rule| {
        dependencies.component(&rule.signature()).is_some_and(|component| component.is_recursive())
    };
    let skipped: Vec<_> = query.rules.iter().map(is_recursive).chain([false]).collect();
    let (mut names, mut added, mut tries) = (Names::of(query), Vec::new(), 0..MOST_TRIED);
    for (body, _) in query.bodies_mut().zip(skipped).filter(|(_, is_skipped)| !is_skipped) {
        let mut index = 0;
        while index < body.len() {
            if computed_sides(&body[index]).is_some() && tries.next().is_some() {
                added.extend(separate(body, index, &mut names));
            }
            index += 1;
        }
    }
    query.rules.extend(added);
}

/// The sides of an equality, if both are calls with variables.
fn computed_sides(literal: &Literal) -> Option<&[Expression]> {
    let Literal::Condition(condition) = literal else { return None };
    let ("=" | "SAMETERM", sides @ [_, _]) = condition.as_keyword()? else { return None };
    let is_computed =
        |side: &Expression| matches!(side, Expression::Call(..)) && !side.variables().is_empty();
    (sides.iter().all(is_computed) && !condition.is_volatile()).then_some(sides)
}

/// Moves the patterns of one side of `body[index]` into a rule, and returns that.
fn separate(body: &mut Vec<Literal>, index: usize, names: &mut Names) -> Option<Rule> {
    let sides = computed_sides(&body[index])?.to_vec();
    let (side, members) = [1, 0].into_iter().find_map(|side| {
        let (members, variables) = connected(body, &sides[side])?;
        let is_apart = sides[1 - side].variables().iter().all(|it| !variables.contains(it));
        is_apart.then_some((side, members))
    })?;
    let key = names.variable("Key");
    if let Literal::Condition(Expression::Call(_, args)) = &mut body[index] {
        args[side] = Expression::Variable(key.clone());
    }
    let mut places = 0..;
    let mut moved: Vec<_> =
        body.extract_if(.., |_| places.next().is_some_and(|it| members.contains(&it))).collect();
    moved.push(Literal::Assign(key, sides[side].clone()));
    let head = visible_variables(&moved);
    let rule = Rule::new(names.predicate("side"), head.clone(), moved);
    body.insert(0, Atom::new(rule.predicate.clone(), head.into_iter().map(Arg::from)).into());
    Some(rule)
}

/// The patterns that shared variables connect to `side`, and their variables, if they bind all of its.
fn connected<'b>(
    body: &'b [Literal],
    side: &'b Expression,
) -> Option<(BTreeSet<usize>, BTreeSet<&'b Variable>)> {
    let wanted = side.variables();
    let (mut members, mut variables) = (BTreeSet::new(), BTreeSet::new());
    while let Some(index) = (0..body.len()).find(|index| {
        matches!(body[*index], Literal::Atom(_) | Literal::Table(_))
            && !members.contains(index)
            && body[*index]
                .variables()
                .iter()
                .any(|it| wanted.contains(it) || variables.contains(it))
    }) {
        members.insert(index);
        variables.extend(body[index].variables());
    }
    wanted.iter().all(|variable| variables.contains(variable)).then_some((members, variables))
}
