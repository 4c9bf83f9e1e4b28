use std::collections::HashSet;
use std::sync::Arc;

use futures::StreamExt;
use qel_backend::{Backend, Change, Context, ErrorKind, NativeQuery, Result, SourceConfig};
use qel_backend_sparql::Endpoint;
use qel_conformance::{Kit, batch_of, inserting, rows_of};
use qel_model::oxrdf::{Quad, Term};
use qel_test_servers::{Jena, Oxigraph, Virtuoso};

use crate::{ask, query, with_subjects};

#[tokio::test]
async fn the_kit_passes_on_oxigraph() {
    let Some(server) = Oxigraph::start() else { return };
    Kit::new(|data| store(server.query_url(), server.update_url(), data)).run().await;
}

#[tokio::test]
async fn the_kit_passes_on_jena() {
    let Some(server) = Jena::start() else { return };
    Kit::new(|data| store(server.url(), server.url(), data))
        .with_data_adjusted(drop_what_jena_reads_its_own_way)
        .run()
        .await;
}

#[tokio::test]
async fn the_kit_passes_on_virtuoso() {
    let Some(server) = Virtuoso::shared() else { return };
    Kit::new(|data| store(server.url(), server.url(), data))
        .with_data_adjusted(drop_what_virtuoso_cannot_hold)
        .run()
        .await;
}

#[tokio::test]
async fn the_default_graph_is_written_and_read_apart_from_named_graphs() {
    let Some(server) = Oxigraph::start() else { return };
    let named = open(&server.query_url(), &["http://example.org/g".to_owned()]).await.unwrap();
    let default = open(&server.query_url(), &[]).await.unwrap();
    default.write(inserting(&qel_conformance::library()), &Context::default()).await.unwrap();

    let titles = query("?(X, T) :- dc:title(X, T) .");
    assert_eq!(ask(&default, &titles).await.unwrap().len(), 12);
    assert_eq!(ask(&named, &titles).await.unwrap().len(), 0);
}

#[tokio::test]
async fn quads_are_those_of_the_named_graphs_and_the_sources_iri_names_the_default_one() {
    let Some(server) = Oxigraph::start() else { return };
    let endpoint = open(&server.query_url(), &[]).await.unwrap();
    let named = open(&server.query_url(), &["x:g".to_owned()]).await.unwrap();
    let insert = async |store: &Endpoint, triple: &str| {
        store.write(inserting(&[triple.parse().unwrap()]), &Context::default()).await.unwrap();
    };
    let terms = async |text: &str| {
        let rows = ask(&endpoint, &query(text)).await.unwrap();
        Vec::from_iter(rows.concat().into_iter().flatten().map(|term| term.to_string()))
    };
    let (own, graphs) = (format!("<{}>", server.query_url()), "?(G) :- qel:quad(_, _, _, G) .");
    insert(&endpoint, "<x:default> <x:p> <x:o> .").await;
    assert_eq!(terms(graphs).await, [&*own]);

    insert(&named, "<x:named> <x:q> <x:o> .").await;
    assert_eq!(terms(graphs).await, ["<x:g>"]);
    assert_eq!(terms("?(S) :- qel:quad(S, _, _, <x:g>) .").await, ["<x:named>"]);
    assert_eq!(terms(&format!("?(S) :- qel:quad(S, _, _, {own}) .")).await, ["<x:default>"]);
    let summary = endpoint.describe(&Context::default()).await.unwrap().unwrap();
    assert_eq!(Vec::from_iter(summary.properties.keys()), ["x:p", "x:q"]);
}

#[tokio::test]
async fn native_sparql_is_taken_unless_a_triple_could_match_twice() {
    let Some(server) = Oxigraph::start() else { return };
    let (url, context) = (server.query_url(), Context::default());
    let graphs = ["x:g1", "x:g2"].map(str::to_owned);
    let count_rows = async |graphs: &[String], text: &str, columns: &[&str]| {
        let native =
            NativeQuery::new("sparql", text, Vec::from_iter(columns.iter().map(|&it| it.into())));
        let endpoint = open(&url, graphs).await.unwrap();
        endpoint.takes_native(&native, &context).await.then_some(())?;
        let rows = endpoint.execute_native(&native, &context).await.unwrap();
        Some(rows_of(rows?).await.unwrap().len())
    };
    let lines = (0..200).map(|n| format!("<x:s> <x:p> <x:o{n}> .").parse().unwrap());
    let data: Vec<_> = lines.collect();
    open(&url, &[]).await.unwrap().write(inserting(&data), &context).await.unwrap();
    // So round a number of rows is also counted.
    assert_eq!(
        count_rows(&[], "PREFIX x: <x:> SELECT ?s { ?s x:p ?o } # all", &["s"]).await,
        Some(200)
    );
    assert_eq!(count_rows(&[], "ASK { ?s ?p ?o }", &[]).await, Some(1));
    assert_eq!(count_rows(&[], "ASK { ?s ?s ?s }", &[]).await, Some(0));
    assert_eq!(count_rows(&[], "ASK { this server lacks", &[]).await, None);
    assert_eq!(context.notices(), []);

    open(&url, &graphs).await.unwrap().write(inserting(&data[..1]), &context).await.unwrap();
    for (graphs, rows) in [(&graphs[..0], None), (&graphs[..1], Some(1)), (&graphs[..], None)] {
        assert_eq!(count_rows(graphs, "SELECT ?s { ?s ?p ?o }", &["s"]).await, rows);
    }
}

#[tokio::test]
async fn estimates_are_bounded_counts_or_come_from_void() {
    let Some(server) = Oxigraph::start() else { return };
    let (endpoint, context) = (open(&server.query_url(), &[]).await.unwrap(), Context::default());
    let many = (0..1500).flat_map(|n| ["p", "q"].map(|p| format!("<x:s{n}> <x:{p}> <x:o> .")));
    let void = [("property", "<x:p>"), ("triples", "\"1500\"")]
        .map(|(name, value)| format!("<x:part> <http://rdfs.org/ns/void#{name}> {value} ."));
    let data: Vec<_> = many.chain(void).map(|line| line.parse().unwrap()).collect();
    endpoint.write(inserting(&data), &context).await.unwrap();
    let body = query("?- <x:p>(A, B), <x:q>(A, B), <x:q>(<x:s7>, B), <x:r>(A, B) .").goal.body;
    let patterns: Vec<_> = body.iter().flat_map(|literal| literal.atoms()).cloned().collect();
    let estimates = endpoint.estimate_matches(&patterns, &context).await.unwrap().unwrap();
    assert_eq!(estimates, [Some(1500), None, Some(1), Some(0)]);
}

#[tokio::test]
async fn a_sum_that_the_server_cannot_hold_is_an_error() {
    let Some(server) = Oxigraph::start() else { return };
    let data = ["1", "123456789012345678901234567890"].map(|number| {
        format!("<x:s> <http://example.org/n> \"{number}\"^^<{}integer> .", qel_model::vocab::XSD)
    });
    let data = data.iter().map(|line| line.parse().unwrap()).collect();
    let store = store(server.query_url(), server.update_url(), data).await.unwrap();
    let error = ask(&*store, &query("?(sum(N) as Sum) :- ex:n(S, N) .")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit, "{error}");
}

#[tokio::test]
async fn virtuosos_limits_lose_no_row() {
    const ROWS: usize = Virtuoso::ROW_LIMIT + 50;
    let Some(server) = Virtuoso::shared() else { return };
    // Each triple has a class of its own, so that the summary is past the limit too.
    let lines = (0..ROWS).map(|n| format!("<http://example.org/s{n}> a <x:class{n}> .\n"));
    let endpoint = loaded(server, &lines.collect::<String>()).await;

    let all = query("?(S, C) :- rdf:type(S, C) .");
    let rows = ask(&endpoint, &all).await.unwrap();
    assert_eq!((rows.len(), HashSet::<_>::from_iter(&rows).len()), (ROWS, ROWS));
    for (limit, expected) in [(3, 3), (ROWS - 10, ROWS - 10), (2 * ROWS, ROWS)] {
        let rows = ask(&endpoint, &query(&format!("?(S, C) :- rdf:type(S, C) limit {limit} .")))
            .await
            .unwrap();
        assert_eq!((rows.len(), HashSet::<_>::from_iter(&rows).len()), (expected, expected));
    }
    assert_eq!(ask(&endpoint, &with_subjects(all, 5000)).await.unwrap().len(), 5000);

    let summary = endpoint.describe(&Context::default()).await.unwrap().unwrap();
    assert_eq!(summary.classes.unwrap().len(), ROWS);
    let types = summary.properties.values().next().unwrap();
    assert_eq!(types.triples, ROWS as u64);
    assert_eq!(Vec::from_iter(&types.subjects.iri_prefixes), ["http://example.org"]);
    assert!(!types.objects.literals && !types.objects.blank_nodes);
}

#[tokio::test]
async fn a_write_that_virtuoso_applies_in_part_says_so() {
    let Some(server) = Virtuoso::shared() else { return };
    let endpoint = loaded(server, "<x:s> <http://example.org/p> <x:old> .").await;
    let rows = |object: &str| {
        batch_of(&[format!("<x:s> <http://example.org/p> {object} .").parse().unwrap()])
    };
    // It finds this out only when it comes to store it.
    let ill_formed = "\"here\"^^<http://www.opengis.net/ont/geosparql#wktLiteral>";
    let changes = [Change::Delete(rows("<x:old>")), Change::Insert(rows(ill_formed))];
    let changes = futures::stream::iter(changes.map(Ok)).boxed();
    let error = endpoint.write(changes, &Context::default()).await.unwrap_err();
    assert!(error.to_string().starts_with("part of the write may be applied"), "{error}");
    assert_eq!(ask(&endpoint, &query("?- ex:p(S, O) .")).await.unwrap().len(), 0);
}

#[tokio::test]
async fn virtuosos_two_kinds_of_string_are_one_term() {
    let Some(server) = Virtuoso::shared() else { return };
    let typed = format!("\"a\"^^<{}string>", qel_model::vocab::XSD);
    let turtle = format!(
        "@prefix ex: <http://example.org/> . \
         ex:s ex:p \"a\", {typed} . ex:t ex:p {typed} . ex:u ex:p \"a\" ."
    );
    let endpoint = loaded(server, &turtle).await;
    for (text, rows) in [("?(S) :- ex:p(S, 'a') .", 3), ("?(O) :- ex:p(_, O) .", 1)] {
        assert_eq!(ask(&endpoint, &query(text)).await.unwrap().len(), rows, "{text}");
    }
    assert_eq!(ask(&endpoint, &query("?- ex:p(S, O) limit 3 .")).await.unwrap().len(), 3);
    let counts = ask(&endpoint, &query("?(O, count(S) as N) :- ex:p(S, O) .")).await.unwrap();
    let expected = [qel_model::oxrdf::Literal::from("a"), 3.into()].map(|it| Some(it.into()));
    assert_eq!(counts, [expected]);
}

/// SPARQL lets a server give a value where it defines an error, and choose the zone of a time that
/// has none. Jena does so for these terms, and also takes NaN for the largest number.
fn drop_what_jena_reads_its_own_way(data: &mut Vec<Quad>) {
    data.retain(|quad| {
        let Term::Literal(literal) = &quad.object else { return true };
        match (literal.datatype().as_str().rsplit('#').next(), literal.value()) {
            (Some("integer"), digits) => digits.len() < 20,
            (Some("token"), _) | (Some("double"), "NaN") | (Some("langString"), "9") => false,
            (Some("date"), date) => !date.ends_with('Z'),
            _ => true,
        }
    });
}

/// It refuses integers that are ill-formed or very long, is not sent NaN, and keeps only one of the
/// values of a subject and property that it finds equal, as it does `true` and 1.
fn drop_what_virtuoso_cannot_hold(data: &mut Vec<Quad>) {
    let mut numbers = HashSet::new();
    data.retain(|quad| {
        let Term::Literal(literal) = &quad.object else { return true };
        let text = literal.value();
        match literal.datatype().as_str().strip_prefix(qel_model::vocab::XSD) {
            None | Some("string") => true,
            Some("integer") if text.parse::<i64>().is_err() => false,
            _ if text == "NaN" => false,
            _ => {
                let number = text.replace("true", "1").replace("false", "0").parse::<f64>();
                let value = number.map_or("a time".to_owned(), |number| number.to_string());
                let value = if value == "2003" { "a time".to_owned() } else { value };
                numbers.insert((quad.subject.clone(), quad.predicate.clone(), value))
            }
        }
    });
}

async fn loaded(server: &Virtuoso, turtle: &str) -> Endpoint {
    let file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    std::fs::write(&file, turtle).expect("it is writable");
    let graph = server.load(file.path()).expect("Virtuoso loads it");
    open(&server.url(), &[graph]).await.expect("Virtuoso answers")
}

/// A source of the kit's two graphs, which are emptied first.
async fn store(url: String, update_url: String, data: Vec<Quad>) -> Result<Arc<dyn Backend>> {
    let graphs = ["g1", "g2"].map(|graph| format!("http://example.org/{graph}"));
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    for graph in &graphs {
        let form = [("update", format!("CLEAR SILENT GRAPH <{graph}>"))];
        client.post(&update_url).form(&form).send().await.unwrap().error_for_status().unwrap();
    }
    let endpoint = open(&url, &graphs).await?;
    endpoint.write(inserting(&data), &Context::default()).await?;
    Ok(Arc::new(endpoint))
}

async fn open(url: &str, graphs: &[String]) -> Result<Endpoint> {
    let source = SourceConfig::new(format!("sparql+{url}")).with_option("graphs", graphs);
    Endpoint::open(&source.writable(), &Context::default()).await
}
