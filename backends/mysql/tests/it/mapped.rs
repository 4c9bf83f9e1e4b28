//! Types, collations and the server's own limits.

use qel_backend::model::oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad};

use crate::support::{Database, ask, query, quote, rows};

#[tokio::test]
async fn a_draft_follows_the_keys() {
    let Some(database) = Database::new(
        "CREATE TABLE author (id BIGINT UNSIGNED PRIMARY KEY, name TEXT, mail VARCHAR(99) UNIQUE);
         CREATE TABLE `Book {1}` (shelf VARCHAR(9), `or``der` INT, author BIGINT UNSIGNED REFERENCES author (id), PRIMARY KEY (shelf, `or``der`));
         CREATE TABLE review (stars INT, critic VARCHAR(99) REFERENCES author (mail));
         INSERT INTO author VALUES (18446744073709551615, 'Ana', 'ana@example.org');
         INSERT INTO `Book {1}` VALUES ('A/é 1\u{e000}', 5, 18446744073709551615), ('B', 5, NULL);
         INSERT INTO review VALUES (4, 'ANA@example.org'), (3, NULL)",
    ) else {
        return;
    };
    let library = database.drafted().await;
    let books = "?(B, N) :- rdf:type(B, <x:Book%20%7B1%7D>), <x:Book%20%7B1%7D#ref-author>*(B, A), <x:author#name>*(A, N) .";
    assert_eq!(
        ask(&library, books).await,
        ["<x:Book%20%7B1%7D/A%2Fé%201%EE%80%80/5> \"Ana\"", "<x:Book%20%7B1%7D/B/5> null"]
    );
    assert_eq!(
        ask(&library, "?(N) :- <x:author#name>(<x:author/18446744073709551615>, N) .").await,
        ["\"Ana\""]
    );
    assert_eq!(
        ask(&library, "?(S, A) :- <x:review#stars>(R, S), <x:review#ref-critic>*(R, A) .").await,
        ["\"3\"^^<xsd:integer> null", "\"4\"^^<xsd:integer> <x:author/18446744073709551615>"]
    );
}

#[tokio::test]
async fn a_wide_mapping_answers_one_pattern_and_declines_what_would_exhaust_the_server() {
    let columns: Vec<_> = (0..600).map(|n| format!("c{n} INT DEFAULT 1")).collect();
    let script = format!(
        "CREATE TABLE t (id INT PRIMARY KEY, {}); INSERT INTO t (id) VALUES (1)",
        columns.join(", ")
    );
    let Some(database) = Database::new(&script) else { return };
    let table = database.drafted().await;
    assert_eq!(ask(&table, "?- qel:s(S, P, O) .").await.len(), 602);
    let declined = table.translate(&query("?- qel:s(S, P, O), qel:s(S, Q, V) ."));
    assert_eq!(declined.unwrap_err().kind(), qel_backend::ErrorKind::Unsupported);
}

#[tokio::test]
async fn names_keep_their_case_with_backticks_and_without() {
    let Some(database) =
        Database::new("CREATE TABLE Users (firstName TEXT); INSERT INTO Users VALUES ('Ana')")
    else {
        return;
    };
    for (table, column) in
        [("Users", "firstName"), ("`Users`", "`firstName`"), ("\"Users\"", "\"firstName\"")]
    {
        let mapping = format!("ex:m rr:logicalTable [ rr:tableName '{table}' ] ; rr:subject ex:s ;
               rr:predicateObjectMap [ rr:predicate ex:v ; rr:objectMap [ rr:column '{column}' ] ] .");
        assert_eq!(
            ask(&database.mapped(&mapping).await.unwrap(), "?(V) :- ex:v(_, V) .").await,
            ["\"Ana\""]
        );
    }
}

#[tokio::test]
async fn each_type_has_its_natural_literal_and_is_found_by_it() {
    let Some(database) = Database::new("") else { return };
    let wide = format!("1{}.5", "0".repeat(50));
    for (sql_type, value, literal) in [
        ("SMALLINT", "-5", "\"-5\"^^<xsd:integer>"),
        ("INT(5) ZEROFILL", "5", "\"5\"^^<xsd:integer>"),
        ("YEAR", "2003", "\"2003\"^^<xsd:integer>"),
        ("BIT(9)", "b'101'", "\"5\"^^<xsd:integer>"),
        ("BIT", "b'1'", "\"true\"^^<xsd:boolean>"),
        ("BOOLEAN", "FALSE", "\"false\"^^<xsd:boolean>"),
        ("BOOLEAN", "2", "\"2\"^^<xsd:integer>"),
        ("DECIMAL(9, 3)", "12.5", "\"12.5\"^^<xsd:decimal>"),
        ("DECIMAL(9, 0)", "100", "\"100\"^^<xsd:decimal>"),
        ("DECIMAL(60, 2)", &wide, &format!("\"{wide}\"^^<xsd:decimal>")),
        ("FLOAT", "70.22", "\"7.022E1\"^^<xsd:double>"),
        ("DOUBLE(9, 4)", "-0.001", "\"-1.0E-3\"^^<xsd:double>"),
        ("DOUBLE", "1.2345678901234567e100", "\"1.2345678901234567E100\"^^<xsd:double>"),
        ("DOUBLE", "1.5e-20", "\"1.5E-20\"^^<xsd:double>"),
        ("DOUBLE", "1200", "\"1.2E3\"^^<xsd:double>"),
        ("DOUBLE", "0", "\"0.0E0\"^^<xsd:double>"),
        ("DATE", "'2003-09-11'", "\"2003-09-11\"^^<xsd:date>"),
        ("DATE", "'0000-00-00'", "\"0000-00-00\"^^<xsd:date>"),
        ("TIME", "'12:30:00'", "\"12:30:00\"^^<xsd:time>"),
        ("DATETIME(3)", "'2003-09-11 12:30:00.5'", "\"2003-09-11T12:30:00.5\"^^<xsd:dateTime>"),
        ("TIMESTAMP NULL", "'2003-09-11 12:30:00'", "\"2003-09-11T12:30:00\"^^<xsd:dateTime>"),
        ("VARBINARY(9)", "x'00ff'", "\"00FF\"^^<xsd:hexBinary>"),
        ("VARCHAR(9) BINARY", "'ab '", "\"ab \""),
        ("CHAR(4) CHARACTER SET latin1", "'é€'", "\"é€\""),
        ("TEXT CHARACTER SET sjis", "'本'", "\"本\""),
        ("ENUM('2', '1')", "'1'", "\"1\""),
        ("JSON", "'[1]'", "\"[1]\""),
        (
            "UUID",
            "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
            "\"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11\"",
        ),
    ] {
        database.run(&format!("CREATE OR REPLACE TABLE t (id INT PRIMARY KEY, v {sql_type}); INSERT INTO t VALUES (1, {value}), (2, NULL)"));
        let table = database.drafted().await;
        assert_eq!(ask(&table, "?(V) :- t:v(_, V) .").await, [literal], "{sql_type}");
        assert_eq!(
            ask(&table, "?(V) :- t:id(S, _), t:v*(S, V) .").await,
            [literal, "null"],
            "{sql_type}"
        );
        let lookup = format!(
            "?(S) :- t:v(S, {}) .",
            literal.replace("xsd:", qel_backend::model::vocab::XSD)
        );
        assert_eq!(ask(&table, &lookup).await, ["<x:t/1>"], "{sql_type}");
        assert_eq!(ask(&table, "?(S) :- t:v(S, '😀') .").await, [""; 0], "{sql_type}");
    }
}

#[tokio::test]
async fn typed_columns_compare_sort_and_add_as_in_the_engine() {
    let Some(database) = Database::new(
        "SET sql_mode = 'ALLOW_INVALID_DATES';
         CREATE TABLE t (id INT PRIMARY KEY, i BIGINT, n DECIMAL(9, 2), f DOUBLE, d DATE, m DATETIME(3), s VARCHAR(9));
         INSERT INTO t VALUES (1, 9007199254740993, 0.1, 0.1, '2003-09-11', '2003-09-11 12:00:00', 'a'),
           (2, -2, -2, 9007199254740992, '0000-00-00', '2003-09-11 12:00:00.5', 'B'), (3, 2, 10, 2, '2003-02-30', '0000-00-00', 'a '),
           (4, NULL, NULL, NULL, '1999-01-01', NULL, '10');
         INSERT INTO t (id, s) VALUES (5, '+010.0'), (6, '-1.50'), (7, '-0.0'), (8, '9.99'), (9, '-12'), (10, '1e1')",
    ) else {
        return;
    };
    let table = database.drafted().await;
    let triple = |row: Vec<Option<_>>| {
        let [subject, property, object] = [0, 1, 2].map(|index| row[index].clone().unwrap());
        let (subject, property) =
            (NamedOrBlankNode::try_from(subject), NamedNode::try_from(property));
        Quad::new(subject.unwrap(), property.unwrap(), object, GraphName::DefaultGraph)
    };
    let data: Vec<_> = rows(&table, &query("?- qel:s(S, P, O) ."))
        .await
        .unwrap()
        .into_iter()
        .map(triple)
        .collect();
    let mut texts = vec![
        "?(sum(V) as N) :- t:i(_, V) .".to_owned(),
        "?(S, sum(V) as N) :- t:id(S, _), t:n*(S, V) .".to_owned(),
    ];
    texts.extend(
        ["i", "n", "f", "d", "m", "s"]
            .map(|it| format!("?(V) :- t:id(S, _), t:{it}*(S, V) order by desc(V) .")),
    );
    for (column, other) in [
        ("i", "9007199254740992"),
        ("i", "9007199254740992e0"),
        ("i", "'2'"),
        ("n", "0.1"),
        ("f", "0.1"),
        ("i", "W, t:n(_, W)"),
        ("f", "W, t:i(_, W)"),
        ("d", "'2003-09-11'^^xsd:date"),
        ("m", "'2003-09-11T12:00:00.5Z'^^xsd:dateTime"),
        ("s", "'a'"),
        ("s", "10"),
        ("s", "-1.5"),
        ("s", "'9'"),
        ("s", "0"),
        ("s", "W, t:s(_, W)"),
        ("s", "W, t:n(_, W)"),
        ("s", "'a'@en"),
    ] {
        texts.extend(
            ["<", "=", ">="].map(|operator| format!("?- t:{column}(S, V), V {operator} {other} .")),
        );
    }
    for text in texts {
        let (query, expected) = (query(&text), qel_oracle::evaluate(&query(&text), &data).unwrap());
        let rows = rows(&table, &query).await.unwrap_or_else(|error| panic!("{text}: {error}"));
        expected.check(&rows).unwrap_or_else(|difference| panic!("{text}: {difference}"));
    }
}

#[tokio::test]
async fn strings_differ_whatever_their_collations_and_indexes_still_serve() {
    let Some(database) = Database::new(
        "CREATE TABLE t (id VARCHAR(9) CHARACTER SET latin1 PRIMARY KEY, v VARCHAR(9) COLLATE utf8mb4_unicode_ci, KEY (v));
         INSERT INTO t SELECT seq, seq FROM seq_1_to_5000;
         INSERT INTO t VALUES ('a', 'e'), ('b', 'E'), ('c', 'é'), ('d', 'e '), ('e', 'A'); ANALYZE TABLE t",
    ) else {
        return;
    };
    let table = database.drafted().await;
    assert_eq!(
        ask(&table, "?(V) :- t:v(_, V), V > '@' order by V .").await,
        ["\"A\"", "\"E\"", "\"e\"", "\"e \"", "\"é\""]
    );
    assert_eq!(ask(&table, "?(S) :- t:v(S, 'e') .").await, ["<x:t/a>"]);
    assert_eq!(ask(&table, "?(V) :- t:v(<x:t/A>, V) .").await, [""; 0]);
    assert_eq!(
        ask(&table, "?(V) :- t:v(_, V), not t:id(_, V) .").await,
        ["\"A\"", "\"E\"", "\"e \"", "\"é\""]
    );
    let path = query("?(W) :- t:v(<x:t/77>, V), t:id(S, V), t:v(S, W), t:v(_, W) .");
    let plan = database.run(&format!(
        "SET NAMES utf8mb4 COLLATE utf8mb4_nopad_bin; EXPLAIN {}",
        table.translate(&path).unwrap()
    ));
    let scans = plan.lines().filter(|line| {
        !line.contains("<derived") && (line.contains("|ALL|") || line.contains("|index|"))
    });
    assert_eq!(scans.count(), 0, "{plan}");
}

#[tokio::test]
async fn the_servers_limits_cut_no_recursion_group_or_order_short() {
    let long = |length, end| quote(&format!("{}{end}", "x".repeat(length)));
    let Some(database) = Database::new(&format!(
        "CREATE TABLE t (id INT PRIMARY KEY, next INT REFERENCES t (id), v LONGTEXT, w LONGTEXT); SET foreign_key_checks = 0;
         INSERT INTO t (id, next) SELECT seq, seq + 1 FROM seq_1_to_3000;
         UPDATE t SET v = {}, w = {} WHERE id = 1; UPDATE t SET v = {}, w = {} WHERE id = 2",
        long(100_000, "b"), long(5000, "b"), long(100_000, "a"), long(5000, "a"),
    )) else {
        return;
    };
    let table = database.drafted().await;
    let reach = "r(Y) :- t:ref-next(<x:t/1>, Y) . r(Z) :- r(Y), t:ref-next(Y, Z) .";
    assert_eq!(ask(&table, &format!("{reach} ?(Y) :- r(Y) .")).await.len(), 3000);
    let growing = "r('a') . r(V) :- r(_), t:v(_, V) . ?(V) :- r(V) .";
    assert_eq!(
        ask(&table, growing).await.iter().map(String::len).collect::<Vec<_>>(),
        [3, 100_003, 100_003]
    );
    for distinct in
        ["?(V) :- t:v(_, V) .", "?(V, count(S) as N) :- t:v(S, V) .", "?(V) :- t:v(_, V) limit 5 ."]
    {
        assert_eq!(ask(&table, distinct).await.len(), 2, "{distinct}");
    }
    assert!(ask(&table, "?(W) :- t:w(_, W) order by W limit 1 .").await[0].ends_with("a\""));
}
