//! Dividing a query between the model and `spareval`.

use qel_model::{Limits, Query, Rule};
use spargebra::Query as Sparql;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};

use crate::Dataset;
use crate::lower::{Lowerer, nested_patterns};
use crate::remainder::{Input, Remainder, placeholder};
use crate::survey::Stack;

/// The operators from the top at each of which lowering is tried.
const EVERY_LEVEL_UP_TO: usize = 16;

/// A SPARQL query as one query of the model, and what is left to do with its rows.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Lowered {
    /// What to ask the sources.
    pub query: Query,
    /// What kind of answer the SPARQL query has.
    pub form: Form,
    /// What makes the answer from the rows of `query`, unless they are the answer already.
    pub remainder: Option<Remainder>,
}

/// The kinds of answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// `SELECT`.
    Rows,
    /// `ASK`: no column, and one row for yes.
    Boolean,
    /// `CONSTRUCT` and `DESCRIBE`: rows of subject, predicate and object.
    Graph,
}

pub(crate) fn split(
    mut sparql: Sparql,
    dataset: Option<Dataset>,
    rules: &[Rule],
    stack: Stack,
    limits: Limits,
) -> Lowered {
    let (form, own_dataset, pattern) = parts(&mut sparql);
    let own_dataset = own_dataset
        .take()
        .map(|own| Dataset { default: own.default, named: own.named.unwrap_or_default() });
    let pattern = pattern.clone();
    let dataset = dataset.or(own_dataset);
    let lowerer = || Lowerer::new(dataset.as_ref(), rules);

    let whole = match &sparql {
        Sparql::Select { .. } => lowerer().select(&pattern),
        Sparql::Ask { .. } => lowerer().ask(&pattern),
        Sparql::Describe { .. } => lowerer().describe(&pattern),
        Sparql::Construct { .. } => None,
    };
    if let Some(query) = whole {
        return Lowered { query, form, remainder: None };
    }
    let describes = matches!(sparql, Sparql::Describe { .. });
    let core = if describes {
        None
    } else {
        replace_core(parts(&mut sparql).2, &|core| lowerer().solutions(core))
    };
    let (query, input) = match core {
        Some(query) => (query, Input::Solutions),
        None => (lowerer().statements(&pattern, describes), Input::Statements),
    };
    let remainder = Remainder::new(sparql, pattern, form, input, stack, limits);
    Lowered { query, form, remainder: Some(remainder) }
}

type Parts<'a> = (Form, &'a mut Option<spargebra::algebra::QueryDataset>, &'a mut GraphPattern);

pub(crate) fn parts(sparql: &mut Sparql) -> Parts<'_> {
    match sparql {
        Sparql::Select { dataset, pattern, .. } => (Form::Rows, dataset, pattern),
        Sparql::Ask { dataset, pattern, .. } => (Form::Boolean, dataset, pattern),
        Sparql::Construct { dataset, pattern, .. } | Sparql::Describe { dataset, pattern, .. } => {
            (Form::Graph, dataset, pattern)
        }
    }
}

/// Lowers the outermost pattern that can be, if all operators above it only pass over its rows, and leaves a placeholder.
fn replace_core(
    mut pattern: &mut GraphPattern,
    lower: &dyn Fn(&GraphPattern) -> Option<Query>,
) -> Option<Query> {
    let mut level = 0_usize;
    loop {
        // Each try reads all that is below, so in a long chain they are made ever more rarely.
        level += 1;
        let is_tried =
            level <= EVERY_LEVEL_UP_TO || level.is_power_of_two() || !passes_over(pattern);
        if is_tried && let Some(query) = lower(pattern) {
            *pattern = placeholder(&query);
            return Some(query);
        }
        if expressions(pattern)
            .into_iter()
            .any(|expression| !nested_patterns(expression).is_empty())
        {
            return None;
        }
        pattern = match pattern {
            GraphPattern::Filter { inner, .. }
            | GraphPattern::Extend { inner, .. }
            | GraphPattern::OrderBy { inner, .. }
            | GraphPattern::Project { inner, .. }
            | GraphPattern::Distinct { inner }
            | GraphPattern::Reduced { inner }
            | GraphPattern::Slice { inner, .. }
            | GraphPattern::Group { inner, .. } => inner,
            _ => return None,
        };
    }
}

/// Whether `pattern` is a link in a chain of filters and assignments.
fn passes_over(pattern: &GraphPattern) -> bool {
    matches!(pattern, GraphPattern::Filter { .. } | GraphPattern::Extend { .. })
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
