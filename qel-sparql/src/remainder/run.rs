//! What `spareval` reads during one run: the lowered query's rows, and other sources through `SERVICE`.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use qel_model::oxrdf::{
    Dataset, GraphName, NamedNode, NamedNodeRef, NamedOrBlankNode, Quad, Term, Variable,
};
use qel_model::{Query, RowBatch};
use spareval::{
    CancellationToken, DefaultServiceHandler, QueryEvaluationError, QueryEvaluator,
    QuerySolutionIter,
};
use spargebra::algebra::GraphPattern;
use spargebra::term::TriplePattern;

use super::{BoxError, Host, Rows};
use crate::lower::NOTHING;
use crate::split::split;
use crate::survey::Stack;

/// The service that stands for the lowered query.
const LOWERED: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.edutella.org/qel#lowered");

/// How often the host is asked whether to stop, while `spareval` is busy on its own.
const WATCH_EVERY: Duration = Duration::from_millis(50);

/// About how much more room a row takes in `spareval` than in a batch.
const EXPANSION: usize = 4;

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
    host: Arc<dyn Host>,
    stack: Stack,
    cancellation: CancellationToken,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    solutions: Option<Rows>,
    /// A join asks a service once for each of its rows, and the source is asked only the first time.
    replies: HashMap<(NamedNode, GraphPattern), Result<Vec<RowBatch>, String>>,
    bytes: usize,
    failure: Option<BoxError>,
}

impl Run {
    pub(super) fn new(host: Arc<dyn Host>, stack: Stack) -> Self {
        Self { host, stack, cancellation: CancellationToken::new(), state: Arc::default() }
    }

    pub(super) fn evaluator(&self) -> QueryEvaluator {
        QueryEvaluator::new()
            .with_default_service_handler(self.clone())
            .with_cancellation_token(self.cancellation.clone())
    }

    /// Runs `work`, and cancels it when the host says so. A failure that `spareval` swallowed still comes out.
    pub(super) fn watch(
        &self,
        work: impl FnOnce() -> Result<(), BoxError>,
    ) -> Result<(), BoxError> {
        let outcome = std::thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            std::thread::Builder::new().spawn_scoped(scope, move || {
                while ended.recv_timeout(WATCH_EVERY) == Err(RecvTimeoutError::Timeout)
                    && self.may_go_on(0)
                {}
            })?;
            work()
        });
        self.state().failure.take().map_or(outcome, Err)
    }

    /// Counts `bytes` of new rows, and says whether nothing has failed.
    pub(super) fn may_go_on(&self, bytes: usize) -> bool {
        let mut state = self.state();
        state.bytes += bytes * EXPANSION;
        let verdict = self.host.check(state.bytes);
        drop(state);
        verdict.map_err(|error| self.fail(error)).is_ok() && !self.cancellation.is_cancelled()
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
        for batch in self.metered(rows) {
            for row in batch?.rows() {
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

    /// `rows`, counted against the host's limits. After a failure the run cannot succeed.
    fn metered(
        &self,
        rows: Rows,
    ) -> impl Iterator<Item = Result<RowBatch, QueryEvaluationError>> + use<> {
        let run = self.clone();
        rows.map(move |batch| match batch.map_err(|error| run.fail(error)) {
            Ok(batch) if run.may_go_on(batch.byte_len()) => Ok(batch),
            _ => Err(QueryEvaluationError::Cancelled),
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
        );
        let rows = self.host.service(name, &lowered.query)?;
        let mut batches = Vec::new();
        let mut keep = |batch: RowBatch| {
            let goes_on = self.may_go_on(batch.byte_len());
            batches.push(batch);
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        match lowered.remainder {
            Some(remainder) => remainder.run(rows, Arc::clone(&self.host), &mut keep)?,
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

    fn fail(&self, error: BoxError) {
        self.state().failure.get_or_insert(error);
        self.cancellation.cancel();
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
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|variable| {
            if !variables.contains(variable) {
                variables.push(variable.clone());
            }
        });
        let solutions = self.state().solutions.take_if(|_| *name == LOWERED);
        let batches: Box<dyn Iterator<Item = _>> = match solutions {
            Some(rows) => Box::new(self.metered(rows)),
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
