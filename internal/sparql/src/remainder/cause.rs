//! Naming what kept a query from being lowered whole.

use spargebra::Query as Sparql;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use crate::lower::{Lowerer, walk};
use crate::split::expressions;

/// Each try reads all that is inside its operator.
const MOST_TRIED: usize = 64;

/// The innermost operator of `pattern` that cannot be lowered.
pub(super) fn of(sparql: &Sparql, pattern: &GraphPattern) -> String {
    if matches!(sparql, Sparql::Construct { .. }) {
        return "CONSTRUCT".to_owned();
    }
    let mut patterns = Vec::new();
    walk(pattern, &mut |pattern| patterns.push(pattern));
    let fails = |pattern: &&GraphPattern| Lowerer::new(None, &[]).solutions(pattern).is_none();
    let culprit = patterns.into_iter().rev().take(MOST_TRIED).find(fails).unwrap_or(pattern);
    match culprit {
        GraphPattern::Service { .. } => "SERVICE".to_owned(),
        GraphPattern::Lateral { .. } => "LATERAL".to_owned(),
        GraphPattern::Graph { .. } => "this pattern inside GRAPH".to_owned(),
        GraphPattern::Minus { .. } => "MINUS on variables that may be unbound".to_owned(),
        GraphPattern::OrderBy { expression, .. } if !expression.iter().all(is_variable) => {
            "ORDER BY an expression".to_owned()
        }
        GraphPattern::OrderBy { .. } => {
            "ORDER BY in a subquery, or on a variable that is not selected".to_owned()
        }
        GraphPattern::Group { aggregates, .. } => {
            let names = aggregates.iter().map(|(_, aggregate)| aggregate.to_string());
            format!("grouping with {}", names.collect::<Vec<_>>().join(", "))
        }
        _ => expressions(culprit).first().map_or("LIMIT or OFFSET here".to_owned(), |expression| {
            format!("the expression {expression}")
        }),
    }
}

fn is_variable((OrderExpression::Asc(key) | OrderExpression::Desc(key)): &OrderExpression) -> bool {
    matches!(key, Expression::Variable(_))
}
