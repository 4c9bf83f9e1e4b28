//! What `spareval` reads during one run: the lowered query's rows, and other sources through `SERVICE`.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use qel_model::oxrdf::{
    Dataset, GraphName, NamedNode, NamedNodeRef, NamedOrBlankNode, Quad, Term, Variable,
};
use qel_model::{Limits, Query, RowBatch};
use spareval::{DefaultServiceHandler, QueryEvaluationError, QueryEvaluator, QuerySolutionIter};
use spargebra::algebra::GraphPattern;
use spargebra::term::TriplePattern;

use super::meter::Meter;
use super::{BoxError, Rows, variables_of};
use crate::lower::NOTHING;
use crate::split::split;
use crate::survey::Stack;

/// The service that stands for the lowered query.
const LOWERED: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.edutella.org/qel#lowered");

/// What a statement takes in the indexes of a dataset, beside its text.
const STATEMENT_BYTES: usize = 800;

/// The pattern whose solutions are the rows of `query`.
pub(crate) fn placeholder(query: &Query) -> GraphPattern {
    // Only the variables of the service's pattern matter.
    let mention = |name| {
        let variable = Variable::new_unchecked(name);
        TriplePattern {
            subject: variable.clone().into(),
            predicate: variable.clone().into(),
            object: variable.into(),
        }
    };
    let inner =
        GraphPattern::Bgp { patterns: query.column_names().into_iter().map(mention).collect() };
    GraphPattern::Service {
        name: LOWERED.into_owned().into(),
        inner: Box::new(inner),
        silent: false,
    }
}

#[derive(Clone)]
pub(super) struct Run {
    meter: Arc<Meter>,
    stack: Stack,
    limits: Limits,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    solutions: Option<Rows>,
    /// A join asks a service once for each of its rows, and the source is asked only the first time.
    replies: HashMap<(NamedNode, GraphPattern), Result<Vec<RowBatch>, String>>,
}

impl Run {
    pub(super) fn new(meter: &Arc<Meter>, stack: Stack, limits: Limits) -> Self {
        Self { meter: Arc::clone(meter), stack, limits, state: Arc::default() }
    }

    pub(super) fn evaluator(&self) -> QueryEvaluator {
        QueryEvaluator::new()
            .with_default_service_handler(self.clone())
            .with_cancellation_token(self.meter.cancellation.clone())
    }

    pub(super) fn offer_solutions(&self, rows: Rows) {
        self.state().solutions = Some(rows);
    }

    /// The statements in `rows`, and the names of the named graphs.
    pub(super) fn collect_statements(
        &self,
        rows: Rows,
    ) -> Result<(Dataset, Vec<NamedOrBlankNode>), BoxError> {
        let (mut dataset, mut graphs) = (Dataset::new(), Vec::new());
        for batch in self.watched(rows) {
            let batch = batch?;
            self.meter.take(batch.byte_len() + batch.len() * STATEMENT_BYTES);
            for row in batch.rows() {
                let terms = row
                    .to_terms()
                    .into_iter()
                    .map(|cell| cell.filter(|term| term.as_ref() != NOTHING.into()));
                let Ok([subject, property, object, graph]) =
                    <[_; 4]>::try_from(terms.collect::<Vec<_>>())
                else {
                    continue;
                };
                let node = |term: Option<Term>| NamedOrBlankNode::try_from(term?).ok();
                match (node(subject), property, object) {
                    (Some(subject), Some(Term::NamedNode(property)), Some(object)) => {
                        dataset.insert(&Quad::new(
                            subject,
                            property,
                            object,
                            node(graph).map_or(GraphName::DefaultGraph, Into::into),
                        ));
                    }
                    (_, None, _) => graphs.extend(node(graph)),
                    _ => return Err(
                        "a rule derives a triple with a literal or a null where SPARQL allows none"
                            .into(),
                    ),
                }
            }
        }
        Ok((dataset, graphs))
    }

    /// `rows`, after whose failure the run cannot succeed.
    fn watched(
        &self,
        rows: Rows,
    ) -> impl Iterator<Item = Result<RowBatch, QueryEvaluationError>> + use<> {
        let meter = Arc::clone(&self.meter);
        rows.map(move |batch| {
            let batch = batch.map_err(|error| meter.fail(error));
            meter.stop_if_failed();
            batch.map_err(|()| QueryEvaluationError::Cancelled)
        })
    }

    /// The rows of `pattern` at the source called `name`, with a column for each of `variables`.
    fn ask(
        &self,
        name: &NamedNode,
        pattern: &GraphPattern,
        variables: Vec<Variable>,
    ) -> Result<Vec<RowBatch>, BoxError> {
        let pattern = GraphPattern::Project { inner: Box::new(pattern.clone()), variables };
        let lowered = split(
            spargebra::Query::Select { dataset: None, pattern, base_iri: None },
            None,
            &[],
            self.stack,
            self.limits,
        );
        let rows = self.meter.host.service(name, &lowered.query)?;
        let mut batches = Vec::new();
        let mut keep = |batch: RowBatch| {
            // One copy is kept, and another is read.
            self.meter
                .take(2 * (batch.byte_len() + batch.len() * batch.width() * size_of::<usize>()));
            batches.push(batch);
            if self.meter.has_failed() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        match lowered.remainder {
            Some(remainder) => remainder.evaluate(rows, &self.meter, &mut keep)?,
            None => {
                for batch in rows {
                    if keep(batch?).is_break() {
                        break;
                    }
                }
            }
        }
        Ok(batches)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl DefaultServiceHandler for Run {
    type Error = QueryEvaluationError;

    fn handle(
        &self,
        name: &NamedNode,
        pattern: &GraphPattern,
        _: Option<&oxiri::Iri<String>>,
    ) -> Result<QuerySolutionIter<'static>, Self::Error> {
        let variables = variables_of(pattern);
        let solutions = self.state().solutions.take_if(|_| *name == LOWERED);
        let batches: Box<dyn Iterator<Item = _>> = match solutions {
            Some(rows) => Box::new(self.watched(rows)),
            None => {
                let key = (name.clone(), pattern.clone());
                let known = self.state().replies.get(&key).cloned();
                let reply = known.unwrap_or_else(|| {
                    self.ask(name, pattern, variables.clone()).map_err(|error| error.to_string())
                });
                self.state().replies.entry(key).or_insert_with(|| reply.clone());
                Box::new(
                    reply
                        .map_err(|message| QueryEvaluationError::Service(message.into()))?
                        .into_iter()
                        .map(Ok),
                )
            }
        };
        let tuples = batches.flat_map(|batch| match batch {
            Ok(batch) => batch.rows().map(|row| Ok(row.to_terms())).collect(),
            Err(error) => vec![Err(error)],
        });
        Ok(QuerySolutionIter::from_tuples(variables.into(), tuples))
    }
}
