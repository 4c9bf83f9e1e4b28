//! Whether a query's predicates are derived as its plans ask for them, or all before the goal.
//!
//! | Strategy | Bindings reach the rules | Suits |
//! | --- | --- | --- |
//! | On demand | by cost, call by call | Subqueries, unions, paths and a few rules |
//! | Bottom-up | by magic sets, over the whole program | Rules that recurse through each other, and share their work |

use qel_rules::{Component, Dependencies, uses};

/// The most rules with a body that are derived on demand. Each call is planned with the rules below it.
const MOST_RULES: usize = 100;

/// The longest chain of calls that is derived on demand. Each link takes room on the stack.
const DEEPEST: usize = 16;

pub(crate) fn suits_on_demand(dependencies: &Dependencies<'_>) -> bool {
    let components = dependencies.components();
    let rules = components.iter().flat_map(|component| &component.rules);
    rules.filter(|rule| !rule.body.is_empty()).count() <= MOST_RULES
        && components.iter().all(is_simple)
        && depth(dependencies) <= DEEPEST
}

/// Whether it is no recursion, or one like a path: of one predicate, which calls itself once.
fn is_simple(component: &Component<'_>) -> bool {
    component.members.len() == 1 && component.is_linear() && !component.recurses_through_negation()
}

fn depth(dependencies: &Dependencies<'_>) -> usize {
    let mut depths = foldhash::HashMap::default();
    for component in dependencies.components() {
        let calls = component.rules.iter().flat_map(|rule| uses(&rule.body));
        let below = calls.filter_map(|(atom, _)| depths.get(&atom.signature())).max().copied();
        depths.extend(
            component.members.iter().map(|member| (member.clone(), below.unwrap_or(0) + 1)),
        );
    }
    depths.into_values().max().unwrap_or(0)
}
