//! Searches in a real Zebra catalogue, and in one that misbehaves on cue.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

use std::collections::HashMap;

use axum::Router;
use axum::extract::Query;
use qel_backend::{Backend, Context, ErrorKind, Result, SourceConfig};
use qel_backend_sru::Sru;
use qel_model::oxrdf::Term;
use qel_test_servers::Zebra;

fn record(id: usize, title: &str, name: &str) -> String {
    let field = |tag, text: &str| {
        format!(
            "<datafield tag='{tag}' ind1=' ' ind2=' '><subfield code='a'>{text}</subfield></datafield>"
        )
    };
    let fields = [
        field("020", &format!("0-201-{id:05}-0")),
        field("100", name),
        field("245", title),
        field("650", "Sea"),
    ];
    format!(
        "<record xmlns='http://www.loc.gov/MARC21/slim'><controlfield tag='001'>{id}</controlfield>{}</record>",
        fields.concat()
    )
}

fn catalogue() -> Option<Zebra> {
    let named = [
        ("Tides : a primer /", "Doe, Ana."),
        ("A primer of tides", "Li, J."),
        ("E\u{301}tudes", "Doe, Ana."),
        ("\"Or\" * ^ (and)?", "O'Neil, P."),
    ];
    let named = named.iter().enumerate().map(|(id, (title, name))| record(id, title, name));
    let others = (10..35).map(|id| record(id, &format!("Volume {id}"), "Smith, B."));
    Zebra::holding(&format!("<collection>{}</collection>", named.chain(others).collect::<String>()))
}

async fn open(url: &str) -> Sru {
    Sru::open(&SourceConfig::new(url), &Context::default()).await.unwrap()
}

/// The cells of the answer, sorted, between `|`.
async fn ask(source: &Sru, query: &str) -> Result<String> {
    let rows = source.execute(&qel_conformance::query(query), &Context::default()).await?;
    let text = |term| match term {
        Term::Literal(literal) => literal.value().to_owned(),
        other => other.to_string(),
    };
    let mut cells: Vec<_> =
        qel_conformance::rows_of(rows).await?.into_iter().flatten().flatten().map(text).collect();
    cells.sort();
    Ok(cells.join("|"))
}

#[tokio::test]
async fn constants_and_patterns_are_searched_for_and_then_checked() {
    let Some(server) = catalogue() else { return };
    let source = open(&format!("{}?max-records=5", server.url())).await;
    for (query, answer, search) in [
        (
            r#"dc:title(X, "Tides : a primer"), dc:creator(X, V)"#,
            "Doe, Ana",
            r#"dc.title="primer" and dc.title="Tides""#,
        ),
        (
            r#"dc:title(X, "Études"), dc:creator(X, V)"#,
            "Doe, Ana",
            "dc.title=\"Études\" or dc.title=\"E\u{301}tudes\"",
        ),
        (r#"dc:title(X, '"Or" * ^ (and)?'), dc:creator(X, V)"#, "O'Neil, P.", r#"dc.title="and""#),
        (
            r#"dc:creator(X, "Doe, Ana"), dc:title(X, V)"#,
            "Tides : a primer|Études",
            r#"dc.creator="Doe""#,
        ),
        (
            r#"dc:identifier(X, "0-201-00001-0"), dc:title(X, V)"#,
            "A primer of tides",
            r#"bath.isbn="0-201-00001-0" or bath.isbn="0201000010""#,
        ),
        (r#"dc:title(X, V), qel:like(V, "Tid%")"#, "Tides : a primer", r#"dc.title="Tid*""#),
        (
            r#"dc:title(X, V), qel:ilike(V, "IDES")"#,
            "A primer of tides|Tides : a primer",
            r#"dc.title="*IDES*""#,
        ),
    ] {
        assert_eq!(ask(&source, &format!("?(V) :- {query} .")).await.unwrap(), answer);
        assert_eq!(server.searches().last().unwrap(), search);
    }
}

#[tokio::test]
async fn a_record_is_found_again_by_its_iri() {
    let Some(server) = catalogue() else { return };
    let first = open(&server.url()).await;
    let iri = ask(&first, r#"?(X) :- dc:title(X, "Volume 12") ."#).await.unwrap();
    assert_eq!(iri, format!("<{}#12>", server.url().trim_start_matches("sru+")));
    for source in [first, open(&server.url()).await] {
        assert_eq!(
            ask(&source, &format!("?(T) :- dc:title({iri}, T) .")).await.unwrap(),
            "Volume 12"
        );
        assert_eq!(ask(&source, "?(T) :- dc:title(<urn:x:other>, T) .").await.unwrap(), "");
    }
    assert_eq!(server.searches()[1..], [r#"rec.id="12""#]);
}

#[tokio::test]
async fn without_an_index_all_records_are_read_or_the_query_is_refused() {
    let Some(server) = catalogue() else { return };
    let query = r#"?(X) :- dc:subject(X, "Sea") ."#;
    let paged = open(&format!("{}?page-size=10", server.url())).await;
    assert_eq!(ask(&paged, query).await.unwrap().split('|').count(), 29);

    let bounded = open(&format!("{}?page-size=4&max-records=20", server.url())).await;
    let refusal = ask(&bounded, query).await.unwrap_err().to_string();
    assert!(
        refusal.contains("finds 29 records") && refusal.contains("has no dc.subject"),
        "{refusal}"
    );
    let before = server.searches().len();
    assert_eq!(
        ask(&bounded, "?(T) :- dc:title(_, T) limit 6 .").await.unwrap().split('|').count(),
        6
    );
    assert_eq!(server.searches().len() - before, 2);
}

/// A catalogue whose reply is what `reply` makes of a request's arguments.
async fn scripted(reply: fn(&HashMap<String, String>) -> String) -> Sru {
    let answer = move |Query(arguments)| async move {
        format!("<searchRetrieveResponse>{}</searchRetrieveResponse>", reply(&arguments))
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("sru+http://ana:hush@{}/db?key=hush", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
    open(&url).await
}

fn diagnostic(code: u32) -> String {
    format!(
        "<diagnostics><diagnostic><uri>info:srw/diagnostic/1/{code}</uri></diagnostic></diagnostics>"
    )
}

fn found(count: usize, data: &str) -> String {
    format!(
        "<numberOfRecords>{count}</numberOfRecords><records><record><recordData>{data}</recordData></record></records>"
    )
}

#[tokio::test]
async fn refused_versions_schemas_and_masks_are_done_without() {
    let source = scripted(|arguments| match () {
        () if arguments["version"] != "1.1" => diagnostic(5),
        () if arguments["query"].contains('*') => diagnostic(28),
        () if arguments["recordSchema"] != "dc" => found(1, &diagnostic(66)),
        () => {
            found(1, "<dc><title>Tides</title><identifier>https://sea.example/</identifier></dc>")
        }
    });
    let answer = ask(&source.await, r#"?- dc:title(X, T), qel:like(T, "Tid%") ."#).await.unwrap();
    assert!(
        answer.contains("/db#~") && answer.ends_with("Tides") && !answer.contains("hush"),
        "{answer}"
    );
}

#[tokio::test]
async fn a_result_that_is_cut_short_is_an_error() {
    let source = scripted(|arguments| match &*arguments["startRecord"] {
        "1" => found(2, &record(1, "Tides", "Doe")),
        _ => "<numberOfRecords>2</numberOfRecords>".to_owned(),
    });
    assert_eq!(
        ask(&source.await, "?- dc:title(X, T) .").await.unwrap_err().kind(),
        ErrorKind::Truncated
    );
    let source = scripted(|_| found(1, &diagnostic(64))).await;
    assert_eq!(ask(&source, "?- dc:title(X, T) .").await.unwrap_err().kind(), ErrorKind::Failed);
}
