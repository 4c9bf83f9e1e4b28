//! The limits that can be told only from the algebra, before it is lowered.

use std::collections::HashSet;

use qel_model::{Limit, Limits, PastLimit};
use spargebra::Query as Sparql;
use spargebra::algebra::{Expression, Function, GraphPattern};

use crate::algebra::{expressions, operands, walk};

/// Refuses too many triple patterns, and regular expressions that are too long.
pub(crate) fn check(query: &Sparql, limits: &Limits) -> Result<(), PastLimit> {
    let pattern = match query {
        Sparql::Construct { template, pattern, .. } => {
            limits.check(Limit::Clause, template.len())?;
            pattern
        }
        Sparql::Select { pattern, .. }
        | Sparql::Ask { pattern, .. }
        | Sparql::Describe { pattern, .. } => pattern,
    };
    let (mut triples, mut regexes) = (0, HashSet::new());
    walk(pattern, &mut |pattern| {
        if let GraphPattern::Bgp { patterns } = pattern {
            triples += patterns.len();
        }
        expressions(pattern).into_iter().for_each(|it| find_regexes(it, &mut regexes));
    });
    // Groups are joined into one clause, and the optimiser orders all their patterns together.
    limits.check(Limit::Clause, triples)?;
    limits.check(Limit::RegexSize, regexes.into_iter().map(str::len).sum())
}

fn find_regexes<'a>(expression: &'a Expression, found: &mut HashSet<&'a str>) {
    if let Expression::FunctionCall(Function::Regex | Function::Replace, args) = expression
        && let Some(Expression::Literal(pattern)) = args.get(1)
    {
        found.insert(pattern.value());
    }
    operands(expression).into_iter().for_each(|operand| find_regexes(operand, found));
}
