use std::fs;

use futures::TryStreamExt;
use qel_backend::{Context, ErrorKind, Result, SourceConfig};

use crate::{open, query};

const RSSDB: &[u8] = include_bytes!("../results/rssdb.xml");
const STARRED: &str = "?(Y, X, P, T) :- dc:title(X, T), m:by*(X, P), m:year*(X, Y) .";

#[tokio::test]
async fn each_null_stays_in_its_column() {
    assert_eq!(
        read("rql", RSSDB, STARRED).await.unwrap(),
        [
            r#""1492"^^<http://www.w3.org/2001/XMLSchema#integer> <m:globe> - "Erdapfel & Fuß""#,
            r#"- <m:chart> <m:p1> " Chart ""#,
            r#"- <m:chart> <m:p2> " Chart ""#,
        ]
    );
}

#[tokio::test]
async fn a_sub_result_that_fails_its_recheck_leaves_a_null() {
    let file = r#"<Seq><li><Bag><li><Seq><li resource="x:a"/><li><Bag>
        <li><Seq><li>draft</li><li type="string">http://m.example/v#Note</li></Seq></li>
        </Bag></li></Seq></li></Bag></li></Seq>"#;
    let text =
        "note(X, T) :- m:text(X, T), m:kind(X, m:Note) . ?(X, T) :- m:p(X, _), note*(X, T) .";
    assert_eq!(read("rql", file.as_bytes(), text).await.unwrap(), ["<x:a> -"]);
}

/// The file is what Sesame 1.2 answered. Its `like` let another case and a tagged string through.
#[tokio::test]
async fn sesames_rows_are_rechecked_by_their_branch() {
    let text = r#"r(X, m:titled) :- m:title(X, "Atlas") . r(X, Y) :- m:year(X, Y) . ?- r(X, Y) ."#;
    assert_eq!(
        read("rql+sesame", include_bytes!("../results/sesame.xml"), text).await.unwrap(),
        [
            "<m:a> <m:titled>",
            "<m:d> <m:titled>",
            r#"<m:a> "1570"^^<http://www.w3.org/2001/XMLSchema#gYear>"#,
        ]
    );
}

#[tokio::test]
async fn a_file_that_is_cut_short_anywhere_is_an_error() {
    for end in (1..RSSDB.trim_ascii_end().len()).step_by(23) {
        assert!(read("rql", &RSSDB[..end], STARRED).await.is_err(), "cut at {end}");
    }
}

#[tokio::test]
async fn a_wrong_file_is_an_error_that_says_why() {
    let bag = |members: &str| format!("<Seq><li><Bag>{members}</Bag></li></Seq>");
    for (file, says) in [
        ("Syntactical error on token: )".to_owned(), "it says \"Syntactical error"),
        ("<html/>".to_owned(), "expected <RDF> or <Seq>, found <html>"),
        ("<Seq/>".to_owned(), "expected <li>, found nothing"),
        (bag("<li><Seq><li>a</li><li>b</li></Seq></li>"), "2 items, but the query selects 1"),
        (bag("<li resource='a b'/>"), "\"a b\" is not an IRI"),
        (bag("<li type='colour'>red</li>"), "unknown type \"colour\""),
        (bag("<li>&secret;</li>"), "secret"),
        (bag(&"<li>".repeat(10_000)), "nested over"),
    ] {
        let error = read("rql", file.as_bytes(), "?(X) :- m:p(X, _) .").await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Data);
        assert!(error.to_string().contains(says), "{error}");
    }
}

/// The rows of `text` from an interpreter that answers with `file`.
async fn read(scheme: &str, file: &[u8], text: &str) -> Result<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("answer.xml"), file).unwrap();
    let mut config = SourceConfig::new(format!("{scheme}:cp answer.xml {{result-file}}"));
    config.base_dir = folder.path().to_owned();
    let rows = open(config).await?.execute(&query(text), &Context::default()).await?;
    let batches: Vec<_> = rows.try_collect().await?;
    let rows = batches.iter().flat_map(|batch| batch.rows()).map(|row| {
        let cells: Vec<_> = row.cells().map(|it| it.map_or("-", |term| term.as_str())).collect();
        cells.join(" ").replace("http://m.example/v#", "m:")
    });
    Ok(rows.collect())
}
