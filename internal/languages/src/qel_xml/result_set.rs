//! Reads Edutella's two result sets.

use std::sync::Arc;

use qel_model::oxrdf::vocab::rdf;
use qel_model::{Diagnostic, Limit, Output, RowBatch, SourceText, Span};

use super::Result;
use super::graph::{Graph, Node};
use super::terms::written_name;
use crate::words;

type Rows<'a> = Vec<Vec<Option<Node<'a>>>>;

/// An answer that was read from a document.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResultSet {
    /// The headings: `column1`, `column2` and so on if the document names no variables.
    pub columns: Vec<String>,
    /// The rows, in document order.
    pub rows: RowBatch,
}

/// Reads a `qel:ResultSet` or an `edu:ResultSet`.
///
/// # Errors
/// The first fault in the XML or in the result set.
pub fn parse_result_set(source: &Arc<SourceText>) -> Result<ResultSet> {
    let graph = Graph::parse(source)?;
    let set = match graph.instances(|class| class == "ResultSet").collect::<Vec<_>>()[..] {
        [] => return Err(Diagnostic::new("there is no result set", &Span::new(source, 0..0))),
        [only] => only,
        [_, second, ..] => return Err(second.error("a second result set: a file holds only one")),
    };
    set.only(&["query", "resultVariables", "result", "hasResult"])?;
    let mut variables = match set.optional(&["resultVariables"])? {
        Some(list) => list.sequence()?,
        None if set.all(&["result"]).next().is_some() => Vec::new(),
        None => graph.instances(|class| class == "Variable").collect(),
    };
    let mut rows: Rows<'_> = Vec::new();
    for result in set.all(&["result"]) {
        let row = result.members()?;
        if !variables.is_empty() && row.len() > variables.len() {
            return Err(result.error("this row has more values than there are result variables"));
        }
        rows.push(row);
    }
    for tuple in set.all(&["hasResult"]) {
        rows.push(bindings(tuple, &mut variables)?);
    }
    let width = rows.iter().map(Vec::len).fold(variables.len(), usize::max);
    let unnamed =
        (variables.len() + 1..=width).map(|position| words::column_name(&Output::Null, position));
    let mut batch = RowBatch::new(width);
    for row in rows {
        batch.push_terms(row.into_iter().map(|cell| cell.map(|node| node.term.as_ref())));
    }
    Ok(ResultSet {
        columns: variables.into_iter().map(written_name).chain(unnamed).collect(),
        rows: batch,
    })
}

/// The values of an `edu:TupleResult`, in the order of `variables`, to which it adds new ones.
fn bindings<'a>(tuple: Node<'a>, variables: &mut Vec<Node<'a>>) -> Result<Vec<Option<Node<'a>>>> {
    let mut row = Vec::new();
    for binding in tuple.all(&["hasBinding"]) {
        let variable = binding.required(&["bindsVariable"])?;
        let column =
            variables.iter().position(|known| known.term == variable.term).unwrap_or_else(|| {
                variables.push(variable);
                variables.len() - 1
            });
        binding.span().check(Limit::Clause, column + 1)?;
        row.resize(row.len().max(column + 1), None);
        if row[column].replace(binding.rdf(rdf::VALUE)?).is_some() {
            return Err(binding.error(format!("this row binds {} twice", variable.name())));
        }
    }
    Ok(row)
}
