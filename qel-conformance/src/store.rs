//! A store under test, and what it really holds.

use std::collections::HashSet;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, future};
use qel_backend::{Backend, Context, Error, ErrorKind, Result};
use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{GraphName, Literal, Quad, Term};
use qel_model::value::Value;
use qel_model::{
    Atom, Builtin, Capabilities, Feature, Goal, NodeSummary, Predicate, Query, Summary, Variable,
    encode_term,
};
use qel_oracle::Row;

use crate::{nquads, rows_of};

/// The outcome of a check: what is wrong, in words.
pub(crate) type CheckResult<T = ()> = Result<T, String>;

pub(crate) struct Store {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) capabilities: Capabilities,
    /// The statements as the store returns them.
    pub(crate) held: Vec<Quad>,
    /// The same, for reports.
    pub(crate) listing: Arc<str>,
}

impl Store {
    /// Reads a new store back, and checks that it holds what it was `given`.
    pub(crate) async fn load(
        opened: Result<Arc<dyn Backend>>,
        given: &[Quad],
    ) -> CheckResult<Self> {
        let backend = opened.map_err(|error| format!("The store did not open: {error}"))?;
        let capabilities = backend.capabilities();
        let mut store = Self { backend, capabilities, held: Vec::new(), listing: "".into() };
        store.held = store.read_back().await?;
        store.listing = nquads(&store.held).into();
        compare_values(given, &store.held, store.has(Feature::Quads))?;
        Ok(store)
    }

    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.capabilities.has(feature)
    }

    pub(crate) async fn read_back(&self) -> CheckResult<Vec<Quad>> {
        let rows = execute(&*self.backend, &everything(self.has(Feature::Quads))).await;
        let rows = rows.map_err(|error| format!("Reading all statements failed: {error}"))?;
        let quad = |row: &Row| statement(row).ok_or_else(|| format!("{row:?} is no statement"));
        rows.iter().map(quad).collect()
    }

    /// Checks that stable blank nodes keep their labels, and are found by them.
    pub(crate) async fn check_blank_nodes(&self) -> CheckResult {
        if !self.has(Feature::StableBlankNodes) {
            return Ok(());
        }
        if HashSet::<&Quad>::from_iter(&self.read_back().await?) != HashSet::from_iter(&self.held) {
            return Err("They are declared stable, but their labels changed.".to_owned());
        }
        let (property, other) = (Variable::new("P"), Variable::new("X"));
        for node in self.held.iter().map(|quad| &quad.object).filter(|term| term.is_blank_node()) {
            for atom in [
                Atom::triple(node.clone(), property.clone(), other.clone()),
                Atom::triple(other.clone(), property.clone(), node.clone()),
            ] {
                let goal = Goal::select([property.clone(), other.clone()], vec![atom.into()]);
                let query = Query::new(Vec::new(), goal);
                let fault = |cause: &dyn Display| format!("With {node} as a constant: {cause}");
                let rows = execute(&*self.backend, &query).await.map_err(|error| fault(&error))?;
                let expected = qel_oracle::evaluate(&query, &self.held).map_err(|e| fault(&e))?;
                expected.check(&rows).map_err(|difference| fault(&difference))?;
            }
        }
        Ok(())
    }

    /// Checks that no pattern which has a match is estimated at 0.
    pub(crate) async fn check_estimates(&self) -> CheckResult {
        let patterns: Vec<_> = (self.held.iter().filter(|quad| !quad.object.is_blank_node()))
            .map(|quad| {
                Atom::triple(Variable::new("S"), quad.predicate.clone(), quad.object.clone())
            })
            .collect();
        for patterns in patterns.chunks(16) {
            let estimates = self.backend.estimate_matches(patterns, &context()).await;
            let Some(estimates) = estimates.map_err(|error| error.to_string())? else { break };
            if estimates.len() != patterns.len() || estimates.contains(&Some(0)) {
                return Err(format!(
                    "Each of these has a match, but got {estimates:?}:\n{patterns:?}"
                ));
            }
        }
        Ok(())
    }

    /// Checks that the store's description, if it has one, allows all of `statements`.
    pub(crate) async fn check_summary(&self, statements: &[Quad]) -> CheckResult {
        let summary = self.backend.describe(&context()).await.map_err(|error| error.to_string())?;
        let Some(summary) = summary else { return Ok(()) };
        match statements.iter().find(|quad| !allows(&summary, quad)) {
            Some(quad) => Err(format!("It rules out {quad}, which the store holds:\n{summary:?}")),
            None => Ok(()),
        }
    }
}

/// Turns a backend that hangs into a failure.
pub(crate) fn context() -> Context {
    Context::default().with_timeout(Duration::from_secs(120))
}

pub(crate) async fn execute(backend: &dyn Backend, query: &Query) -> Result<Vec<Row>> {
    let (context, width) = (context(), query.goal.columns.len());
    let answer = context.run(backend.execute(query, &context)).await?.then(move |batch| {
        future::ready(batch.and_then(|rows| {
            let wrong = format!("rows of {} cells for {width} columns", rows.width());
            let fits = rows.width() == width || rows.is_empty();
            fits.then_some(rows).ok_or_else(|| Error::new(ErrorKind::Data, wrong))
        }))
    });
    context.run(rows_of(answer.boxed())).await
}

/// Checks that `held` is `given` but for the spelling of values and the labels of blank nodes.
pub(crate) fn compare_values(given: &[Quad], held: &[Quad], with_sources: bool) -> CheckResult {
    let respell = |quad: &Quad| {
        let first = given.iter().find(|first| same_value(&first.object, &quad.object));
        Quad { object: first.unwrap_or(quad).object.clone(), ..quad.clone() }
    };
    let answer = |data: &[Quad]| {
        let respelled: Vec<_> = data.iter().map(respell).collect();
        qel_oracle::evaluate(&everything(with_sources), &respelled).map_err(|e| e.to_string())
    };
    answer(given)?.check(answer(held)?.rows()).map_err(|difference| {
        format!("The store holds other statements than it was given: {difference}")
    })
}

fn same_value(a: &Term, b: &Term) -> bool {
    let (Term::Literal(a), Term::Literal(b)) = (a, b) else { return false };
    let truth = |literal: &Literal| match (literal.datatype(), literal.value()) {
        (xsd::BOOLEAN, "true" | "1") => Some(true),
        (xsd::BOOLEAN, "false" | "0") => Some(false),
        _ => None,
    };
    if let (Some(a), Some(b)) = (truth(a), truth(b)) {
        return a == b;
    }
    let (mut left, mut right) = (String::new(), String::new());
    let [left, right] = [encode_term(a, &mut left), encode_term(b, &mut right)].map(Value::new);
    a.datatype() != xsd::STRING
        && b.datatype() != xsd::STRING
        && left.satisfies(Builtin::Equals, &right)
}

/// The query for all statements.
fn everything(with_sources: bool) -> Query {
    let (predicate, width) =
        if with_sources { (Predicate::Quad, 4) } else { (Predicate::Triple, 3) };
    let variables = &["S", "P", "O", "G"].map(Variable::new)[..width];
    let atom = Atom::new(predicate, variables.iter().cloned());
    Query::new(Vec::new(), Goal::select(variables.iter().cloned(), vec![atom.into()]))
}

fn statement(row: &Row) -> Option<Quad> {
    let cell = |index: usize| row.get(index).cloned().flatten();
    let source = match cell(3) {
        Some(source) => GraphName::NamedNode(source.try_into().ok()?),
        None => GraphName::DefaultGraph,
    };
    let (subject, predicate) = (cell(0)?.try_into().ok()?, cell(1)?.try_into().ok()?);
    Some(Quad { subject, predicate, object: cell(2)?, graph_name: source })
}

fn allows(summary: &Summary, quad: &Quad) -> bool {
    let class_is_listed = match (&summary.classes, &quad.object) {
        (Some(classes), Term::NamedNode(class)) if quad.predicate == rdf::TYPE => {
            classes.contains_key(class.as_str())
        }
        _ => true,
    };
    class_is_listed
        && summary.properties.get(quad.predicate.as_str()).is_some_and(|property| {
            position_allows(&property.subjects, &quad.subject.clone().into())
                && position_allows(&property.objects, &quad.object)
        })
}

fn position_allows(position: &NodeSummary, term: &Term) -> bool {
    let listed = (position.values.as_ref())
        .is_none_or(|values| values.contains(encode_term(term, &mut String::new()).as_str()));
    match term {
        Term::BlankNode(_) => position.blank_nodes,
        Term::Literal(_) => listed && position.literals,
        Term::NamedNode(iri) => {
            listed && position.iri_prefixes.iter().any(|prefix| iri.as_str().starts_with(prefix))
        }
    }
}
