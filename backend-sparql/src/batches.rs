//! Sends passed-in bindings in batches of a size that the server takes.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use qel_backend::{ErrorKind, Result};
use qel_model::{Literal, Query, RowBatch, Table};

use crate::answer::Answer;
use crate::dialect::Dialect;
use crate::graphs::Graphs;
use crate::translate::translate;

/// If a batch this small is refused, its size is not the cause.
const MIN_BATCH: usize = 16;

/// The most bindings to send at once. It shrinks when a server refuses a batch and takes a smaller one.
pub(crate) struct BatchSize {
    dialect: Dialect,
    size: AtomicUsize,
}

impl BatchSize {
    pub(crate) fn new(dialect: Dialect) -> Self {
        // Not round, so that a row for each binding does not look like a row limit.
        let size = if dialect == Dialect::Virtuoso { 499 } else { 19_999 };
        Self { dialect, size: size.into() }
    }

    /// Whether `query` is one request to a standard server, whatever that replies.
    pub(crate) fn is_one_request(&self, query: &Query) -> bool {
        self.dialect == Dialect::Standard
            && divisible_table(query)
                .is_none_or(|(_, table)| (1..=MIN_BATCH).contains(&table.rows.len()))
    }

    /// Adds the rows of `query` to `answer`.
    pub(crate) fn fetch(
        &self,
        query: &Query,
        graphs: &Graphs,
        answer: &mut Answer<'_>,
    ) -> Result<()> {
        if self.dialect == Dialect::Virtuoso {
            // To Virtuoso, `"a"` and `"a"^^xsd:string` are distinct.
            answer.remove_repeats();
            if let Some(limit) = query.goal.limit {
                let mut unlimited = query.clone();
                unlimited.goal.limit = None;
                return answer.add_some(&translate(&unlimited, self.dialect, graphs)?, limit);
            }
        }
        let Some((place, table)) = divisible_table(query) else {
            let select = translate(query, self.dialect, graphs)?;
            return answer.add(&select, answer.request(&select)?);
        };
        let is_returned =
            |variable| query.goal.outputs().any(|out| out.variable() == Some(variable));
        let mut seen = HashSet::new();
        let rows: Vec<_> =
            table.rows.rows().filter(|row| seen.insert(Vec::from_iter(row.cells()))).collect();
        let (mut start, mut size) = (0, self.size.load(Ordering::Relaxed));
        while start < rows.len() {
            let range = start..rows.len().min(start + size);
            if range.len() < rows.len() && !table.variables.iter().all(is_returned) {
                answer.remove_repeats();
            }
            let mut batch = RowBatch::new(table.variables.len());
            rows[range.clone()].iter().for_each(|row| batch.push(row.cells()));
            let mut part = query.clone();
            part.goal.body[place] =
                Literal::Table(Table { rows: Arc::new(batch), ..table.clone() });

            let select = translate(&part, self.dialect, graphs)?;
            match answer.request(&select) {
                // Servers report too long a query as 413 or 414, and as often as 400 or 500.
                Err(error)
                    if range.len() > MIN_BATCH
                        && matches!(error.kind(), ErrorKind::Limit | ErrorKind::Failed) =>
                {
                    size = range.len().div_ceil(2);
                }
                reply => {
                    answer.add(&select, reply?)?;
                    self.size.fetch_min(size, Ordering::Relaxed);
                    start = range.end;
                }
            }
        }
        Ok(())
    }
}

/// The goal's largest table with its place, if the answer is the union of those for its parts.
fn divisible_table(query: &Query) -> Option<(usize, &Table)> {
    let goal = &query.goal;
    let is_union = !goal.aggregates()
        && !goal.keep_duplicates
        && goal.order.is_empty()
        && goal.limit.is_none()
        && goal.offset == 0;
    let tables = goal.body.iter().enumerate().filter_map(|(place, literal)| match literal {
        Literal::Table(table) if is_union => Some((place, table)),
        _ => None,
    });
    tables.max_by_key(|(_, table)| table.rows.len())
}
