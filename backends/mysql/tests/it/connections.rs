//! Stopping work, TLS, and what goes wrong on the way to a database.

use std::time::Duration;

use qel_backend::{Context, ErrorKind, SourceConfig};
use qel_conformance::rows_of;

use crate::support::{Database, ask, open, query};

const NUMBERS: &str =
    "CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t SELECT seq FROM seq_1_to_1000";
/// It would run for days.
const ENDLESS: &str = "?(count(A) as N) :- t:id(A, _), t:id(B, _), t:id(C, _), t:id(D, _) .";

/// Waits until `count` of qel's statements run, and gives their connections' numbers.
async fn until_running(database: &Database, count: usize) -> String {
    let running = "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'WITH%' ";
    for _ in 0..300 {
        let ids = database.run(running);
        if ids.lines().count() == count {
            return ids;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("there were never {count} statements");
}

#[tokio::test]
async fn a_dropped_stream_a_deadline_and_an_administrator_stop_a_query() {
    let Some(database) = Database::new(NUMBERS) else { return };
    let table = database.drafted().await;
    let start = async |context| table.execute(&query(ENDLESS), &context).await;

    let rows = start(Context::default()).await.unwrap();
    until_running(&database, 1).await;
    drop(rows);
    until_running(&database, 0).await;

    let outcome = async {
        rows_of(start(Context::default().with_timeout(Duration::from_millis(300))).await?).await
    };
    assert_eq!(outcome.await.unwrap_err().kind(), ErrorKind::Timeout);
    until_running(&database, 0).await;

    for (what, kind) in [("QUERY", ErrorKind::Failed), ("CONNECTION", ErrorKind::Unavailable)] {
        let rows = start(Context::default()).await.unwrap();
        database.run(&format!("KILL {what} {}", until_running(&database, 1).await));
        assert_eq!(rows_of(rows).await.unwrap_err().kind(), kind);
        until_running(&database, 0).await;
    }
    assert_eq!(ask(&table, "?(S) :- t:id(S, 7) .").await, ["<x:t/7>"]);
}

#[tokio::test]
async fn an_idle_connection_that_has_died_is_replaced() {
    let Some(database) = Database::new(NUMBERS) else { return };
    let table = database.drafted().await;
    let idle =
        "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND command = 'Sleep'";
    for id in database.run(idle).lines() {
        database.run(&format!("DELIMITER //\nBEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR 1094 BEGIN END; KILL {id}; END //"));
    }
    assert_eq!(ask(&table, "?(S) :- t:id(S, 7) .").await, ["<x:t/7>"]);
}

#[tokio::test]
async fn a_mappings_query_cannot_write() {
    let script = "CREATE TABLE t (v INT) ENGINE = MyISAM;\nDELIMITER //\n\
                  CREATE FUNCTION note() RETURNS INT BEGIN INSERT INTO t VALUES (1); RETURN 1; END //";
    let Some(database) = Database::new(script) else { return };
    let mapping = "ex:m rr:logicalTable [ rr:sqlQuery 'SELECT note() AS v' ] ; rr:subjectMap [ rr:template 'x:{v}' ; rr:class ex:C ] .";
    let outcome = async {
        crate::support::rows(&database.mapped(mapping).await?, &query("?- qel:s(S, P, O) .")).await
    };
    assert_eq!(outcome.await.unwrap_err().kind(), ErrorKind::Denied);
    assert_eq!(database.run("SELECT count(*) FROM t"), "0\n");
}

#[tokio::test]
async fn tls_and_sockets_follow_the_options() {
    let Some(database) = Database::new(
        "CREATE VIEW facts AS SELECT 'urn:me' AS s, 'urn:tls' AS p, IF(variable_value = '', 'no', 'yes') AS o
         FROM information_schema.session_status WHERE variable_name = 'ssl_cipher'",
    ) else {
        return;
    };
    let (root, socket) = (database.server.root_certificate(), database.server.socket());
    for (options, expected) in [
        (String::new(), Ok("\"yes\"")),
        ("ssl-mode=disabled".to_owned(), Ok("\"no\"")),
        ("ssl-mode=REQUIRED".to_owned(), Ok("\"yes\"")),
        (format!("ssl-ca={}", root.display()), Ok("\"yes\"")),
        (format!("socket={}&ssl-mode=required", socket.display()), Ok("\"no\"")),
        ("ssl-mode=verify-identity".to_owned(), Err("UnknownIssuer")),
        ("ssl-ca=missing.pem".to_owned(), Err("option `ssl-ca`: cannot read missing.pem")),
        ("sslmode=required".to_owned(), Err("did you mean `ssl-mode`?")),
    ] {
        let opened =
            open(SourceConfig::new(format!("{}?table=facts&{options}", database.url))).await;
        match expected {
            Ok(encrypted) => assert_eq!(
                ask(&opened.unwrap(), "?(T) :- qel:s(_, _, T) .").await,
                [encrypted],
                "{options}"
            ),
            Err(cause) => {
                let message = opened.err().unwrap().to_string();
                assert!(message.contains(cause), "{options}: {message}");
            }
        }
    }
}

#[tokio::test]
async fn errors_name_their_cause_and_never_the_password() {
    let Some(database) = Database::new("CREATE TABLE t (s TEXT, p TEXT, o TEXT)") else { return };
    let (url, password) = (&database.url, database.server.password());
    let wrong = format!("{}?table=t", url.replace(password, "wrong%3Fone"));
    for (url, kind, cause) in [
        (url.clone(), ErrorKind::Config, "give the option `mapping`"),
        (format!("{url}?table=u"), ErrorKind::Failed, "u' doesn't exist"),
        (format!("{url}x?table=t"), ErrorKind::Unavailable, "Unknown database"),
        (
            url.rsplit_once('/').unwrap().0.to_owned(),
            ErrorKind::Config,
            "mysql://USER@HOST/DATABASE",
        ),
        (wrong.clone(), ErrorKind::Denied, "Access denied"),
    ] {
        let error = open(SourceConfig::new(url)).await.err().unwrap();
        let message = error.to_string();
        assert!(error.kind() == kind && message.contains(cause), "{:?}: {message}", error.kind());
        assert!(!message.contains(password) && !message.contains("wrong"), "{message}");
    }
    assert!(open(SourceConfig::new(wrong).with_option("password", password)).await.is_ok());
}
