//! Existing tables through R2RML.

use std::sync::Arc;

use qel_backend::{Backend, Context, ErrorKind};
use qel_model::oxrdf::NamedNodeRef;
use qel_model::{EncodedTerm, Literal, Query, RowBatch, Table, Variable};

use crate::support::{Database, answer, ask, query, refusal};

const LIBRARY: &str = r#"
    CREATE TABLE author (id INTEGER PRIMARY KEY, name TEXT, mail VARCHAR(99) UNIQUE);
    CREATE TABLE "Book {1}" (shelf TEXT, place INTEGER, title TEXT, author INTEGER REFERENCES author, PRIMARY KEY (shelf, place));
    CREATE TABLE review (stars INTEGER, critic VARCHAR(99) REFERENCES author (mail));
    INSERT INTO author VALUES (1, 'Ana', 'ana@example.org'), (2, 'Ben', NULL);
    INSERT INTO "Book {1}" VALUES ('A/é 1', 5, 'Logic', 1), ('B', 5, 'Anon', NULL);
    INSERT INTO review VALUES (4, 'ana@example.org'), (3, NULL)"#;

async fn drafted(database: &Database) -> Arc<dyn Backend> {
    let base = NamedNodeRef::new_unchecked("x:");
    let draft = qel_backend_sql::draft_mapping(&database.config(), base, &Context::default())
        .await
        .unwrap();
    database.mapped(&draft).await.unwrap()
}

/// Maps the column `v` of the table `t` to `ex:v` of one subject.
fn one_column(object_map: &str) -> String {
    format!(
        "ex:m rr:logicalTable [ rr:tableName 't' ] ; rr:subject ex:s ; rr:predicateObjectMap [ rr:predicate ex:v ; rr:objectMap [ {object_map} ] ] ."
    )
}

/// `query` with these terms passed in for its variable `X`.
fn with_bindings(mut query: Query, terms: &[&str]) -> Query {
    let mut rows = RowBatch::new(1);
    terms.iter().for_each(|term| rows.push([EncodedTerm::new(term)]));
    query
        .goal
        .body
        .push(Literal::Table(Table { variables: vec![Variable::new("X")], rows: Arc::new(rows) }));
    query
}

#[tokio::test]
async fn a_draft_follows_the_keys_and_the_data_stays_live() {
    for database in Database::each() {
        database.run(LIBRARY);
        let library = drafted(&database).await;
        let books = "?(B, N) :- rdf:type(B, <x:Book%20%7B1%7D>), <x:Book%20%7B1%7D#ref-author>*(B, A), <x:author#name>*(A, N) .";
        assert_eq!(
            ask(&library, books).await,
            ["<x:Book%20%7B1%7D/A%2Fé%201/5> \"Ana\"", "<x:Book%20%7B1%7D/B/5> null"]
        );
        let title = "?(T) :- <x:Book%20%7B1%7D#title>(<x:Book%20%7B1%7D/A%2Fé%201/5>, T) .";
        assert_eq!(ask(&library, title).await, ["\"Logic\""]);
        let reviews = "?(S, A) :- <x:review#stars>(R, S), <x:review#ref-critic>*(R, A) .";
        assert_eq!(
            ask(&library, reviews).await,
            ["\"3\"^^<xsd:integer> null", "\"4\"^^<xsd:integer> <x:author/1>"]
        );

        database.run(r#"UPDATE "Book {1}" SET title = 'Logic, revised'"#);
        assert_eq!(ask(&library, title).await, ["\"Logic, revised\""]);
    }
}

#[tokio::test]
async fn a_lookup_by_iri_among_a_million_rows_uses_the_primary_key() {
    for database in Database::each() {
        let numbers = if database.is_postgres() {
            "generate_series(1, 1000000) AS n"
        } else {
            "(WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT 1000000) SELECT n FROM numbers)"
        };
        database.run(&format!(
            "CREATE TABLE item (id INTEGER NOT NULL, next INTEGER{});
             INSERT INTO item SELECT n, n + 1 FROM {numbers}; {} ANALYZE item",
            if database.is_postgres() { "" } else { ", PRIMARY KEY (id)" },
            if database.is_postgres() { "ALTER TABLE item ADD PRIMARY KEY (id);" } else { "" },
        ));
        let mapping = "ex:m rr:logicalTable [ rr:tableName 'item' ] ; rr:subjectMap [ rr:template 'x:item/{id}' ; rr:class ex:Item ] ;
                         rr:predicateObjectMap [ rr:predicate ex:next ; rr:objectMap [ rr:template 'x:item/{next}' ] ] .";
        let items = database.mapped(mapping).await.unwrap();
        for (query, expected) in [
            (query("?(O) :- qel:s(<x:item/765432>, _, O) ."), &["<x:Item>", "<x:item/765433>"][..]),
            (query("?(Z) :- ex:next(<x:item/765432>, Y), ex:next(Y, Z) ."), &["<x:item/765434>"]),
            (query("?(Y) :- ex:next(X, Y), X = <x:item/765432> ."), &["<x:item/765433>"]),
            (
                with_bindings(
                    query("?(Y) :- ex:next(X, Y) ."),
                    &["<x:item/5>", "<x:item/05>", "<x:other/6>", "\"7\""],
                ),
                &["<x:item/6>"],
            ),
        ] {
            assert_eq!(answer(&*items, &query).await.unwrap(), expected);
            let explain = if database.is_postgres() { "EXPLAIN" } else { "EXPLAIN QUERY PLAN" };
            let plan = database
                .select(&format!("{explain} {}", items.translate(&query).unwrap()))
                .join("\n");
            if database.is_postgres() {
                assert!(plan.contains("item_pkey") && !plan.contains("Seq Scan"), "{plan}");
            } else {
                assert!(
                    plan.contains("|SEARCH t1 USING INTEGER PRIMARY KEY")
                        && !plan.contains("|SCAN t1"),
                    "{plan}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_join_compares_keys_and_leaves_out_tables_that_cannot_match() {
    let database = Database::sqlite();
    database.run(LIBRARY);
    let join = query("?(P, O) :- <x:Book%20%7B1%7D#ref-author>(_, A), qel:s(A, P, O) .");
    let sql = drafted(&database).await.translate(&join).unwrap().text;
    assert!(sql.contains(r#"t2."id" = t1."author""#) && !sql.contains("review"), "{sql}");
}

#[tokio::test]
async fn each_type_has_its_natural_literal_and_is_found_by_it() {
    let both = [
        ("SMALLINT", "-5", "\"-5\"^^<xsd:integer>"),
        ("NUMERIC(9, 3)", "12.5", "\"12.5\"^^<xsd:decimal>"),
        ("NUMERIC(9, 3)", "100", "\"100\"^^<xsd:decimal>"),
        ("REAL", "70.22", "\"7.022E1\"^^<xsd:double>"),
        ("DOUBLE PRECISION", "-0.001", "\"-1.0E-3\"^^<xsd:double>"),
        ("DOUBLE PRECISION", "1.2345678901234567e100", "\"1.2345678901234567E100\"^^<xsd:double>"),
        ("DOUBLE PRECISION", "0", "\"0.0E0\"^^<xsd:double>"),
        ("BOOLEAN", "TRUE", "\"true\"^^<xsd:boolean>"),
        ("DATE", "'2003-09-11'", "\"2003-09-11\"^^<xsd:date>"),
        ("TIME", "'12:30:00'", "\"12:30:00\"^^<xsd:time>"),
        ("TIMESTAMP", "'2003-09-11 12:30:00.5'", "\"2003-09-11T12:30:00.5\"^^<xsd:dateTime>"),
        (
            "UUID",
            "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
            "\"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11\"",
        ),
    ];
    let postgres = [
        ("CHAR(4)", "'ab'", "\"ab  \""),
        ("BYTEA", r"'\x00ff'", "\"00FF\"^^<xsd:hexBinary>"),
        ("TIMESTAMPTZ", "'2003-09-11 12:30:00+02'", "\"2003-09-11T10:30:00Z\"^^<xsd:dateTime>"),
        ("FLOAT8", "'-Infinity'", "\"-INF\"^^<xsd:double>"),
        ("INTEGER[]", "'{1,2}'", "\"{1,2}\""),
    ];
    let sqlite = [
        ("BLOB", "x'00ff'", "\"00FF\"^^<xsd:hexBinary>"),
        ("", "7", "\"7\"^^<xsd:integer>"),
        ("", "'7'", "\"7\""),
    ];
    for database in Database::each() {
        let own = if database.is_postgres() { &postgres[..] } else { &sqlite };
        for (sql_type, value, literal) in both.iter().chain(own) {
            database.run(&format!("DROP TABLE IF EXISTS t; CREATE TABLE t (v {sql_type}); INSERT INTO t VALUES ({value}), (NULL)"));
            let table = database.mapped(&one_column("rr:column 'v'")).await.unwrap();
            assert_eq!(ask(&table, "?(V) :- ex:v(_, V) .").await, [*literal], "{sql_type}");
            let lookup =
                format!("?(S) :- ex:v(S, {}) .", literal.replace("xsd:", qel_model::vocab::XSD));
            assert_eq!(ask(&table, &lookup).await, ["<x:s>"], "{sql_type}");
        }
    }
}

#[tokio::test]
async fn a_collation_that_ignores_case_does_not_merge_terms() {
    for database in Database::each() {
        if database.is_postgres() {
            database.run("CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)");
        }
        database.run(
            "CREATE TABLE t (v TEXT COLLATE nocase); INSERT INTO t VALUES ('a'), ('A'), ('B')",
        );
        let table = database.mapped(&one_column("rr:column 'v'")).await.unwrap();
        assert_eq!(
            ask(&table, "?(V) :- ex:v(_, V) order by V .").await,
            ["\"A\"", "\"B\"", "\"a\""]
        );
        assert_eq!(ask(&table, "?(S) :- ex:v(S, 'b') .").await, [""; 0]);
        assert_eq!(ask(&table, "?(V) :- ex:v(_, V), qel:like(V, 'a') .").await, ["\"a\""]);
    }
}

#[tokio::test]
async fn a_file_in_utf16_sorts_by_code_point() {
    let database = Database::sqlite_in_utf16();
    database.run("CREATE TABLE t (v TEXT); INSERT INTO t VALUES ('😀'), ('Ā'), ('ｚ'), ('b')");
    let table = database.mapped(&one_column("rr:column 'v'")).await.unwrap();
    let ascending = ["\"b\"", "\"Ā\"", "\"ｚ\"", "\"😀\""];
    assert_eq!(ask(&table, "?(V) :- ex:v(_, V) order by V .").await, ascending);
    assert_eq!(ask(&table, "?(min(V) as A, max(V) as Z) :- ex:v(_, V) .").await, ["\"b\" \"😀\""]);
}

#[tokio::test]
async fn a_uuid_in_sqlite_is_the_same_term_as_bytes_and_as_text() {
    const UUID: &str = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    let database = Database::sqlite();
    database.run(&format!(
        "CREATE TABLE item (id UUID PRIMARY KEY); CREATE TABLE note (item UUID, body TEXT);
         INSERT INTO item VALUES (x'{}'), ('other'); INSERT INTO note VALUES ('{UUID}', 'Hello')",
        UUID.replace('-', "")
    ));
    let tables = drafted(&database).await;
    let joined = "?(I, B) :- <x:item#id>(I, U), <x:note#item>(N, U), <x:note#body>(N, B) .";
    assert_eq!(ask(&tables, joined).await, [format!("<x:item/{UUID}> \"Hello\"")]);
    for (key, found) in [(UUID, true), ("other", true), (&UUID.to_uppercase(), false)] {
        let lookup = format!("?(U) :- <x:item#id>(<x:item/{key}>, U) .");
        assert_eq!(
            ask(&tables, &lookup).await,
            Vec::from_iter(found.then(|| format!("\"{key}\"")))
        );
    }
}

#[tokio::test]
async fn values_that_run_together_in_a_template_make_one_term() {
    for database in Database::each() {
        database.run(
            "CREATE TABLE t (a TEXT, b TEXT); INSERT INTO t VALUES ('p-q', 'r s'), ('p', 'q-r s')",
        );
        let table = database.mapped(&one_column("rr:template 'x:{a}-{b}'")).await.unwrap();
        assert_eq!(ask(&table, "?(V) :- ex:v(_, V) .").await, ["<x:p-q-r%20s>"]);
        assert_eq!(ask(&table, "?(S) :- ex:v(S, <x:p-q-r%20s>) .").await, ["<x:s>"]);
    }
}

#[tokio::test]
async fn a_relative_iri_takes_the_base_and_is_an_error_without_one() {
    for database in Database::each() {
        database.run("CREATE TABLE t (v TEXT); INSERT INTO t VALUES ('x:absolute'), ('relative')");
        let mapping = one_column("rr:column 'v' ; rr:termType rr:IRI");
        let based =
            database.mapped(&format!("@base <http://b.example/> . {mapping}")).await.unwrap();
        assert_eq!(
            ask(&based, "?(V) :- ex:v(_, V) .").await,
            ["<http://b.example/relative>", "<x:absolute>"]
        );
        let error =
            answer(&*database.mapped(&mapping).await.unwrap(), &query("?(V) :- ex:v(_, V) ."))
                .await
                .unwrap_err();
        assert!(
            error.kind() == ErrorKind::Data && error.to_string().contains("\"relative\""),
            "{error}"
        );
    }
}

#[tokio::test]
async fn one_pattern_over_a_very_wide_mapping_is_not_declined() {
    let pair = |n| {
        format!("rr:predicateObjectMap [ rr:predicate ex:p{n} ; rr:objectMap [ rr:column 'v' ] ]")
    };
    let pairs: Vec<_> = (0..600).map(pair).collect();
    let mapping = format!(
        "ex:m rr:logicalTable [ rr:sqlQuery \"SELECT 'a\\n b' AS v -- one row\" ] ; rr:subject ex:s ; {} .",
        pairs.join(" ; ")
    );
    for database in Database::each() {
        database.run("CREATE TABLE t (v TEXT)");
        let rows = ask(&database.mapped(&mapping).await.unwrap(), "?- qel:s(S, P, O) .").await;
        assert_eq!((rows.len(), &*rows[0]), (600, "<x:s> <x:p0> \"a\\n b\""));
    }
}

#[tokio::test]
async fn a_faulty_mapping_names_the_place_and_the_cause() {
    let database = Database::sqlite();
    database.run("CREATE TABLE t (value TEXT)");
    let in_map = |cause: &str| format!("triples map <x:m>: {cause}");
    for (mapping, expected) in [
        (String::new(), "there is no triples map".to_owned()),
        ("\nex:m ex:p .".to_owned(), "line 2, column 11: ".to_owned()),
        (
            one_column("rr:colum 'value'"),
            "R2RML has no property `rr:colum`; did you mean `rr:column`?".to_owned(),
        ),
        (
            one_column("rr:column 'valeu'"),
            in_map("there is no column `valeu`: did you mean `\"value\"`"),
        ),
        (
            one_column("rr:template 'x:{value'"),
            in_map("`rr:objectMap`: the template \"x:{value\" has a brace that is not closed"),
        ),
        (
            one_column("rr:column 'value' ; rr:language 'english'"),
            in_map("`rr:objectMap`: \"english\" is not a language tag"),
        ),
        (one_column("rr:parentTriplesMap ex:n"), in_map("the parent <x:n> is not a triples map")),
        (one_column("rr:column 'value'").replace("'t'", "'u'"), "no such table: u".to_owned()),
    ] {
        let message = refusal(database.mapped(&mapping).await);
        assert!(message.contains("mapping.ttl: ") && message.contains(&expected), "{message}");
    }
}
