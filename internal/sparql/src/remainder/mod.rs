//! Finishing a query with `spareval`.

mod amend;
mod cause;
mod guard;
mod meter;
mod run;
mod terms;
mod weight;

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use qel_model::oxrdf::{NamedNode, Term, Variable};
use qel_model::{Limits, Query, RowBatch};
use spareval::{QueryEvaluationError, QueryResults, QueryTripleIter};
use spargebra::Query as Sparql;
use spargebra::algebra::GraphPattern;

use self::meter::Meter;
use self::run::Run;
pub(crate) use self::run::placeholder;
use self::terms::{Metered, TERM_BYTES, text_bytes};
use crate::Form;
use crate::lower::{TRIPLE_COLUMNS, walk};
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

    /// Fails if the work should stop, now that it holds about `bytes` of memory.
    fn check(&self, bytes: usize) -> Result<(), BoxError>;
}

/// The part of a SPARQL query that has no counterpart in the model.
#[derive(Debug, Clone)]
pub struct Remainder {
    sparql: Arc<Sparql>,
    columns: Vec<String>,
    input: Input,
    stack: Stack,
    limits: Limits,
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
        limits: Limits,
    ) -> Self {
        let mut columns = Vec::new();
        match form {
            Form::Rows => {
                pattern.on_in_scope_variable(|variable| columns.push(variable.as_str().to_owned()))
            }
            Form::Graph => columns.extend(TRIPLE_COLUMNS.map(str::to_owned)),
            Form::Boolean => {}
        }
        Self { pattern: Arc::new(pattern), sparql: Arc::new(sparql), columns, input, stack, limits }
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
        let meter = Arc::new(Meter::new(host));
        meter.watch(|| self.stack.run(|| self.evaluate(rows, &meter, emit))?)
    }

    fn evaluate(
        &self,
        rows: Rows,
        meter: &Arc<Meter>,
        emit: &mut dyn FnMut(RowBatch) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let run = Run::new(meter, self.stack, self.limits);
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
        let pattern = parts(&mut sparql).2;
        amend::amend(pattern, &graphs, meter);
        meter.take(weight::of(pattern));
        let evaluator = guard::guard(pattern, evaluator, meter, self.limits);
        let dataset = Metered::new(&dataset, meter, width(pattern), self.cells_of_solution());
        let mut prepared = evaluator.prepare(&sparql);
        prepared.dataset_mut().set_available_named_graphs(graphs);
        let answer: Box<dyn Iterator<Item = Row>> = match prepared.execute(dataset)? {
            QueryResults::Boolean(holds) => Box::new(holds.then(|| Ok(Vec::new())).into_iter()),
            QueryResults::Solutions(solutions) => Box::new(solutions.map(|solution| {
                solution.map(|solution| {
                    self.columns
                        .iter()
                        .map(|column| solution.get(column.as_str()).cloned())
                        .collect()
                })
            })),
            QueryResults::Graph(triples) => Box::new(rows_of_graph(triples, meter)),
        };
        let mut batch = RowBatch::new(self.columns.len());
        for row in answer {
            batch.push_terms(row?.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
            if batch.is_full() && (meter.has_failed() || emit(batch.take()).is_break()) {
                return Ok(());
            }
        }
        if !batch.is_empty() && !meter.has_failed() {
            let _ = emit(batch);
        }
        Ok(())
    }

    /// The cells of the answer that one solution can fill.
    fn cells_of_solution(&self) -> usize {
        match &*self.sparql {
            Sparql::Construct { template, .. } => template.len() * TRIPLE_COLUMNS.len(),
            _ => self.columns.len(),
        }
    }
}

type Row = Result<Vec<Option<Term>>, QueryEvaluationError>;

/// The rows of `triples`. They count as held, because `spareval` remembers the latest to drop repeats.
fn rows_of_graph(triples: QueryTripleIter<'_>, meter: &Meter) -> impl Iterator<Item = Row> {
    const REMEMBERED: usize = 1 << 20;
    let (mut bytes, mut peak) = (0, 0);
    triples.enumerate().map(move |(count, triple)| {
        let triple = triple?;
        let terms = [triple.subject.into(), triple.predicate.into(), triple.object];
        let size = terms.iter().map(|term: &Term| TERM_BYTES + text_bytes(term.as_ref()));
        bytes = size.sum::<usize>() + if count.is_multiple_of(REMEMBERED) { 0 } else { bytes };
        meter.reach(&mut peak, bytes);
        Ok(terms.map(Some).into())
    })
}

/// About the places in a row of `pattern`. An aggregate's state is as large as many.
fn width(pattern: &GraphPattern) -> usize {
    const AGGREGATE: usize = 32;
    let (mut variables, mut aggregates) = (HashSet::new(), 0);
    walk(pattern, &mut |pattern| match pattern {
        GraphPattern::Group { aggregates: own, .. } => aggregates += own.len(),
        GraphPattern::Extend { variable, .. } => variables.extend([variable]),
        GraphPattern::Bgp { .. } | GraphPattern::Path { .. } | GraphPattern::Values { .. } => {
            pattern.on_in_scope_variable(|variable| variables.extend([variable]));
        }
        _ => {}
    });
    variables.len() + aggregates * AGGREGATE
}

/// The variables that `pattern` can bind, each once.
fn variables_of(pattern: &GraphPattern) -> Vec<Variable> {
    let mut variables = Vec::new();
    pattern.on_in_scope_variable(|variable| {
        if !variables.contains(variable) {
            variables.push(variable.clone());
        }
    });
    variables
}
