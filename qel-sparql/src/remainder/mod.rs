//! Finishing a query with `spareval`.

mod amend;
mod cause;
mod run;

use std::ops::ControlFlow;
use std::sync::Arc;

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Query, RowBatch};
use spareval::{QueryEvaluationError, QueryResults};
use spargebra::Query as Sparql;
use spargebra::algebra::GraphPattern;

use self::run::Run;
pub(crate) use self::run::placeholder;
use crate::Form;
use crate::lower::TRIPLE_COLUMNS;
use crate::split::parts;
use crate::survey::Stack;

/// A [`Host`]'s error, which comes back as it is.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The rows of a query. Reading them may block.
pub type Rows = Box<dyn Iterator<Item = Result<RowBatch, BoxError>> + Send>;

/// Whoever answers queries of the model.
pub trait Host: Send + Sync {
    /// The rows of `query` at the source that a `SERVICE` clause names.
    fn service(&self, name: &NamedNode, query: &Query) -> Result<Rows, BoxError>;

    /// Fails if the work should stop, now that it holds about `bytes` of rows in memory.
    fn check(&self, bytes: usize) -> Result<(), BoxError>;
}

/// The part of a SPARQL query that has no counterpart in the model.
#[derive(Debug, Clone)]
pub struct Remainder {
    sparql: Arc<Sparql>,
    columns: Vec<String>,
    input: Input,
    stack: Stack,
    /// The pattern before any part of it gave way to a placeholder.
    pattern: Arc<GraphPattern>,
}

/// What the rows of the lowered query are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    /// The solutions of the placeholder.
    Solutions,
    /// The statements that the patterns can match.
    Statements,
}

impl Remainder {
    pub(crate) fn new(
        sparql: Sparql,
        pattern: GraphPattern,
        form: Form,
        input: Input,
        stack: Stack,
    ) -> Self {
        let mut columns = Vec::new();
        match form {
            Form::Rows => {
                pattern.on_in_scope_variable(|variable| columns.push(variable.as_str().to_owned()))
            }
            Form::Graph => columns.extend(TRIPLE_COLUMNS.map(str::to_owned)),
            Form::Boolean => {}
        }
        Self { pattern: Arc::new(pattern), sparql: Arc::new(sparql), columns, input, stack }
    }

    /// The construct that has no counterpart in the model, in words.
    pub fn cause(&self) -> String {
        self.stack
            .run(|| cause::of(&self.sparql, &self.pattern))
            .unwrap_or_else(|_| "its depth".to_owned())
    }

    /// The columns of the answer.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Makes the answer from the `rows` of the lowered query, and passes it to `emit` until that breaks. This blocks.
    ///
    /// # Errors
    /// The first error of `rows` or `host`, or a function that SPARQL lacks.
    pub fn run(
        &self,
        rows: Rows,
        host: Arc<dyn Host>,
        emit: &mut (dyn FnMut(RowBatch) -> ControlFlow<()> + Send),
    ) -> Result<(), BoxError> {
        let run = Run::new(host, self.stack);
        run.watch(|| self.stack.run(|| self.evaluate(rows, &run, emit))?)
    }

    fn evaluate(
        &self,
        rows: Rows,
        run: &Run,
        emit: &mut dyn FnMut(RowBatch) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut evaluator = run.evaluator();
        let (dataset, graphs) = match self.input {
            Input::Statements => run.collect_statements(rows)?,
            Input::Solutions => {
                // The optimiser would take the placeholder's patterns at their word.
                evaluator = evaluator.without_optimizations();
                run.offer_solutions(rows);
                Default::default()
            }
        };
        let mut sparql = Sparql::clone(&self.sparql);
        amend::amend(parts(&mut sparql).2, &graphs);
        let mut prepared = evaluator.prepare(&sparql);
        prepared.dataset_mut().set_available_named_graphs(graphs);
        let answer: Box<dyn Iterator<Item = Result<Vec<Option<Term>>, QueryEvaluationError>>> =
            match prepared.execute(&dataset)? {
                QueryResults::Boolean(holds) => Box::new(holds.then(|| Ok(Vec::new())).into_iter()),
                QueryResults::Solutions(solutions) => Box::new(solutions.map(|solution| {
                    solution.map(|solution| {
                        self.columns
                            .iter()
                            .map(|column| solution.get(column.as_str()).cloned())
                            .collect()
                    })
                })),
                QueryResults::Graph(triples) => Box::new(triples.map(|triple| {
                    triple.map(|triple| {
                        vec![
                            Some(triple.subject.into()),
                            Some(triple.predicate.into()),
                            Some(triple.object),
                        ]
                    })
                })),
            };
        let mut batch = RowBatch::new(self.columns.len());
        for row in answer {
            batch.push_terms(row?.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
            if batch.is_full() && (!run.may_go_on(0) || emit(batch.take()).is_break()) {
                return Ok(());
            }
        }
        if !batch.is_empty() && run.may_go_on(0) {
            let _ = emit(batch);
        }
        Ok(())
    }
}
