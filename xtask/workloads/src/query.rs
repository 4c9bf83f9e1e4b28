//! What a query's text says about which answers are right.

use std::mem;

use anyhow::Result;
use oxrdf::Variable;
use spargebra::SparqlParser;
use spargebra::algebra::{GraphPattern, OrderExpression};

/// The start of the names of the columns that hold sort keys.
pub(crate) const SORT_KEY: &str = "sort_key_";

pub(crate) struct Query {
    pub(crate) text: String,
    /// Whether the answer is a graph.
    pub(crate) is_graph: bool,
    /// Whether two right answers may have nothing in common, as with `SAMPLE` or an inner `LIMIT`.
    pub(crate) is_nondeterministic: bool,
    /// Set for a `SELECT` that ends in `ORDER BY`, `OFFSET` or `LIMIT`.
    pub(crate) window: Option<Window>,
}

/// An answer as a stretch of a longer one.
///
/// `SELECT ?x {…} ORDER BY ?price LIMIT 10` is the first ten rows of
/// `SELECT ?x ?sort_key_0 {… BIND(?price AS ?sort_key_0)} ORDER BY ?price`, whose keys show the ties.
pub(crate) struct Window {
    /// The query for the longer answer.
    pub(crate) unlimited: String,
    pub(crate) offset: usize,
    pub(crate) is_sorted: bool,
}

impl Query {
    pub(crate) fn parse(text: String) -> Result<Self> {
        let mut query = SparqlParser::new().parse_query(&text)?;
        let is_graph =
            matches!(query, spargebra::Query::Construct { .. } | spargebra::Query::Describe { .. });
        let mut window = None;
        if let spargebra::Query::Select { pattern, .. } = &mut query {
            let (offset, is_sorted) = (remove_slice(pattern), project_sort_keys(pattern));
            if offset.is_some() || is_sorted {
                let (unlimited, offset) = (query.to_string(), offset.unwrap_or(0));
                window = Some(Window { unlimited, offset, is_sorted });
            }
        }
        let algebra = query.to_sse().to_lowercase();
        let is_nondeterministic =
            ["slice", "reduced", "sample", "group_concat", "rand", "now", "uuid", "struuid"]
                .iter()
                .any(|operator| algebra.contains(&format!("({operator}")));
        Ok(Self { text, is_graph, is_nondeterministic, window })
    }
}

/// Removes the outermost `OFFSET` and `LIMIT`, if there is either, and returns the offset.
fn remove_slice(pattern: &mut GraphPattern) -> Option<usize> {
    let GraphPattern::Slice { inner, start, .. } = pattern else { return None };
    let offset = *start;
    *pattern = mem::take(inner);
    Some(offset)
}

/// Adds a column for each key of the outermost `ORDER BY`, and says whether there is one.
fn project_sort_keys(pattern: &mut GraphPattern) -> bool {
    match pattern {
        GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => {
            project_sort_keys(inner)
        }
        GraphPattern::Project { inner, variables } => {
            let GraphPattern::OrderBy { inner, expression: keys } = &mut **inner else {
                return false;
            };
            for (index, key) in keys.iter().enumerate() {
                let (OrderExpression::Asc(key) | OrderExpression::Desc(key)) = key;
                let variable = Variable::new_unchecked(format!("{SORT_KEY}{index}"));
                variables.push(variable.clone());
                let expression = key.clone();
                **inner = GraphPattern::Extend { inner: mem::take(inner), variable, expression };
            }
            true
        }
        _ => false,
    }
}
