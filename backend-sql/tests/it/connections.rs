//! Stopping work, TLS, and what goes wrong on the way to a database.

use std::time::Duration;

use futures::StreamExt;
use qel_backend::{Context, ErrorKind, SourceConfig};
use qel_conformance::{inserting, rows_of};
use qel_test_servers::Postgres;

use crate::store::many;
use crate::support::{Database, ask, open, query, refusal};

/// It would run for days.
const ENDLESS: &str = "?(count(A) as N) :- ex:p(A, _), ex:p(B, _), ex:p(C, _), ex:p(D, _) .";

async fn until_running(database: &Database, statements: &str) {
    let running = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND state = 'active' AND query LIKE 'WITH%' AND backend_type = 'client backend'";
    let wait = async {
        while database.select(running) != [statements] {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), wait).await.unwrap();
}

#[tokio::test]
async fn a_deadline_and_a_dropped_stream_stop_the_server() {
    let Some(database) = Database::postgres() else { return };
    database.store(&many(0..1000)).await.unwrap();
    let store = open(database.config().with_option("pool-size", 1)).await.unwrap();

    let rows = store.execute(&query(ENDLESS), &Context::default()).await.unwrap();
    until_running(&database, "1").await;
    drop(rows);
    until_running(&database, "0").await;

    let context = Context::default().with_timeout(Duration::from_millis(300));
    let outcome = async { rows_of(store.execute(&query(ENDLESS), &context).await?).await }.await;
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Timeout);
    until_running(&database, "0").await;
    assert_eq!(ask(&store, "?() :- ex:p(ex:7, 7) .").await, [""]);
}

#[tokio::test]
async fn an_administrators_cancel_is_not_a_timeout_and_the_servers_own_limit_is() {
    let Some(database) = Database::postgres() else { return };
    let store = database.store(&many(0..1000)).await.unwrap();
    let context = Context::default().with_timeout(Duration::from_secs(600));
    let rows = store.execute(&query(ENDLESS), &context).await.unwrap();
    until_running(&database, "1").await;
    database.select("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'qel'");
    let error = rows_of(rows).await.unwrap_err();
    assert_eq!((error.kind(), error.retry_delay()), (ErrorKind::Failed, None));
    assert!(error.to_string().starts_with("the query was cancelled on the server"), "{error}");

    let url = format!("{}?options=-cstatement_timeout%3D1500", database.url);
    let rows = open(SourceConfig::new(url)).await.unwrap().execute(&query(ENDLESS), &context).await;
    assert_eq!(rows_of(rows.unwrap()).await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test]
async fn a_deadline_does_not_lift_the_administrators_own_limit() {
    let Some(database) = Database::postgres() else { return };
    database.run("CREATE VIEW statements AS SELECT 'urn:me' AS subject, 'urn:limit' AS predicate, current_setting('statement_timeout') AS object");
    let url = format!("{}?options=-cstatement_timeout%3D5min", database.url);
    let table = open(SourceConfig::new(url)).await.unwrap();
    for (minutes, is_kept) in [(60, true), (4, false)] {
        let context = Context::default().with_timeout(Duration::from_secs(minutes * 60));
        let rows = table.execute(&query("?() :- qel:s(_, _, '5min') ."), &context).await.unwrap();
        assert_eq!(rows_of(rows).await.unwrap().len(), usize::from(is_kept));
    }
}

#[tokio::test]
async fn a_write_can_read_through_a_pool_of_one() {
    let Some(database) = Database::postgres() else { return };
    let store = open(database.config().writable().with_option("pool-size", 1)).await.unwrap();
    let reader = store.clone();
    let changes = futures::stream::once(async move {
        assert!(ask(&reader, "?(S) :- ex:p(S, _) .").await.is_empty());
        inserting(&many(0..1))
    });
    let report = store.write(changes.flatten().boxed(), &Context::default()).await.unwrap();
    assert_eq!(report.inserted, Some(1));
}

#[tokio::test]
async fn cancelling_stops_sqlite() {
    let database = Database::sqlite();
    let store = database.store(&many(0..1000)).await.unwrap();
    let context = Context::default();
    let mut rows = store.execute(&query(ENDLESS), &context).await.unwrap();
    // The log is there for as long as a connection is.
    let until_connected = async |connected| {
        while database.file("test.db-wal").exists() != connected {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), until_connected(true)).await.unwrap();
    context.cancel();
    assert_eq!(rows.next().await.unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    tokio::time::timeout(Duration::from_secs(60), until_connected(false)).await.unwrap();
}

#[tokio::test]
async fn a_writer_holds_up_writers_until_their_deadline_and_readers_not_at_all() {
    for database in Database::each() {
        let store = database.store(&many(0..1)).await.unwrap();
        let (started, has_started) = tokio::sync::oneshot::channel();
        let endless = futures::stream::once(async move {
            started.send(()).unwrap();
            std::future::pending().await
        });
        let first = tokio::spawn({
            let store = store.clone();
            async move { store.write(endless.boxed(), &Context::default()).await }
        });
        has_started.await.unwrap();
        let short_deadline = Context::default().with_timeout(Duration::from_millis(200));
        assert_eq!(
            store.write(inserting(&many(1..2)), &short_deadline).await.unwrap_err().kind(),
            ErrorKind::Timeout
        );
        assert_eq!(ask(&store, "?(S) :- ex:p(S, _) .").await, ["<x:0>"]);
        first.abort();
        assert_eq!(
            store.write(inserting(&many(1..2)), &Context::default()).await.unwrap().inserted,
            Some(1)
        );
    }
}

#[tokio::test]
async fn a_connection_that_breaks_in_mid_answer_is_an_error() {
    let Some(database) = Database::postgres() else { return };
    let store = database.store(&many(0..1000)).await.unwrap();
    let mut rows = store
        .execute(&query("?(A, B) :- ex:p(A, _), ex:p(B, _) ."), &Context::default())
        .await
        .unwrap();
    rows.next().await.unwrap().unwrap();
    database.select("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'qel'");
    assert_eq!(rows_of(rows).await.unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(ask(&store, "?() :- ex:p(ex:7, 7) .").await, [""]);
}

#[tokio::test]
async fn sslmode_means_what_it_does_in_libpq() {
    let (Some(server), Some(database)) = (Postgres::shared(), Database::postgres()) else { return };
    database.run("CREATE VIEW statements AS SELECT 'urn:me' AS subject, 'urn:tls' AS predicate, CAST(ssl AS TEXT) AS object FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
    let root = server.root_certificate().display().to_string();
    let from_windows = tempfile::NamedTempFile::new().unwrap();
    let pem = std::fs::read_to_string(&root).unwrap();
    std::fs::write(&from_windows, format!("\u{feff}{}", pem.replace('\n', "\r\n"))).unwrap();
    let resaved = from_windows.path().display();
    // The address stays the same, and the certificate is checked against another name.
    let misnamed =
        format!("{}?hostaddr=127.0.0.1&", database.url.replace("127.0.0.1", "elsewhere.invalid"));
    let named = format!("{}?", database.url);
    for (url, options, expected) in [
        (&named, "sslmode=disable".to_owned(), Ok("false")),
        (&named, String::new(), Ok("true")),
        (&named, "sslmode=require".to_owned(), Ok("true")),
        (&named, format!("sslmode=verify-full&sslrootcert={root}"), Ok("true")),
        (&named, format!("sslmode=verify-full&sslrootcert={resaved}"), Ok("true")),
        (&misnamed, format!("sslmode=verify-ca&sslrootcert={root}"), Ok("true")),
        (&misnamed, format!("sslmode=verify-full&sslrootcert={root}"), Err("not valid for name")),
        (&named, "sslmode=verify-full".to_owned(), Err("UnknownIssuer")),
        (&named, "sslmode=require&sslrootcert=system".to_owned(), Err("UnknownIssuer")),
        (
            &named,
            "sslrootcert=missing.pem".to_owned(),
            Err("option `sslrootcert`: cannot read missing.pem"),
        ),
        (&named, "sslmode=verify_full".to_owned(), Err("did you mean `verify-full`?")),
    ] {
        let opened = open(SourceConfig::new(format!("{url}{options}"))).await;
        match expected {
            Ok(encrypted) => assert_eq!(
                ask(&opened.unwrap(), "?(T) :- qel:s(_, _, T) .").await,
                [format!("\"{encrypted}\"")],
                "{options}"
            ),
            Err(cause) => {
                let message = refusal(opened);
                assert!(message.contains(cause), "{options}: {message}");
            }
        }
    }
}

#[tokio::test]
async fn a_password_may_be_an_option_and_stays_out_of_errors() {
    let (Some(server), Some(database)) = (Postgres::shared(), Database::postgres()) else { return };
    assert!(!refusal(open(database.config()).await).contains(server.password()));
    let wrong = SourceConfig::new(database.url.replace(server.password(), "wrong?one")).writable();
    let error = open(wrong.clone()).await.err().unwrap();
    assert_eq!((error.kind(), error.to_string().contains("wrong?one")), (ErrorKind::Denied, false));
    assert!(open(wrong.with_option("password", server.password())).await.is_ok());
}

#[tokio::test]
async fn bad_options_are_named() {
    for (url, expected) in [
        ("sqlite:", "a SQLite source needs a file, as in `sqlite:library.db`"),
        ("sqlite:a.db?maping=m.ttl", "did you mean `mapping`?"),
        ("sqlite:a.db?sslmode=require", "option `sslmode`: only PostgreSQL takes it"),
        ("sqlite:a.db?table=t&mapping=m.ttl", "a source has a `table` or a `mapping`, not both"),
        ("sqlite:a.db?columns=s,p,o", "option `columns`: it needs the option `table`"),
    ] {
        let message = refusal(open(SourceConfig::new(url)).await);
        assert!(message.ends_with(expected), "{url}: {message}");
    }
}
