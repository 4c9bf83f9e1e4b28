//! PostgreSQL as institutions run it: with roles, schemas and a pooler.

use qel_backend::{Context, SourceConfig};
use qel_conformance::inserting;
use qel_test_servers::{PgBouncer, Postgres};

use crate::store::many;
use crate::support::{Database, ask, open};

const COUNT: &str = "?(count(S) as N) :- ex:p(S, _) .";

#[tokio::test]
async fn a_user_who_does_not_own_the_store_can_make_the_first_large_load() {
    let Some(database) = Database::postgres() else { return };
    database.store(&[]).await.unwrap();
    database.run(
        "CREATE ROLE loader LOGIN PASSWORD 'secret';
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO loader",
    );
    let (_, address) = database.url.split_once('@').unwrap();
    let store = open(SourceConfig::new(format!("postgres://loader:secret@{address}")).writable());
    let store = store.await.unwrap();
    store.write(inserting(&many(0..12_000)), &Context::default()).await.unwrap();
    assert_eq!(ask(&store, COUNT).await, ["\"12000\"^^<xsd:integer>"]);
}

#[tokio::test]
async fn a_store_is_written_in_the_first_schema_of_the_search_path() {
    let Some(database) = Database::postgres() else { return };
    let context = Context::default();
    let shared = database.store(&many(0..1)).await.unwrap();
    shared.replicable().unwrap().keep_log(100, &context).await.unwrap();
    database.run("CREATE SCHEMA mine; CREATE SCHEMA qel");
    let in_public =
        "SELECT (SELECT count(*) FROM public.qel_statement), (SELECT count(*) FROM public.qel_log)";

    let config = SourceConfig::new(format!("{}?options=-csearch_path%3Dmine,public", database.url));
    assert_eq!(ask(&open(config.clone()).await.unwrap(), COUNT).await, ["\"1\"^^<xsd:integer>"]);
    let mine = qel_backend_sql::open(&config.writable(), &context).await.unwrap();
    assert!(context.notices()[0].to_string().contains("hides the one in `public`"));
    mine.write(inserting(&many(1..4)), &context).await.unwrap();
    assert_eq!(database.select("SELECT count(*) FROM mine.qel_statement"), ["3"]);
    assert_eq!(database.select(in_public), ["1|0"]);

    // The schema `qel` comes first in this user's default path, which asks for nothing.
    database.store(&many(4..5)).await.unwrap();
    assert_eq!(database.select(in_public), ["2|1"]);
}

#[tokio::test]
async fn pgbouncer_in_transaction_mode_is_left_with_nothing_of_ours() {
    let Some(mut database) = Database::postgres() else { return };
    let Some(bouncer) = Postgres::shared().and_then(PgBouncer::start) else { return };
    database.run("CREATE TYPE mood AS ENUM ('glad'); CREATE TABLE t (v mood, w CHAR(2)); INSERT INTO t VALUES ('glad', 'a')");
    database.url = bouncer.url(&database.url);
    let mapping = "ex:m rr:logicalTable [ rr:tableName 't' ] ; rr:subject ex:s ;
                   rr:predicateObjectMap [ rr:predicate ex:v ; rr:objectMap [ rr:column 'v' ], [ rr:column 'w' ] ] .";
    let mut open_sources = Vec::new();
    for (round, count) in [(0, 12_000), (1, 24_000)] {
        let store = database.store(&many(round * 12_000..count)).await.unwrap();
        assert_eq!(ask(&store, COUNT).await, [format!("\"{count}\"^^<xsd:integer>")]);
        let mapped = database.mapped(mapping).await.unwrap();
        assert_eq!(ask(&mapped, "?(V) :- ex:v(_, V) .").await, ["\"a \"", "\"glad\""]);
        open_sources.extend([store, mapped]);
    }
    let left = "SELECT name FROM pg_prepared_statements UNION ALL SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'";
    assert_eq!(database.select(left), [""; 0]);
}

#[tokio::test]
async fn columns_of_different_collations_are_joined_united_and_found_by_their_indexes() {
    let Some(database) = Database::postgres() else { return };
    database.run(
        r#"CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
           CREATE DOMAIN code AS VARCHAR(9) COLLATE "POSIX";
           CREATE TABLE a (k TEXT COLLATE "C" PRIMARY KEY); CREATE TABLE b (k code PRIMARY KEY);
           CREATE TABLE c (k TEXT COLLATE nocase PRIMARY KEY); CREATE TABLE d (k CHAR(1) COLLATE "en-x-icu");
           INSERT INTO a SELECT CAST(n AS TEXT) FROM generate_series(10, 5000) AS n UNION SELECT '1';
           INSERT INTO b SELECT * FROM a; INSERT INTO c SELECT * FROM a;
           INSERT INTO a VALUES ('x'); INSERT INTO b VALUES ('x'); INSERT INTO c VALUES ('X');
           INSERT INTO d VALUES ('x'), ('1'); ANALYZE"#,
    );
    let map = |table: &str| {
        format!(
            "ex:{table} rr:logicalTable [ rr:tableName '{table}' ] ; rr:subjectMap [ rr:template 'x:k/{{k}}' ] ;
               rr:predicateObjectMap [ rr:predicate ex:{table}, ex:any ; rr:objectMap [ rr:column 'k' ] ] ."
        )
    };
    let link = "ex:d rr:predicateObjectMap [ rr:predicate ex:link ;
                  rr:objectMap [ rr:parentTriplesMap ex:a ; rr:joinCondition [ rr:child 'k' ; rr:parent 'k' ] ] ] .";
    let tables = database.mapped(&(["a", "b", "c", "d"].map(map).concat() + link)).await.unwrap();
    for (text, expected) in [
        ("?(V) :- ex:a(S, V), ex:b(S, _), ex:d(S, _) .", &["\"1\"", "\"x\""][..]),
        ("?(V) :- ex:a(_, V), ex:c(_, V), ex:d(_, V) .", &["\"1\""]),
        ("?(V) :- ex:any(_, V), V > 'A' order by V .", &["\"X\"", "\"x\""]),
        ("?(V) :- ex:d(S, V), not ex:c(S, _) .", &["\"x\""]),
        ("?(V) :- ex:d(_, V), ex:b(_, W), V = W .", &["\"1\"", "\"x\""]),
        ("?(O) :- ex:link(_, O) .", &["<x:k/1>", "<x:k/x>"]),
    ] {
        assert_eq!(ask(&tables, text).await, expected, "{text}");
    }
    let lookup = crate::support::query("?() :- ex:a(<x:k/77>, V), ex:b(_, V), ex:c(_, V) .");
    let plan =
        database.select(&format!("EXPLAIN {}", tables.translate(&lookup).unwrap())).join("\n");
    assert!(!plan.contains("Seq Scan") && plan.matches("Index Cond").count() == 3, "{plan}");
}
