//! A backend that does exactly what it declares, badly where it may, and fails when told to.

use std::collections::{HashMap, VecDeque};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};

use futures::{StreamExt, stream};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Freshness, Result, RowStream, Translation, async_trait,
};
use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{BlankNode, GraphName, NamedNode, Quad, Term, TermRef};
use qel_model::{
    Atom, Capabilities, Feature, Goal, Level, Literal, QuadSink, Query, RowBatch, Summary, Support,
};

/// What happens to one request.
#[derive(Debug, Clone)]
pub(crate) enum Fault {
    /// It is refused.
    Refuse(Error),
    /// It gives this many rows, and then fails.
    FailAfter(usize, Error),
    /// It gives this many rows, and then nothing for ever.
    HangAfter(usize),
}

/// How a store behaves.
#[derive(Debug, Clone)]
pub(crate) struct Traits {
    pub capabilities: Capabilities,
    /// `None` for a store that cannot describe itself.
    pub freshness: Option<Freshness>,
    /// Its summary multiplies every count by this. Joins with a large store are bound joins.
    pub boast: u64,
    /// Whether its summary lists values and classes.
    pub lists_values: bool,
    /// Whether it counts the matches of patterns.
    pub estimates: bool,
    /// Whether it gives each integer as an `xsd:int`.
    pub respells: bool,
    /// It declines a query with more atoms, as a language with gaps would.
    pub most_atoms: usize,
    /// It fails a request with a larger table.
    pub most_keys: usize,
}

pub(crate) struct TestStore {
    pub traits: Traits,
    state: Mutex<State>,
    /// The replies that have been neither read to their end nor dropped.
    open: Arc<AtomicUsize>,
    /// The rows that have been read from it.
    served: Arc<AtomicUsize>,
}

#[derive(Default)]
pub(crate) struct State {
    store: Arc<Store>,
    pub revision: Option<String>,
    pub requests: Vec<Query>,
    pub descriptions: usize,
    /// For the next requests.
    pub faults: VecDeque<Fault>,
    /// For every later request.
    pub lasting_fault: Option<Fault>,
    /// For every description.
    pub describe_fault: Option<Fault>,
}

struct Open(Arc<AtomicUsize>);

impl Default for Traits {
    fn default() -> Self {
        Self {
            capabilities: Capabilities::all(),
            freshness: Some(Freshness::Live),
            boast: 1,
            lists_values: false,
            estimates: false,
            respells: false,
            most_atoms: usize::MAX,
            most_keys: usize::MAX,
        }
    }
}

impl Traits {
    pub(crate) fn of(capabilities: Capabilities) -> Self {
        Self { capabilities, ..Self::default() }
    }

    pub(crate) fn without(feature: Feature) -> Self {
        let mut traits = Self::default();
        traits.capabilities.features.remove(&feature);
        traits
    }

    /// As a SPARQL endpoint: it cannot tell whether it has changed, and its labels do not last.
    pub(crate) fn endpoint() -> Self {
        let freshness = Some(Freshness::Unknown);
        Self { freshness, estimates: true, ..Self::without(Feature::StableBlankNodes) }
    }

    pub(crate) fn holding(self, turtle: &str) -> Arc<TestStore> {
        self.holding_quads(&parse(turtle))
    }

    pub(crate) fn holding_quads(self, quads: &[Quad]) -> Arc<TestStore> {
        let state = Mutex::new(State { store: build(quads), ..State::default() });
        Arc::new(TestStore { traits: self, state, open: Arc::default(), served: Arc::default() })
    }
}

/// A store that can do everything.
pub(crate) fn store(turtle: &str) -> Arc<TestStore> {
    Traits::default().holding(turtle)
}

impl TestStore {
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no test has panicked")
    }

    pub(crate) fn replace(&self, turtle: &str) {
        self.state().store = build(&parse(turtle));
    }

    pub(crate) fn requests(&self) -> usize {
        self.state().requests.len()
    }

    /// The number of keys in each request that had a table.
    pub(crate) fn keys(&self) -> Vec<usize> {
        self.state().requests.iter().filter_map(keys).collect()
    }

    /// The requests that have no keys, no limit and no constant to start from, as QEL.
    pub(crate) fn scans(&self) -> Vec<String> {
        let is_anchored = |atom: &Atom| atom.predicate.is_data() && atom.args[0].term().is_some();
        let is_scan = |query: &&Query| {
            let mut literals = query.bodies().flatten();
            query.goal.limit.is_none()
                && !literals.any(|it| {
                    matches!(it, Literal::Table(_)) || it.atoms().into_iter().any(is_anchored)
                })
        };
        self.state().requests.iter().filter(is_scan).map(qel_languages::qel::write).collect()
    }

    pub(crate) fn open_replies(&self) -> usize {
        self.open.load(SeqCst)
    }

    pub(crate) fn rows_served(&self) -> usize {
        self.served.load(SeqCst)
    }

    /// `query` without the built-ins that the store gets wrong. It panics if `query` is more than it declared.
    fn as_understood(&self, query: &Query) -> Query {
        let capabilities = &self.traits.capabilities;
        let mut understood = query.clone();
        understood.goal.body.retain(|literal| match literal {
            Literal::Builtin(call) => capabilities.support(call.builtin) != Some(Support::Inexact),
            Literal::Condition(test) => {
                capabilities.expression_support(test) != Some(Support::Inexact)
            }
            _ => true,
        });
        let (text, goal) = (qel_languages::qel::write(query), &query.goal);
        let mut needs = qel_rules::needs(query);
        let exact = qel_rules::needs(&understood);
        (needs.builtins, needs.functions) = (exact.builtins, exact.functions);
        assert_eq!(capabilities.lacks(&needs), [""; 0], "{text}");
        assert!(understood == *query || !(goal.aggregates() || goal.limit.is_some()), "{text}");
        assert!(qel_rules::check(query).is_ok() && self.translate(query).is_ok(), "{text}");
        assert!(capabilities.has(Feature::StableBlankNodes) || !text.contains("_:"), "{text}");
        understood
    }

    fn evaluate(&self, query: &Query) -> Result<Vec<RowBatch>> {
        let (store, mut rows) = (self.state().store.clone(), Vec::new());
        let outcome = Evaluation::new(&store).run(query, &mut |batch| {
            rows.extend(batch.rows().map(|row| row.to_terms()));
            ControlFlow::Continue(())
        });
        outcome.map_err(|error| Error::new(ErrorKind::Query, error.to_string()))?;
        if !self.traits.capabilities.has(Feature::StableBlankNodes) {
            number_blank_nodes(&mut rows);
        }
        for term in rows.iter_mut().flatten().flatten().filter(|_| self.traits.respells) {
            if let Term::Literal(number) = term
                && number.datatype() == xsd::INTEGER
            {
                *number = qel_model::oxrdf::Literal::new_typed_literal(number.value(), xsd::INT);
            }
        }
        let batch = |row: &Vec<Option<Term>>| {
            let mut batch = RowBatch::new(row.len());
            batch.push_terms(row.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
            batch
        };
        Ok(rows.iter().map(batch).collect())
    }
}

#[async_trait]
impl Backend for TestStore {
    fn capabilities(&self) -> Capabilities {
        self.traits.capabilities.clone()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        let atoms = query.bodies().flatten().flat_map(Literal::atoms).count();
        if atoms > self.traits.most_atoms && qel_rules::needs(query).level > Level::Pattern {
            return Err(Error::unsupported("too many atoms"));
        }
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, _: &Context) -> Result<RowStream> {
        let fault = {
            let mut state = self.state();
            state.requests.push(query.clone());
            state.faults.pop_front().or_else(|| state.lasting_fault.clone())
        };
        if keys(query).is_some_and(|keys| keys > self.traits.most_keys) {
            return Err(Error::new(ErrorKind::Failed, "too many keys"));
        }
        let rows = stream::iter(self.evaluate(&self.as_understood(query))?).map(Ok);
        let rows = match fault {
            None => rows.boxed(),
            Some(Fault::Refuse(error)) => return Err(error),
            Some(Fault::FailAfter(count, error)) => {
                rows.take(count).chain(stream::iter([Err(error)])).boxed()
            }
            Some(Fault::HangAfter(count)) => rows.take(count).chain(stream::pending()).boxed(),
        };
        self.open.fetch_add(1, SeqCst);
        let (open, served) = (Open(self.open.clone()), self.served.clone());
        let count = move |_: &_| {
            let _held = &open;
            served.fetch_add(1, SeqCst);
        };
        Ok(rows.inspect(count).boxed())
    }

    async fn estimate_matches(
        &self,
        patterns: &[Atom],
        _: &Context,
    ) -> Result<Option<Vec<Option<u64>>>> {
        let count = |atom: &Atom| {
            let goal = Goal::select(atom.variables().cloned(), vec![atom.clone().into()]);
            let matches = self.evaluate(&Query::new(Vec::new(), goal))?.len() as u64;
            Ok(Some(matches).filter(|&matches| matches < 999))
        };
        self.traits.estimates.then(|| patterns.iter().map(count).collect()).transpose()
    }

    fn keeps_spelling(&self) -> bool {
        !self.traits.respells
    }

    async fn describe(&self, _: &Context) -> Result<Option<Summary>> {
        self.state().descriptions += 1;
        let fault = self.state().describe_fault.clone();
        match fault {
            Some(Fault::Refuse(error) | Fault::FailAfter(_, error)) => return Err(error),
            Some(Fault::HangAfter(_)) => std::future::pending().await,
            None => {}
        }
        let mut summary = self.state().store.summary();
        summary.classes = summary.classes.filter(|_| self.traits.lists_values);
        for property in summary.properties.values_mut() {
            property.triples *= self.traits.boast;
            for nodes in [&mut property.subjects, &mut property.objects] {
                nodes.distinct *= self.traits.boast;
                nodes.values = nodes.values.take().filter(|_| self.traits.lists_values);
            }
        }
        Ok(self.traits.freshness.as_ref().map(|_| summary))
    }

    async fn freshness(&self, _: &Context) -> Result<Freshness> {
        let revision = self.state().revision.clone().map(Freshness::Revision);
        Ok(revision.or_else(|| self.traits.freshness.clone()).unwrap_or(Freshness::Live))
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

fn keys(query: &Query) -> Option<usize> {
    query.goal.body.iter().find_map(|literal| match literal {
        Literal::Table(table) => Some(table.rows.len()),
        _ => None,
    })
}

/// Labels the nodes in the order that they appear, so that another reply uses the same labels for others.
fn number_blank_nodes(rows: &mut [Vec<Option<Term>>]) {
    let mut labels = HashMap::new();
    for term in rows.iter_mut().flatten().flatten().filter(|term| term.is_blank_node()) {
        let next = labels.len();
        let label = *labels.entry(term.clone()).or_insert(next);
        *term = BlankNode::new_unchecked(format!("n{label}")).into();
    }
}

fn parse(turtle: &str) -> Vec<Quad> {
    let text = format!("{}{turtle}", crate::PREFIXES);
    let graph = NamedNode::new_unchecked("urn:graph");
    let triples = oxttl::TurtleParser::new().for_slice(&text);
    triples.map(|triple| triple.expect("the data parses").in_graph(graph.clone())).collect()
}

fn build(quads: &[Quad]) -> Arc<Store> {
    let mut builder = StoreBuilder::default();
    let mut rows = RowBatch::new(4);
    for Quad { subject, predicate, object, graph_name } in quads {
        let GraphName::NamedNode(graph) = graph_name else { panic!("every quad has a graph") };
        let terms: [TermRef<'_>; 4] =
            [subject.into(), predicate.into(), object.into(), graph.into()];
        rows.push_terms(terms.map(Some));
    }
    for row in rows.rows() {
        builder.push([0, 1, 2, 3].map(|column| row.get(column).expect("no null")));
    }
    Arc::new(Store::build(vec![builder]).expect("the store is small"))
}
