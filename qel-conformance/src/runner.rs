//! One query on each of its routes.

use std::sync::Arc;

use qel_backend::{ErrorKind, Result};
use qel_mediator::{Mediator, Source};
use qel_model::oxrdf::Term;
use qel_model::{Capabilities, Feature, Query, Support};
use qel_oracle::{Answer, Row};

use crate::Report;
use crate::claims::Claims;
use crate::store::{CheckResult, Store, context, execute};

pub(crate) struct TestQuery {
    pub(crate) name: String,
    pub(crate) query: Query,
    /// If not, it goes through the mediator only when the backend does not answer it exactly, and
    /// is never narrowed. That suits the hundreds of probes that would all fetch one pattern.
    pub(crate) every_route: bool,
}

impl TestQuery {
    pub(crate) fn new((name, query): (String, Query)) -> Self {
        Self { name, query, every_route: true }
    }
}

pub(crate) struct Runner<'a> {
    store: &'a Store,
    report: &'a mut Report,
    claims: &'a mut Claims,
    mediators: [(&'static str, Mediator); 2],
}

impl<'a> Runner<'a> {
    pub(crate) fn new(store: &'a Store, report: &'a mut Report, claims: &'a mut Claims) -> Self {
        let source = || Source::new("store", Arc::clone(&store.backend));
        let narrowed = source().narrowed(&Capabilities::default());
        let mediators = [("mediated", source()), ("narrowed", narrowed)]
            .map(|(route, source)| (route, Mediator::new(vec![source])));
        Self { store, report, claims, mediators }
    }

    pub(crate) fn record(&mut self, title: &str, result: CheckResult) {
        if let Err(detail) = result {
            self.report.fail(title.to_owned(), detail, Some(&self.store.listing));
        }
    }

    pub(crate) async fn ask(&mut self, TestQuery { name, query, every_route }: &TestQuery) {
        let expected = match qel_oracle::evaluate(query, &self.store.held) {
            Ok(expected) => expected,
            Err(error) => return self.record(name, Err(format!("The oracle failed: {error}"))),
        };
        self.report.queries += 1;
        let normal = qel_rules::normalize(query);
        let with_query =
            |fault| format!("{}\n{fault}", qel_languages::qel::write(&normal).trim_end());
        let direct = self.ask_directly(&normal, &expected).await;
        let routes = match direct {
            _ if *every_route => 2,
            Ok(Some(Support::Exact)) => 0,
            _ => 1,
        };
        self.record(&format!("direct: {name}"), direct.map(drop).map_err(with_query));
        for (route, mediator) in self.mediators.clone().into_iter().take(routes) {
            let result = ask_mediator(&mediator, query, &expected).await;
            self.record(&format!("{route}: {name}"), result.map_err(with_query));
        }
    }

    /// The oracle has no expressions. So the expected rows are those that the engine computes from
    /// the store's single patterns, which the other checks have held against the oracle.
    pub(crate) async fn ask_with_expressions(&mut self, name: &str, query: &Query) {
        self.report.queries += 1;
        let query = &qel_rules::normalize(query);
        let [(_, mediated), (_, narrowed)] = self.mediators.clone();
        let expected = match execute(&narrowed, query).await {
            Ok(rows) => lines(&rows),
            Err(error) => return self.record(&format!("narrowed: {name}"), Err(error.to_string())),
        };
        let result = match execute(&mediated, query).await.map(|rows| lines(&rows)) {
            Ok(actual) if actual == expected => return,
            Ok(actual) => {
                let only_in = |these: &[String], those: &[String]| {
                    Vec::from_iter(these.iter().filter(|row| !those.contains(row)).cloned())
                        .join("\n")
                };
                format!(
                    "missing:\n{}\nextra:\n{}",
                    only_in(&expected, &actual),
                    only_in(&actual, &expected)
                )
            }
            Err(error) => format!("failed ({:?}): {error}", error.kind()),
        };
        self.record(&format!("mediated: {name}"), Err(with_plan(&mediated, query, &result).await));
    }

    /// Says how well the backend promised to answer, if it took the query.
    async fn ask_directly(
        &mut self,
        query: &Query,
        expected: &Answer,
    ) -> CheckResult<Option<Support>> {
        let needs = qel_rules::needs(query);
        let Some(support) = support(&self.store.capabilities, &needs) else { return Ok(None) };
        let translation = self.store.backend.translate(query);
        // A list of functions is no claim to every form of expression.
        let mut claimed = needs.clone();
        claimed.features.retain(|&feature| self.store.has(feature));
        self.claims.record(&claimed, translation.is_ok());
        let translation = match translation {
            Ok(translation) => translation,
            Err(error) if error.kind() == ErrorKind::Unsupported && needs != Default::default() => {
                self.report.declined += 1;
                return Ok(None);
            }
            Err(error) => return Err(format!("It was not translated: {error}")),
        };
        self.report.answered += 1;
        compare_rows(expected, execute(&*self.store.backend, query).await, support)
            .map(|()| Some(support))
            .map_err(|fault| {
                format!("--- in {}:\n{translation}\n--- {fault}", translation.language)
            })
    }
}

async fn ask_mediator(mediator: &Mediator, query: &Query, expected: &Answer) -> CheckResult {
    let Err(fault) = compare_rows(expected, execute(mediator, query).await, Support::Exact) else {
        return Ok(());
    };
    Err(with_plan(mediator, query, &fault).await)
}

async fn with_plan(mediator: &Mediator, query: &Query, fault: &str) -> String {
    let plan = mediator.explain(query, &context()).await;
    format!("--- plan:\n{}\n--- {fault}", plan.map_or_else(|e| e.to_string(), |p| p.to_string()))
}

/// `rows` as sorted text, without the labels of blank nodes.
fn lines(rows: &[Row]) -> Vec<String> {
    let cell = |cell: &Option<Term>| match cell {
        None => "null".to_owned(),
        Some(Term::BlankNode(_)) => "_".to_owned(),
        Some(term) => term.to_string(),
    };
    let mut lines: Vec<_> =
        rows.iter().map(|row| Vec::from_iter(row.iter().map(cell)).join(" ")).collect();
    lines.sort();
    lines
}

/// How well a backend promises to answer a query with these needs, if it may be sent it at all.
fn support(offered: &Capabilities, needs: &Capabilities) -> Option<Support> {
    if offered.lacks(needs).is_empty() {
        return Some(Support::Exact);
    }
    let extra_rows_are_harmless = needs.outer_join_level.is_none()
        && ![Feature::Negation, Feature::Aggregates, Feature::Limit].iter().any(|&f| needs.has(f));
    let relaxed = needs.clone().with_builtins(needs.builtins.keys().copied(), Support::Inexact);
    (extra_rows_are_harmless && offered.lacks(&relaxed).is_empty()).then_some(Support::Inexact)
}

fn compare_rows(expected: &Answer, actual: Result<Vec<Row>>, support: Support) -> CheckResult {
    match (actual, support) {
        (Err(error), _) if error.kind() == ErrorKind::Query && !expected.undefined().is_empty() => {
            Ok(())
        }
        (Err(error), _) => Err(format!("failed ({:?}): {error}", error.kind())),
        (Ok(rows), Support::Exact) => expected.check(&rows).map_err(|fault| fault.to_string()),
        (Ok(rows), Support::Inexact) => expected
            .check_superset(&rows)
            .map_err(|fault| format!("an inexact built-in may add rows, but lose none: {fault}")),
    }
}
