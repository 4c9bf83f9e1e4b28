//! The SQL that each dialect writes.

use qel_backend::{Context, ErrorKind};
use qel_backend_sql::{Dialect, Postgres, Sqlite, Standard, Statement};
use qel_conformance::{Case, cases, library};
use qel_model::{EncodedTerm, Literal, RowBatch, Table, Variable};

use crate::support::{Database, answer, ask, quads, query};

fn translate(case: &Case, dialect: &dyn Dialect) -> qel_backend::Result<String> {
    Ok(Statement::for_store(&qel_rules::normalize(&case.query().unwrap()), dialect)?.to_string())
}

#[test]
fn the_shared_cases_in_each_dialect() {
    for dialect in [&Standard as &dyn Dialect, &Sqlite, &Postgres] {
        let entry = |case: &Case| match translate(case, dialect) {
            Ok(sql) => format!("-- {}\n{sql};\n", case.name),
            Err(declined) => format!("-- {}: {declined}\n", case.name),
        };
        insta::assert_snapshot!(
            dialect.name(),
            cases().iter().map(entry).collect::<Vec<_>>().join("\n")
        );
    }
}

#[tokio::test]
async fn what_is_printed_runs_in_another_client() {
    for database in Database::each() {
        database.store(&library()).await.unwrap();
        let dialect = if database.is_postgres() { &Standard as &dyn Dialect } else { &Sqlite };
        let calls_qel = |sql: &str| sql.contains("qel_term(") || sql.contains("like(");
        let runnable = cases().iter().filter_map(|case| {
            Some((case, translate(case, dialect).ok().filter(|sql| !calls_qel(sql))?))
        });
        let mut count = 0;
        for (case, sql) in runnable {
            let rows = database.select(&format!("SELECT count(*) FROM ({sql}) AS answer"));
            assert_eq!(rows, [(case.tsv.lines().count() - 1).to_string()], "{}", case.name);
            count += 1;
        }
        assert!(count >= 30, "only {count} ran");
    }
}

#[test]
fn values_and_names_never_reach_the_statements_text() {
    let query =
        query(r#"évil(Xé, "'; --") :- ex:p(Xé, "'; --"), qel:like(Xé, "'; --") . ?- évil(A, B) ."#);
    for dialect in [&Standard as &dyn Dialect, &Sqlite, &Postgres] {
        let (sql, _) = Statement::for_store(&query, dialect).unwrap().bind();
        assert!(sql.is_ascii() && !sql.contains("--"), "{sql}");
    }
}

#[tokio::test]
async fn a_query_too_large_for_one_statement_is_declined_and_many_facts_are_not() {
    let steps: Vec<_> = (0..70).map(|n| format!("ex:p(X{n}, X{})", n + 1)).collect();
    let doubling: String =
        (1..40).map(|n| format!("r{n}(X, Z) :- r{m}(X, Y), r{m}(Y, Z) .", m = n - 1)).collect();
    let facts: String = (0..5000).map(|n| format!("wanted(ex:{n}) .")).collect();
    for database in Database::each() {
        let store = database.store(&quads("<x:7> <x:p> <x:7> .")).await.unwrap();
        for text in [
            format!("?(X0) :- {} .", steps.join(", ")),
            format!("r0(X, Y) :- ex:p(X, Y) . {doubling} ?- r39(X, Y) ."),
        ] {
            assert_eq!(
                store.execute(&query(&text), &Context::default()).await.err().unwrap().kind(),
                ErrorKind::Unsupported
            );
        }
        assert_eq!(ask(&store, &format!("?(X0) :- {} .", steps[..30].join(", "))).await, ["<x:7>"]);
        assert_eq!(
            ask(&store, &format!("{facts} ?(X) :- wanted(X), ex:p(X, _) .")).await,
            ["<x:7>"]
        );
    }
}

#[tokio::test]
async fn negations_too_deep_for_sqlite_are_declined_and_not_failed() {
    let tests = |count, x: &str| (0..count).map(|n| format!("{x} != {n}, ")).collect::<String>();
    let chained = |levels, count| {
        let tests = tests(count, "Y");
        let rule = |n| format!("r{}(X) :- ex:p(X, Y), {tests} not r{n}(X) .", n + 1);
        let rules: String = (0..levels).map(rule).collect();
        format!("r0(X) :- ex:p(X, _) . {rules} ?- r{levels}(X) .")
    };
    let nested = |levels, count| {
        let innermost = format!("ex:p(X, Y), {} ex:p(Y, _)", tests(count, "Y"));
        let body = (0..levels).fold(innermost, |inner, _| format!("ex:p(X, _), not ({inner})"));
        format!("?(X) :- {body} .")
    };
    let database = Database::sqlite();
    let store = database.store(&quads("<x:7> <x:p> <x:7> .")).await.unwrap();
    for text in [chained(4, 8), nested(4, 8)] {
        assert_eq!(ask(&store, &text).await, ["<x:7>"]);
    }
    for text in [chained(100, 8), nested(40, 0), nested(4, 200)] {
        assert_eq!(store.translate(&query(&text)).unwrap_err().kind(), ErrorKind::Unsupported);
    }
}

#[tokio::test]
async fn many_passed_in_rows_are_not_compared_with_every_row_of_a_recursion() {
    // Each such comparison would take 64 million steps.
    const KEYS: usize = 8000;
    let data: String = (0..KEYS).map(|n| format!("<x:{n}> <x:p> <x:group{}> .\n", n % 7)).collect();
    let mut rows = RowBatch::new(1);
    (100..KEYS + 100).for_each(|n| rows.push([EncodedTerm::new(&format!("<x:{n}>"))]));
    let table = Table { variables: vec![Variable::new("X")], rows: rows.into() };
    let inverses = "in(X, Y) :- ex:p(X, Y) . in(X, Y) :- has(Y, X) . has(X, Y) :- in(Y, X) .";
    let mut query = query(&format!("{inverses} ?(X) :- has(_, X) ."));
    query.goal.body.push(Literal::Table(table));
    for database in Database::each() {
        let store = database.store(&quads(&data)).await.unwrap();
        assert_eq!(store.translate(&query).unwrap().text.matches(") IS TRUE").count(), 3);
        assert_eq!(answer(&*store, &query).await.unwrap().len(), KEYS - 100);
    }
}

#[tokio::test]
async fn a_long_chain_asked_from_one_end_is_not_closed_whole() {
    // The whole closure has 200 million rows.
    let chain: String =
        (0..20_000).map(|n| format!("<x:{n}> <x:next> <x:{}> .\n", n + 1)).collect();
    let later = "later(X, Y) :- ex:next(X, Y) . later(X, Z) :- ex:next(X, Y), later(Y, Z) .";
    for database in Database::each() {
        let store = database.store(&quads(&chain)).await.unwrap();
        let count = ask(&store, &format!("{later} ?(count(Y) as N) :- later(ex:0, Y) .")).await;
        assert_eq!(count, ["\"20000\"^^<xsd:integer>"]);
    }
}

#[tokio::test]
async fn sqlite_scans_no_derived_table_once_for_each_row() {
    let database = Database::sqlite();

    let rare = (0..20).map(|n| format!("<x:0> <x:rare{n}> <x:0> .\n"));
    let chain = (0..200).map(|n| format!("<x:{n}> <x:p> <x:{}> .\n", n + 1));
    let store = database.store(&quads(&rare.chain(chain).collect::<String>())).await.unwrap();
    let symmetric = "r(X, Y) :- ex:p(X, Y) . r(X, Y) :- r(Y, X) .";
    let plan = |text: &str| {
        let sql = store.translate(&query(text)).unwrap();
        database.select(&format!("EXPLAIN QUERY PLAN {sql}")).join("\n")
    };

    let outer_join = format!("{symmetric} ?(X, Y) :- ex:p(X, _), r*(X, Y) .");
    assert_eq!(ask(&store, &outer_join).await.len(), 399);
    assert!(plan(&outer_join).contains("USING AUTOMATIC COVERING INDEX"), "{}", plan(&outer_join));

    let negation = format!("{symmetric} ?(X) :- ex:p(X, _), not r(_, X) .");
    assert_eq!(ask(&store, &negation).await, [""; 0]);
    assert!(!plan(&negation).contains("CORRELATED"), "{}", plan(&negation));
}

#[tokio::test]
async fn thirty_rules_through_not_are_each_derived_once() {
    // With a table derived anew for each row, the last rule would take 300^30 steps.
    let rare = (0..3000).map(|n| format!("<x:0> <x:rare{n}> <x:0> .\n"));
    let chain = (0..300).map(|n| format!("<x:{n}> <x:p> <x:{}> .\n", n + 1));
    let data = quads(&rare.chain(chain).collect::<String>());
    for database in Database::each() {
        let store = database.store(&data).await.unwrap();
        for negated in ["r{n}(Y)", "(r{n}(Y), ex:p(Y, _))"] {
            let rule = |n: usize| {
                format!(
                    "r{}(X) :- ex:p(X, Y), not {} .",
                    n + 1,
                    negated.replace("{n}", &n.to_string())
                )
            };
            let rules: String = (0..30).map(rule).collect();
            let query = query(&format!("r0(X) :- ex:p(X, _) . {rules} ?- r30(X) ."));
            let context = Context::default().with_timeout(std::time::Duration::from_secs(60));
            let rows = qel_conformance::rows_of(store.execute(&query, &context).await.unwrap());
            assert_eq!(rows.await.unwrap().len(), 285);
        }
    }
}
