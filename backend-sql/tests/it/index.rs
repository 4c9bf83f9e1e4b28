//! The index of a SQLite store.

use std::sync::Arc;
use std::time::Duration;

use qel_backend::{Backend, Budget, Context, SourceConfig};
use qel_conformance::{inserting, rows_of};
use qel_model::{Level, Limit, Limits};

use crate::store::many;
use crate::support::{Database, ask, open, quads, query};

const SUBJECTS: &str = "?(S) :- ex:p(S, _) .";
/// SQL has no counterpart of a rule with two recursive calls.
const NONLINEAR: &str =
    "r(X, Y) :- ex:p(X, Y) . r(X, Z) :- r(X, Y), r(Y, Z) . ?(Z) :- r(ex:a, Z) .";

fn language(store: &Arc<dyn Backend>) -> &'static str {
    store.translate(&query(SUBJECTS)).unwrap().language
}

fn always(database: &Database) -> SourceConfig {
    database.config().with_option("index", "always")
}

#[tokio::test]
async fn a_lookup_runs_as_sql_and_further_ones_load_the_index() {
    let database = Database::sqlite();
    database.store(&many(0..1)).await.unwrap();
    let store = open(database.config()).await.unwrap();
    assert_eq!(language(&store), "sqlite");
    let until_loaded = async {
        while language(&store) != "qel" {
            assert_eq!(ask(&store, SUBJECTS).await, ["<x:0>"]);
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), until_loaded).await.unwrap();
    assert_eq!(ask(&store, SUBJECTS).await, ["<x:0>"]);
    assert!(store.resident(&Context::default()).is_some());
    assert_eq!(std::fs::read_dir(database.file("")).unwrap().count(), 1);
}

#[tokio::test]
async fn the_index_takes_over_a_query_that_sql_would_not_finish() {
    let database = Database::sqlite();
    database.store(&many(0..1000)).await.unwrap();
    let store = open(database.config()).await.unwrap();
    // SQLite tries all 10^12 combinations. The engine drops each variable when it is done with it.
    let product = query("?(O) :- ex:p(_, O), ex:p(_, _), ex:p(_, _), ex:p(_, _) .");
    assert_eq!(store.translate(&product).unwrap().language, "sqlite");
    let context = Context::default().with_timeout(Duration::from_secs(60));
    assert_eq!(rows_of(store.execute(&product, &context).await.unwrap()).await.unwrap().len(), 100);
}

#[tokio::test]
async fn no_write_by_anyone_leaves_a_stale_answer() {
    let database = Database::sqlite();
    let writer = database.store(&many(0..4)).await.unwrap();
    let (file, backup) = (database.file("test.db"), database.file("backup.db"));
    std::fs::copy(&file, &backup).unwrap();
    let store = open(always(&database)).await.unwrap();
    let count = async || {
        let (context, query) = (Context::default(), query(SUBJECTS));
        let at_once = store.resident(&context).and_then(|it| it.answer_if_brief(&query, &context));
        let count = ask(&store, SUBJECTS).await.len();
        assert!(at_once.is_none_or(|rows| rows.len() == count));
        count
    };
    let remove_one =
        "DELETE FROM qel_statement WHERE subject = (SELECT max(subject) FROM qel_statement)";
    assert_eq!(count().await, 4);

    writer.write(inserting(&many(4..6)), &Context::default()).await.unwrap();
    assert_eq!(count().await, 6, "another peer");

    database.run(remove_one);
    assert_eq!(count().await, 5, "another program, which leaves the revision as it is");

    let other = rusqlite::Connection::open(&file).unwrap();
    for left in [4, 3] {
        other.execute_batch(&format!("BEGIN; {remove_one}")).unwrap();
        assert_eq!(count().await, left + 1, "a write that is not committed");
        other.execute_batch("COMMIT").unwrap();
        assert_eq!(count().await, left, "a write that stays in the log");
    }
    other.execute_batch(&format!("PRAGMA journal_mode = DELETE; {remove_one}")).unwrap();
    assert_eq!(count().await, 2, "a write without a log");
    drop(other);

    let modified = file.metadata().unwrap().modified().unwrap();
    std::fs::copy(&backup, &file).unwrap();
    std::fs::File::options().write(true).open(&file).unwrap().set_modified(modified).unwrap();
    assert_eq!(count().await, 4, "a backup that is copied over the file, with the same time");

    database.run("UPDATE qel_store SET version = 2");
    let error = crate::support::answer(&*store, &query(SUBJECTS)).await.unwrap_err();
    assert!(error.to_string().contains("schema version 2"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_write_is_seen_by_the_next_query_while_loads_race_with_them() {
    let database = Database::sqlite();
    let store = open(database.config().writable()).await.unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for size in 1..=40 {
        store.write(inserting(&many(size - 1..size)), &Context::default()).await.unwrap();
        for _ in 0..3 {
            assert_eq!(ask(&store, SUBJECTS).await.len(), size as usize);
            tokio::time::sleep(Duration::from_millis(random.u64(0..25))).await;
        }
    }
}

#[tokio::test]
async fn the_cache_file_serves_until_the_database_changes_or_it_is_damaged() {
    let database = Database::sqlite();
    database.store(&many(0..20_000)).await.unwrap();
    let mut config = always(&database);
    config.state_dir = Some(database.file("state"));
    let restart = async || {
        let (store, context) = (open(config.clone()).await.unwrap(), Context::default());
        let rows = store.execute(&query("?(S) :- ex:p(S, 7) ."), &context).await.unwrap();
        (rows_of(rows).await.unwrap().len(), format!("{:?}", context.notices()))
    };
    assert_eq!(restart().await, (200, "[]".to_owned()));
    let mut files = std::fs::read_dir(database.file("state/sqlite-indexes")).unwrap();
    let cache = files.next().unwrap().unwrap().path();
    let written = || cache.metadata().unwrap().modified().unwrap();
    let first = written();
    assert_eq!((restart().await.0, written()), (200, first));

    database.run(
        "DELETE FROM qel_statement WHERE subject = (SELECT id FROM qel_term WHERE text = 'x:7')",
    );
    assert_eq!(restart().await, (199, "[]".to_owned()));

    let bytes = std::fs::read(&cache).unwrap();
    std::fs::write(&cache, &bytes[..bytes.len() / 2]).unwrap();
    let (rows, warnings) = restart().await;
    assert!(rows == 199 && warnings.contains("was made anew"), "{rows} {warnings}");
}

#[tokio::test]
async fn what_sql_cannot_express_takes_the_index_unless_the_store_is_too_large() {
    let database = Database::sqlite();
    database.store(&quads("<x:a> <x:p> <x:b> .\n<x:b> <x:p> <x:c> .")).await.unwrap();
    assert_eq!(ask(&open(database.config()).await.unwrap(), NONLINEAR).await, ["<x:b>", "<x:c>"]);

    let budget = Budget::new(Limits::default().with(Limit::Memory, 1000));
    let context = Context::default().with_budget(&budget);
    let store = qel_backend_sql::open(&database.config(), &context).await.unwrap();
    assert_eq!(store.capabilities().level, Level::LinearRecursive);
    assert_eq!(ask(&store, SUBJECTS).await, ["<x:a>", "<x:b>"]);
}

#[tokio::test]
async fn a_query_that_passes_the_memory_limit_in_the_engine_runs_as_sql() {
    let database = Database::sqlite();
    database.store(&many(0..300)).await.unwrap();
    let store = open(always(&database)).await.unwrap();
    let budget = Budget::new(Limits::default().with(Limit::Memory, 10_000));
    let pairs = query("?(A, B) :- ex:p(A, _), ex:p(B, _) order by B, A .");
    let rows = store.execute(&pairs, &Context::default().with_budget(&budget)).await.unwrap();
    assert_eq!(rows_of(rows).await.unwrap().len(), 90_000);
}
