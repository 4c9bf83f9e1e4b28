//! SPARQL's expressions. The kit checks those that a backend takes, and these tests that it takes them.

use std::sync::Arc;

use qel_backend::{Backend, Context};
use qel_conformance::rows_of;
use qel_model::oxrdf::{GraphName, Quad, Term};
use qel_model::{Expression, Literal, Query, Support, vocab};
use spargebra::algebra::GraphPattern;

use crate::support::{Database, answer, open, quads, query};

const TABLE: &str = "CREATE TABLE t (id INT, i BIGINT, n NUMERIC, f DOUBLE PRECISION, b BOOLEAN, d DATE, m TIMESTAMP, s TEXT);
    INSERT INTO t VALUES (1, 9007199254740993, 0.1, 0.1, TRUE, '2003-09-11', '2003-09-11 12:00:00', 'Logic'),
      (2, -2, 0.1000000000000000000001, 2, FALSE, '1999-01-01', '2003-09-12 03:00:00', 'a\nK%'),
      (3, 2, 1e30, -1e300, NULL, '2003-09-12', '2003-09-10 22:00:00', ''), (4, NULL, 2, NULL, NULL, NULL, NULL, '10')";

/// The query `text` with a condition in its goal.
fn filtered(text: &str, condition: &str) -> Query {
    let sparql =
        format!("PREFIX ex: <x:> PREFIX xsd: <{}> SELECT * {{ FILTER ({condition}) }}", vocab::XSD);
    let parsed = spargebra::SparqlParser::new().parse_query(&sparql).unwrap();
    let spargebra::Query::Select { pattern: GraphPattern::Project { inner, .. }, .. } = parsed
    else {
        panic!()
    };
    let GraphPattern::Filter { expr, .. } = *inner else { panic!() };
    let mut query = query(text);
    query.goal.body.push(Literal::Condition(Expression::from_sparql(&expr).unwrap()));
    query
}

/// The engine over `data`, with the database that it was loaded from.
async fn engine(data: &[Quad]) -> (Arc<dyn Backend>, Database) {
    let database = Database::sqlite();
    database.store(data).await.unwrap();
    (open(database.config().with_option("index", "always")).await.unwrap(), database)
}

/// Checks `condition` and its negation against the engine, alone and under a count and a limit.
async fn check_exact(backend: &dyn Backend, engine: &dyn Backend, body: &str, condition: &str) {
    for condition in [condition.to_owned(), format!("!({condition})")] {
        for text in [
            format!("?(S) :- {body} ."),
            format!("?(count(S) as N) :- {body} ."),
            format!("?(S) :- {body} order by desc(S) limit 1 ."),
        ] {
            let (query, case) = (filtered(&text, &condition), format!("{text} with {condition}"));
            let found =
                answer(backend, &query).await.unwrap_or_else(|error| panic!("{case}: {error}"));
            assert_eq!(found, answer(engine, &query).await.unwrap(), "{case}");
        }
    }
}

#[tokio::test]
async fn conditions_on_typed_columns_are_exact() {
    for database in Database::each() {
        database.run(TABLE);
        let columns = ["id", "i", "n", "f", "b", "d", "m", "s"].map(|it| {
            format!(
                "rr:predicateObjectMap [ rr:predicate ex:{it} ; rr:objectMap [ rr:column '{it}' ] ]"
            )
        });
        let mapping = format!(
            "ex:t rr:logicalTable [ rr:tableName 't' ] ; rr:subjectMap [ rr:template 'x:t{{id}}' ] ; {} .",
            columns.join(" ; ")
        );
        let table = database.mapped(&mapping).await.unwrap();
        let triple = |row: Vec<Option<Term>>| {
            let [subject, property, object] = [0, 1, 2].map(|index| row[index].clone().unwrap());
            Quad {
                subject: subject.try_into().unwrap(),
                predicate: property.try_into().unwrap(),
                object,
                graph_name: GraphName::DefaultGraph,
            }
        };
        let all = table.execute(&query("?- qel:s(S, P, O) ."), &Context::default()).await.unwrap();
        let data: Vec<_> = rows_of(all).await.unwrap().into_iter().map(triple).collect();
        let (engine, _file) = engine(&data).await;
        for (column, condition) in [
            ("i", "?V > 9007199254740992 || ?V = -2.0"),
            ("i", "?V IN (2, 'a', ex:t1)"),
            ("i", "?I < ?V"),
            ("i", "?V < 'a' || !BOUND(?V)"),
            ("i", "COALESCE(?V, 0) <= 0"),
            ("n", "?V >= 0.1"),
            ("n", "?V != 2"),
            ("f", "0.1 >= ?V"),
            ("b", "?V"),
            ("b", "?V = false"),
            ("d", "?V < '2003-09-12'^^xsd:date"),
            ("m", "?V >= '2003-09-11T12:00:00'^^xsd:dateTime"),
            ("m", "?V <= '2003-09-11T12:00:00Z'^^xsd:dateTime"),
            ("m", "?V > '2003-09-11T12:00:00Z'^^xsd:dateTime"),
            ("s", "?V < '9' && ?V != ''"),
            ("s", "?V > 5"),
            ("s", "STRLEN(?V) = 4"),
            ("s", "CONTAINS(?V, '%') || STRSTARTS(LCASE(?V), 'lo')"),
            ("s", "REGEX(?V, 'g[h-j]c$') || REGEX(?V, '^a.k', 'is')"),
            ("s", "IF(?I > 2, STR(?S), ?V) = 'x:t3'"),
            ("s", "?S IN (ex:t1, ex:t9) && DATATYPE(?V) = xsd:string"),
        ] {
            check_exact(&*table, &*engine, &format!("ex:id(S, I), ex:{column}*(S, V)"), condition)
                .await;
        }
    }
}

#[tokio::test]
async fn conditions_on_the_store_are_exact_or_lose_no_row() {
    let typed = [
        ("300", "byte"),
        ("+0300", "int"),
        ("300.0", "decimal"),
        ("3e2", "double"),
        ("300", "string"),
        ("7", "integer"),
        ("inf", "double"),
        ("2003-09-11T12:00:00Z", "dateTimeStamp"),
        ("1999-01-01T00:00:00Z", "dateTime"),
        ("1", "boolean"),
    ];
    let typed = typed.map(|(text, name)| format!("\"{text}\"^^<{}{name}>", vocab::XSD));
    let untyped = ["<x:0>", "_:b", "\"Logik\"@de-at", "\"a\\u0000b\"", "\"logic\"@en"];
    let objects = typed.iter().map(String::as_str).chain(untyped).enumerate();
    let data = quads(&objects.map(|(n, it)| format!("<x:{n}> <x:p> {it} .\n")).collect::<String>());
    for database in Database::each() {
        let store = database.store(&data).await.unwrap();
        let (engine, _file) = engine(&data).await;
        for condition in [
            "?S IN (ex:1, ex:3, ex:none)",
            "?S != ?V",
            "isLiteral(?V) && LANG(?V) != 'en'",
            "LANGMATCHES(LANG(?V), 'DE')",
            "STRLEN(?V) = 3 && REGEX(?V, '^a.b$')",
            "CONTAINS(LCASE(STR(?V)), 'logi')",
        ] {
            check_exact(&*store, &*engine, "ex:p(S, V)", condition).await;
        }
        for (condition, operator) in [
            ("?V = 300", "="),
            ("?V = true", "="),
            ("?V > 100", ">"),
            ("!(?V <= 100)", "<="),
            ("?V > '2000-01-01T00:00:00Z'^^xsd:dateTime", ">"),
        ] {
            let query = filtered("?(S) :- ex:p(S, V) .", condition);
            let (found, expected) =
                (answer(&*store, &query).await.unwrap(), answer(&*engine, &query).await.unwrap());
            let support =
                store.capabilities().expression_support(&Expression::keyword(operator, []));
            if support == Some(Support::Exact) {
                assert_eq!(found, expected, "{condition}");
            }
            assert!(expected.iter().all(|row| found.contains(row)), "{condition} gives {found:?}");
            assert!(found.len() <= data.len() / 2, "{condition} gives {found:?}");
        }
    }
}
