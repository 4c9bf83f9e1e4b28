//! qel's own tables: opening, writing and versions.

use std::sync::Arc;

use futures::{StreamExt, stream};
use qel_backend::{Backend, Change, Context, Error, ErrorKind, SourceConfig, WriteReport};
use qel_conformance::{batch_of, inserting};
use qel_model::oxrdf::{GraphName, Literal, NamedNode, Quad};
use qel_test_servers::Postgres;

use crate::support::{Database, answer, ask, open, quads, query, refusal};

const COUNT: &str = "?(count(S) as N) :- qel:s(S, P, O) .";

/// Enough statements for the path that builds the indexes afterwards.
pub(crate) fn many(numbers: std::ops::Range<u32>) -> Vec<Quad> {
    let statement = |n| {
        let [subject, property] =
            [format!("x:{n}"), "x:p".to_owned()].map(NamedNode::new_unchecked);
        Quad::new(subject, property, Literal::from(n % 100), GraphName::DefaultGraph)
    };
    numbers.map(statement).collect()
}

fn integer(number: u32) -> [String; 1] {
    [format!("\"{number}\"^^<xsd:integer>")]
}

async fn add(store: &Arc<dyn Backend>, data: &[Quad]) -> WriteReport {
    store.write(inserting(data), &Context::default()).await.unwrap()
}

#[tokio::test]
async fn reading_creates_nothing() {
    let database = Database::sqlite();
    let files = || std::fs::read_dir(database.file("")).unwrap().count();
    assert!(
        refusal(open(database.config()).await)
            .ends_with("test.db: there is no such file (`qel load` creates a store)")
    );
    assert_eq!(files(), 0);

    database.store(&many(0..3)).await.unwrap();
    let store = open(database.config()).await.unwrap();
    assert_eq!(ask(&store, COUNT).await, integer(3));
    assert_eq!(files(), 1);
    assert_eq!(
        store.write(inserting(&[]), &Context::default()).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );

    let Some(database) = Database::postgres() else { return };
    assert!(refusal(open(database.config()).await).contains("holds no qel store"));
    assert_eq!(
        database.select("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"),
        ["0"]
    );
}

#[tokio::test]
async fn a_file_that_is_no_database_is_left_alone() {
    let database = Database::sqlite();
    let text = "<x:a> <x:b> <x:c> .\n".repeat(20);
    std::fs::write(database.file("test.db"), &text).unwrap();
    assert!(
        refusal(open(database.config().writable()).await)
            .ends_with("test.db: file is not a database")
    );
    assert_eq!(std::fs::read_to_string(database.file("test.db")).unwrap(), text);
}

#[tokio::test]
async fn a_store_of_version_1_opens_and_a_newer_one_is_refused() {
    for database in Database::each() {
        database.restore_sample();
        let store = database.store(&quads("<x:b> <x:pages> \"90\" <x:g> .")).await.unwrap();
        assert_eq!(
            ask(&store, "?(S, G) :- qel:quad(S, ex:pages, N, G), N > 80 .").await,
            ["<x:a> <x:g>", "<x:b> <x:g>"]
        );
        assert_eq!(
            ask(&store, "?(T) :- ex:by(ex:a, B), ex:name(B, T) .").await,
            ["\"a\\u0000b\"@en"]
        );
        assert_eq!(
            store.describe(&Context::default()).await.unwrap().unwrap().properties["x:pages"]
                .triples,
            2
        );

        database.run("UPDATE qel_store SET version = 2");
        let newer =
            "the store has schema version 2, and this qel knows only version 1: use a newer qel";
        assert_eq!(refusal(open(database.config()).await), newer);
        // A peer that opened the store before the change must not misread it either.
        assert_eq!(answer(&*store, &query(COUNT)).await.unwrap_err().to_string(), newer);
        let logging = store.replicable().unwrap().keep_log(1, &Context::default()).await;
        assert_eq!(logging.unwrap_err().to_string(), newer);
        assert_eq!(
            store.write(inserting(&[]), &Context::default()).await.unwrap_err().to_string(),
            newer
        );
    }
}

#[tokio::test]
async fn what_is_written_today_is_version_1() {
    let data = quads(&format!(
        "<x:a> <x:pages> \"700\"^^<{}integer> <x:g> .\n<x:a> <x:by> _:b0 <x:g> .\n\
         _:b0 <x:name> \"a\\u0000b\"@en <x:g> .",
        qel_model::vocab::XSD
    ));
    for (kept, new) in Database::each().zip(Database::each()) {
        kept.restore_sample();
        kept.run(include_str!("../samples/log-1.sql"));
        let store = new.store(&[]).await.unwrap();
        store.replicable().unwrap().keep_log(1_000_000, &Context::default()).await.unwrap();
        add(&store, &data).await;
        let json = |text: &String| serde_json::from_str::<serde_json::Value>(text).unwrap();
        for documents in
            ["summary FROM qel_store", "state FROM qel_replication", "statements FROM qel_log"]
        {
            let [kept, new] = [&kept, &new].map(|it| it.select(&format!("SELECT {documents}")));
            assert_eq!(json(&new.concat()), json(&kept.concat()), "{documents}");
        }
        for table in ["qel_term", "qel_statement"] {
            let all = format!("SELECT * FROM {table} ORDER BY 1, 2");
            assert_eq!(new.select(&all), kept.select(&all));
        }
    }
}

#[tokio::test]
async fn each_kind_of_term_keeps_its_stored_meaning() {
    let Some(database) = Database::postgres() else { return };
    let meanings = [
        ("1.50", "decimal", "31|1.5|1.5"),
        ("0.5", "float", "32||0.5"),
        ("2e0", "double", "33||2"),
        ("1970-01-01T00:01:00Z", "dateTime", "40|60|"),
        ("1970-01-02", "date", "50|86400|"),
        ("true", "boolean", "60|1|"),
        ("word", "string", "70||"),
        ("12", "string", "71|12|12"),
        ("many", "integer", "80||"),
    ];
    let xsd = qel_model::vocab::XSD;
    let data = meanings.map(|(text, name, _)| format!("<x:s> <x:p> \"{text}\"^^<{xsd}{name}> .\n"));
    database.store(&quads(&data.concat())).await.unwrap();
    let stored = "SELECT kind, trim_scale(exact), approximate FROM qel_term WHERE suffix <> 'iri' ORDER BY id";
    assert_eq!(database.select(stored), meanings.map(|(.., meaning)| meaning));
}

#[tokio::test]
async fn a_full_disk_under_postgres_fails_the_write_and_keeps_the_store() {
    let Some(server) = Postgres::cramped() else { return };
    let url = server.fresh_database();
    let store = open(SourceConfig::new(&url).writable()).await.unwrap();
    // The first load has dropped the indexes when it fails, and the second has not.
    for stored in [0, 10] {
        let too_many = inserting(&many(100..20_000));
        let error = store.write(too_many, &Context::default()).await.unwrap_err();
        assert!(error.to_string().contains("could not extend file"), "{error}");
        assert_eq!(ask(&store, COUNT).await, integer(stored));
        server.sql(&url, "VACUUM qel_term, qel_statement");
        assert_eq!(add(&store, &many(0..stored + 10)).await, WriteReport::counted(10, 0));
    }
}

#[tokio::test]
async fn a_bulk_load_is_atomic_and_idempotent() {
    for database in Database::each() {
        let store = database.store(&[]).await.unwrap();
        // The deletion makes the insertions reach the database before the error does.
        let changes = [
            Ok(Change::Insert(batch_of(&many(0..12_000)))),
            Ok(Change::Delete(batch_of(&many(0..1)))),
            Err(Error::config("bad file")),
        ];
        assert_eq!(
            store
                .write(stream::iter(changes).boxed(), &Context::default())
                .await
                .unwrap_err()
                .to_string(),
            "bad file"
        );
        assert_eq!(ask(&store, COUNT).await, integer(0));

        assert_eq!(add(&store, &many(0..12_000)).await, WriteReport::counted(12_000, 0));
        assert_eq!(add(&store, &many(11_000..13_000)).await, WriteReport::counted(1000, 0));
        assert_eq!(add(&store, &many(0..13_000)).await, WriteReport::counted(0, 0));
        assert_eq!(ask(&store, COUNT).await, integer(13_000));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn writers_that_race_to_create_and_fill_a_store_lose_nothing() {
    for database in Database::each() {
        let writers = (0..4).map(|writer| {
            let config = database.config().writable();
            tokio::spawn(async move {
                add(&open(config).await.unwrap(), &many(writer * 5000..writer * 5000 + 10_000))
                    .await
            })
        });
        let reports = futures::future::try_join_all(writers).await.unwrap();
        assert_eq!(reports.iter().filter_map(|report| report.inserted).sum::<u64>(), 25_000);
        assert_eq!(ask(&open(database.config()).await.unwrap(), COUNT).await, integer(25_000));
    }
}

#[tokio::test]
async fn the_summary_and_the_revision_follow_another_writer() {
    for database in Database::each() {
        let (writer, context) = (database.store(&many(0..2)).await.unwrap(), Context::default());
        let reader = open(database.config()).await.unwrap();
        let properties = async || {
            reader
                .describe(&context)
                .await
                .unwrap()
                .unwrap()
                .properties
                .into_keys()
                .collect::<Vec<_>>()
        };
        let before = reader.freshness(&context).await.unwrap();

        let secret = quads("<x:a> <x:q> \"withdrawn\" .");
        add(&writer, &secret).await;
        assert_eq!(properties().await, ["x:p", "x:q"]);
        assert_ne!(reader.freshness(&context).await.unwrap(), before);

        writer
            .write(stream::iter([Ok(Change::Delete(batch_of(&secret)))]).boxed(), &context)
            .await
            .unwrap();
        assert_eq!(properties().await, ["x:p"]);
        assert_eq!(
            database.select("SELECT count(*) FROM qel_term WHERE text = 'withdrawn'"),
            ["0"]
        );
    }
}

#[tokio::test]
async fn nul_and_long_values_stay_as_they_are() {
    let mut random = fastrand::Rng::with_seed(1);
    let long: String = std::iter::repeat_with(|| random.alphanumeric()).take(200_000).collect();
    let ascending = [
        "a",
        r"a\u0000",
        r"a\u0000b",
        r"a\u0001",
        r"a\u0001\u0001",
        r"a\u0002",
        &format!("b{long}"),
    ]
    .map(|text| format!("\"{text}\""));
    let data: String =
        ascending.iter().enumerate().map(|(n, text)| format!("<x:{n}> <x:p> {text} .\n")).collect();
    for database in Database::each() {
        let store = database.store(&quads(&data)).await.unwrap();
        assert_eq!(ask(&store, "?(T) :- ex:p(_, T) order by T .").await, ascending);
        for (n, text) in ascending.iter().enumerate() {
            assert_eq!(
                ask(&store, &format!("?(S) :- ex:p(S, {text}) .")).await,
                [format!("<x:{n}>")]
            );
        }
        assert_eq!(ask(&store, "?(S) :- ex:p(S, T), qel:like(T, 'a%b') .").await, ["<x:2>"]);
        assert_eq!(add(&store, &quads(&data)).await, WriteReport::counted(0, 0));
    }
}

#[tokio::test]
async fn extreme_numbers_compare_and_sort_as_in_the_engine() {
    let huge = "9".repeat(400);
    let numbers = [
        ("1e308", "double"),
        ("1e-320", "double"),
        ("-0.0", "double"),
        ("NaN", "double"),
        ("-INF", "float"),
        ("NaN", "float"),
        ("0.1", "float"),
        ("3.4e38", "float"),
        ("0.1", "decimal"),
        ("0.1", "double"),
        ("0", "integer"),
        ("16777217", "integer"),
        ("16777216", "float"),
        ("9007199254740993", "integer"),
        ("9007199254740992", "integer"),
        (&huge, "integer"),
        (&huge, "string"),
        (&format!("0.{}1", "0".repeat(60)), "decimal"),
    ];
    let data: String = numbers
        .iter()
        .map(|(text, name)| {
            format!("<x:s> <x:p> \"{text}\"^^<{}{name}> .\n", qel_model::vocab::XSD)
        })
        .collect();
    let data = quads(&data);
    for database in Database::each() {
        let store = database.store(&data).await.unwrap();
        let comparisons = ["<", "=", ">="]
            .map(|operator| format!("?(A, B) :- ex:p(_, A), ex:p(_, B), A {operator} B ."));
        for text in comparisons.iter().map(String::as_str).chain([
            "?(A) :- ex:p(_, A) order by A .",
            "?(A) :- ex:p(_, A), A < '1e-45'^^xsd:float .",
        ]) {
            let query = query(text);
            let rows =
                qel_conformance::rows_of(store.execute(&query, &Context::default()).await.unwrap())
                    .await
                    .unwrap();
            qel_oracle::evaluate(&query, &data)
                .unwrap()
                .check(&rows)
                .unwrap_or_else(|difference| panic!("{text}: {difference}"));
        }
    }
}
