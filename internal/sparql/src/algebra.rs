//! Walks over `spargebra`'s trees.

use qel_model::oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};

/// Visits `pattern` and every pattern inside it, those of `EXISTS` included.
pub(crate) fn walk<'p>(pattern: &'p GraphPattern, visit: &mut impl FnMut(&'p GraphPattern)) {
    visit(pattern);
    let nested = expressions(pattern).into_iter().flat_map(nested_patterns);
    inner_patterns(pattern).into_iter().chain(nested).for_each(|child| walk(child, visit));
}

/// The expressions of the outermost operator of `pattern`.
pub(crate) fn expressions(pattern: &GraphPattern) -> Vec<&Expression> {
    match pattern {
        GraphPattern::Filter { expr: expression, .. }
        | GraphPattern::Extend { expression, .. }
        | GraphPattern::LeftJoin { expression: Some(expression), .. } => vec![expression],
        GraphPattern::OrderBy { expression: keys, .. } => keys
            .iter()
            .map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key)
            .collect(),
        GraphPattern::Group { aggregates, .. } => aggregates
            .iter()
            .filter_map(|(_, aggregate)| match aggregate {
                AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                AggregateExpression::CountSolutions { .. } => None,
            })
            .collect(),
        _ => Vec::new(),
    }
}

pub(crate) fn operands(expression: &Expression) -> Vec<&Expression> {
    use Expression::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => Vec::new(),
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        Or(a, b)
        | And(a, b)
        | Equal(a, b)
        | SameTerm(a, b)
        | Greater(a, b)
        | GreaterOrEqual(a, b)
        | Less(a, b)
        | LessOrEqual(a, b)
        | Add(a, b)
        | Subtract(a, b)
        | Multiply(a, b)
        | Divide(a, b) => vec![a, b],
        If(a, b, c) => vec![a, b, c],
        In(needle, list) => std::iter::once(&**needle).chain(list).collect(),
        Coalesce(list) | FunctionCall(_, list) => list.iter().collect(),
    }
}

/// The parts that `&&` joins in `condition`.
pub(crate) fn conjuncts(condition: &Expression) -> Vec<&Expression> {
    match condition {
        Expression::And(first, second) => [conjuncts(first), conjuncts(second)].concat(),
        _ => vec![condition],
    }
}

/// The names of the variables anywhere in `expression`.
pub(crate) fn names_in_expression(expression: &Expression) -> Vec<String> {
    let own = variables(expression).into_iter().map(|variable| variable.as_str().to_owned());
    own.chain(nested_patterns(expression).into_iter().flat_map(names_in_pattern)).collect()
}

/// The names of the variables anywhere in `pattern`, in scope or not.
pub(crate) fn names_in_pattern(pattern: &GraphPattern) -> Vec<String> {
    let mut found = Vec::new();
    walk(pattern, &mut |pattern| {
        if !matches!(pattern, GraphPattern::Join { .. } | GraphPattern::Union { .. }) {
            pattern.on_in_scope_variable(|variable| found.push(variable));
        }
        found.extend(expressions(pattern).into_iter().flat_map(variables));
    });
    found.sort_unstable();
    found.dedup();
    found.into_iter().map(|variable| variable.as_str().to_owned()).collect()
}

/// The variables that `pattern` can bind, each once.
pub(crate) fn in_scope(pattern: &GraphPattern) -> Vec<Variable> {
    let mut variables = Vec::new();
    pattern.on_in_scope_variable(|variable| {
        if !variables.contains(variable) {
            variables.push(variable.clone());
        }
    });
    variables
}

/// The patterns of the `EXISTS` in `expression`.
fn nested_patterns(expression: &Expression) -> Vec<&GraphPattern> {
    match expression {
        Expression::Exists(pattern) => vec![pattern],
        _ => operands(expression).into_iter().flat_map(nested_patterns).collect(),
    }
}

/// The variables of `expression` outside its `EXISTS`.
fn variables(expression: &Expression) -> Vec<&Variable> {
    match expression {
        Expression::Variable(variable) | Expression::Bound(variable) => vec![variable],
        _ => operands(expression).into_iter().flat_map(variables).collect(),
    }
}

/// The patterns that the outermost operator of `pattern` works on.
fn inner_patterns(pattern: &GraphPattern) -> Vec<&GraphPattern> {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } => Vec::new(),
        Join { left, right }
        | LeftJoin { left, right, .. }
        | Lateral { left, right }
        | Union { left, right }
        | Minus { left, right } => vec![left, right],
        Filter { inner, .. }
        | Graph { inner, .. }
        | Extend { inner, .. }
        | OrderBy { inner, .. }
        | Project { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. }
        | Group { inner, .. }
        | Service { inner, .. } => vec![inner],
    }
}
