//! A query's level, and the capabilities that it needs.

use std::collections::BTreeSet;

use qel_model::{Capabilities, Feature, Goal, Level, Literal, Output, Predicate, Query, Support};

use crate::{Dependencies, Use, uses};

/// What a backend must be able to do to answer `query` whole. Rules that the goal cannot reach do not count.
pub fn needs(query: &Query) -> Capabilities {
    let dependencies = Dependencies::of(&query.rules);
    let goal = &query.goal;
    let mut needs = Capabilities::default();
    if !is_single_pattern(goal, &dependencies) {
        needs.level = level(&goal.body, &dependencies);
    }
    add_clause(&mut needs, goal.outputs(), &goal.body, &dependencies);
    let reachable = dependencies.reachable(&goal.body);
    for rule in reachable.iter().flat_map(|signature| dependencies.rules(signature)) {
        add_clause(&mut needs, rule.head.iter(), &rule.body, &dependencies);
        needs.features.extend(rule.slice.as_ref().map(|_| Feature::RuleSlices));
        needs
            .features
            .extend(rule.extended_aggregates.first().map(|_| Feature::ExtendedAggregates));
    }
    let well_founded = dependencies.components().iter().any(|component| {
        !component.members.is_disjoint(&reachable) && component.recurses_through_negation()
    });
    let features = [
        (Feature::WellFounded, well_founded),
        (Feature::Ordering, !goal.order.is_empty()),
        (Feature::Limit, goal.limit.is_some() || goal.offset > 0),
        (Feature::Duplicates, goal.keep_duplicates && !goal.aggregates()),
    ];
    needs.with_features(
        features.into_iter().filter_map(|(feature, needed)| needed.then_some(feature)),
    )
}

/// Whether the goal is one pattern over the data, perhaps with passed-in bindings, that returns its variables as they are.
fn is_single_pattern(goal: &Goal, dependencies: &Dependencies<'_>) -> bool {
    let (tables, others): (Vec<_>, Vec<_>) =
        goal.body.iter().partition(|literal| matches!(literal, Literal::Table(_)));
    let [Literal::Atom(atom)] = others[..] else { return false };
    let variables: BTreeSet<_> = atom.variables().collect();
    let columns: BTreeSet<_> = goal.outputs().filter_map(Output::variable).collect();
    dependencies.rules(&atom.signature()).is_empty()
        && !goal.aggregates()
        && atom.args.iter().filter(|arg| arg.term().is_none()).count() == variables.len()
        && columns == variables
        && columns.len() == goal.columns.len()
        && tables.len() <= 1
        && tables
            .iter()
            .flat_map(|table| table.variables())
            .all(|variable| variables.contains(variable))
}

/// The level of `body` with the rules that it reaches.
fn level(body: &[Literal], dependencies: &Dependencies<'_>) -> Level {
    let of_body = |body: &[Literal]| {
        let relational =
            body.iter().any(|literal| matches!(literal, Literal::Optional(_)) || negates(literal));
        if relational { Level::Relational } else { Level::Conjunctive }
    };
    let reachable = dependencies.reachable(body);
    let of_predicates = reachable.iter().map(|signature| {
        let rules = dependencies.rules(signature);
        let extends_data = matches!(signature.predicate, Predicate::Iri(_)) && signature.arity == 2;
        let disjunction =
            if rules.len() > 1 || extends_data { Level::Disjunctive } else { Level::Conjunctive };
        rules.iter().map(|rule| of_body(&rule.body)).fold(disjunction, Level::max)
    });
    let recursive = dependencies
        .components()
        .iter()
        .filter(|component| !component.members.is_disjoint(&reachable) && component.is_recursive());
    let of_recursion = recursive.map(|component| {
        if component.is_linear() && !component.recurses_through_negation() {
            Level::LinearRecursive
        } else {
            Level::Recursive
        }
    });
    of_predicates.chain(of_recursion).fold(of_body(body), Level::max)
}

fn negates(literal: &Literal) -> bool {
    matches!(literal, Literal::Not(_))
}

fn add_clause<'a>(
    needs: &mut Capabilities,
    head: impl Iterator<Item = &'a Output>,
    body: &[Literal],
    dependencies: &Dependencies<'_>,
) {
    needs.features.extend(head.filter_map(|output| match output {
        Output::Aggregate(_) => Some(Feature::Aggregates),
        Output::Null => Some(Feature::Expressions),
        Output::Arg(_) => None,
    }));
    for (atom, used) in uses(body) {
        needs.features.extend(match atom.predicate {
            Predicate::Member => Some(Feature::Member),
            Predicate::Quad => Some(Feature::Quads),
            _ => None,
        });
        if used == Use::Optional {
            let is_pattern = dependencies.rules(&atom.signature()).is_empty();
            let called = if is_pattern {
                Level::Pattern
            } else {
                level(&[atom.clone().into()], dependencies)
            };
            needs.outer_join_level = needs.outer_join_level.max(Some(called));
        }
    }
    for literal in body {
        literal.walk(&mut |literal| {
            let feature = match literal {
                Literal::Table(_) => Some(Feature::Bindings),
                Literal::Not(_) => Some(Feature::Negation),
                Literal::Condition(expression) | Literal::Assign(_, expression) => {
                    needs.add_functions_of(expression);
                    needs.features.extend(
                        expression.has_extended_function().then_some(Feature::ExtendedFunctions),
                    );
                    Some(Feature::Expressions)
                }
                Literal::Builtin(call) => {
                    needs.builtins.insert(call.builtin, Support::Exact);
                    (call.left.arg().is_none() || call.right.arg().is_none())
                        .then_some(Feature::Arithmetic)
                }
                Literal::Atom(_) | Literal::Optional(_) => None,
            };
            needs.features.extend(feature);
        });
    }
}
