//! An existing table or view of statements.

use qel_backend::SourceConfig;

use crate::support::{Database, answer, ask, open, query, refusal};

#[tokio::test]
async fn a_cell_is_what_it_looks_like() {
    for database in Database::each() {
        database.run(
            "CREATE TABLE STATEMENTS (SUBJECT VARCHAR(99), PREDICATE VARCHAR(99), OBJECT VARCHAR(99));
             INSERT INTO STATEMENTS VALUES ('urn:a', 'urn:p', 'http://b.example/'), ('urn:a', 'urn:p', '_:c'), ('urn:a', 'urn:p', 'Java:Basics'),
               ('urn:a', 'urn:p', 'http://not an IRI'), ('urn:a', 'urn:p', '2003'), ('urn:a', 'urn:p', '2003'), ('urn:a', 'urn:p', NULL)",
        );
        let table = open(database.config()).await.unwrap();
        let objects =
            ["\"2003\"", "\"Java:Basics\"", "\"http://not an IRI\"", "<http://b.example/>", "_:c"];
        assert_eq!(ask(&table, "?(O) :- <urn:p>(<urn:a>, O) .").await, objects);
        assert_eq!(ask(&table, "?(O) :- <urn:p>(_, O), O > 2000 .").await, ["\"2003\""]);
        for object in ["'http://b.example/'", "2003", r"'a\u0000'"] {
            assert_eq!(
                answer(&*table, &query(&format!("?(S) :- <urn:p>(S, {object}) ."))).await.unwrap(),
                [""; 0]
            );
        }
    }
}

#[tokio::test]
async fn a_view_may_have_other_names_and_more_columns() {
    for database in Database::each() {
        database.run(r#"CREATE VIEW "All Facts" AS SELECT 7 AS val, 'urn:p' AS prop, 'urn:a' AS res, 'x' AS model"#);
        let with = |options| open(SourceConfig::new(format!("{}?{options}", database.url)));
        let view = with("table=%22All%20Facts%22&columns=res,prop,val").await.unwrap();
        assert_eq!(ask(&view, "?- qel:s(S, P, O) .").await, ["<urn:a> <urn:p> \"7\""]);
        assert!(refusal(with("table=\"All Facts\"").await).ends_with("val, prop, res, model"));
        assert!(refusal(with("table=missing").await).starts_with("table `missing`: "));
    }
}

#[tokio::test]
async fn a_table_that_only_shares_the_usual_name_is_not_read() {
    for database in Database::each() {
        database.run("CREATE TABLE statements (account TEXT, month TEXT, balance TEXT)");
        assert!(refusal(open(database.config()).await).contains("holds no qel store"));
    }
}
