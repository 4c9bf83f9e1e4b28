//! Answers by the engine, and by `spareval` to hold them against.

use std::ops::ControlFlow;

use qel_engine::{Evaluation, Store};
use qel_model::SourceText;
use qel_model::oxrdf::{Dataset, Term};
use qel_sparql::Parser;
use spareval::{QueryEvaluator, QueryResults};

pub(crate) type Rows = Vec<Vec<Option<Term>>>;

/// The columns and the rows of a query.
pub(crate) fn answer(store: &Store, text: &str) -> (Vec<String>, Rows) {
    let lowered = Parser::default().parse(&SourceText::new("query", text));
    let lowered = lowered.unwrap_or_else(|error| panic!("{text}: {error}"));
    assert_eq!(qel_rules::check(&lowered.query), Ok(()), "{text}");
    let (mut converter, mut rows) = (lowered.output.converter(), Vec::new());
    let outcome = Evaluation::new(store).run(&lowered.query, &mut |batch| {
        let mut rest = batch.rows();
        while rest.len() > 0 {
            rows.extend(converter.convert(&mut rest).rows().map(|row| row.to_terms()));
        }
        ControlFlow::Continue(())
    });
    outcome.unwrap_or_else(|error| panic!("{text}: {error}"));
    (lowered.output.columns(&lowered.query), rows)
}

pub(crate) fn reference(text: &str, dataset: &Dataset, columns: &[String]) -> Rows {
    let query = spargebra::SparqlParser::new().parse_query(text).unwrap();
    let evaluator = QueryEvaluator::new().without_optimizations();
    let QueryResults::Solutions(solutions) = evaluator.prepare(&query).execute(dataset).unwrap()
    else {
        panic!("a SELECT has solutions")
    };
    let cells = |solution: spareval::QuerySolution| {
        columns.iter().map(|it| solution.get(it.as_str()).cloned()).collect()
    };
    solutions.map(Result::unwrap).map(cells).collect()
}

/// A line for each row, in the order of the rows.
pub(crate) fn lines(rows: Rows) -> Vec<String> {
    let cell = |cell: &Option<Term>| cell.as_ref().map_or("-".to_owned(), Term::to_string);
    rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(" ")).collect()
}

/// A line for each row, sorted.
pub(crate) fn listing(rows: Rows) -> Vec<String> {
    let mut lines = lines(rows);
    lines.sort();
    lines
}
