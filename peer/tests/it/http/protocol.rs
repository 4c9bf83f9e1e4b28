//! Requests, and the answers that they get.

use futures::future::join_all;
use qel_peer::Language;
use serde_json::json;

use super::*;
use crate::support::repository;

const SELECT: &str = "SELECT ?t { ?b <http://purl.org/dc/elements/1.1/title> ?t }";
const BOTH: [&str; 2] = ["\"Größe + 100%\"", "\"Prolog\"@en"];

#[tokio::test]
async fn sparql_comes_by_get_and_by_both_kinds_of_post() {
    let site = Site::library().await;
    // Clients add the parameters of other servers.
    assert_eq!(rows(site.get("/sparql", &[("query", SELECT), ("output", "xml")])).await, BOTH);
    assert_eq!(rows(site.client.post(site.url("/sparql")).form(&[("query", SELECT)])).await, BOTH);
    let media_type = "application/sparql-query; charset=UTF-8";
    assert_eq!(rows(site.post("/sparql", media_type, SELECT)).await, BOTH);
}

#[tokio::test]
async fn the_protocols_dataset_replaces_the_querys() {
    let site = Site::library().await;
    let from_new = SELECT.replace('{', "FROM <urn:graph:new> {");
    let old = site.get("/sparql", &[("query", &from_new), ("default-graph-uri", "urn:graph:old")]);
    assert_eq!(rows(old).await, BOTH[1..]);
    let graphs = "SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }";
    let new =
        site.post("/sparql?named-graph-uri=urn:graph:new", "application/sparql-query", graphs);
    assert_eq!(rows(new).await, ["<urn:graph:new>"]);
}

#[tokio::test]
async fn each_form_comes_in_the_best_format_that_suits_it() {
    let site = Site::library().await;
    let construct = "CONSTRUCT WHERE { ?b ?p 1981 }";
    for (query, accept, media_type, part) in [
        (SELECT, "*/*", "application/sparql-results+json", "\"bindings\""),
        (SELECT, "text/turtle, text/csv;q=0.1", "text/csv", "Prolog\r\n"),
        (
            "ASK { ?b ?p 1981 }",
            "application/xml",
            "application/sparql-results+xml",
            "true</boolean>",
        ),
        (construct, "*/*", "text/turtle", "1981"),
        (
            construct,
            "text/csv, application/n-triples;q=0.5",
            "application/n-triples",
            "<urn:book:1>",
        ),
    ] {
        let request = site.get("/sparql", &[("query", query)]).header("accept", accept);
        let response = expect(200, request).await;
        assert!(response.headers()["content-type"].to_str().unwrap().starts_with(media_type));
        assert!(response.content_length().is_some(), "a short answer is sent whole");
        let body = response.text().await.unwrap();
        assert!(body.contains(part), "{query}: {body}");
    }
    expect(406, site.get("/sparql", &[("query", construct)]).header("accept", TSV)).await;
}

#[tokio::test]
async fn a_bare_get_describes_the_service() {
    let site = Site::library().await;
    let body = text(200, site.get("/sparql", &[]).header("accept", "application/n-triples")).await;
    assert!(body.contains(&format!("description#endpoint> <{}> .", site.url("/sparql"))), "{body}");
}

#[tokio::test]
async fn a_bad_request_is_told_why() {
    let site = Site::library().await;
    for (status, request, cause) in [
        (400, site.get("/sparql", &[("query", SELECT), ("query", SELECT)]), "more than once"),
        (400, site.get("/sparql?query=%FF", &[]), "UTF-8"),
        (400, site.get("/sparql", &[("query", SELECT), ("named-graph-uri", "a b")]), "no IRI"),
        (400, site.post("/sparql", "application/sparql-update", "CLEAR ALL"), "no updates"),
        (415, site.post("/sparql", "text/plain", SELECT), "application/sparql-query"),
        (400, site.get("/query", &[]), "no query"),
        (400, site.get("/query", &[("query", TITLES), ("fromat", "csv")]), "`fromat`"),
        (400, site.get("/query", &[("query", TITLES), ("lang", "cobol")]), "sparql"),
        (400, site.get("/query", &[("query", TITLES), ("mode", "all")]), "`union`"),
        (
            400,
            site.post("/query", "text/plain", &b"?() :- dc:title(_, \"Gr\xf6\xdfe\") ."[..]),
            "UTF-8",
        ),
        (413, site.post("/query", "text/plain", " ".repeat((16 << 20) + 1)), "16MiB"),
        (404, site.get("/sparkle", &[]), "/openapi.json"),
    ] {
        let problem = json(status, request).await;
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
}

#[tokio::test]
async fn a_fault_in_the_query_comes_with_its_place_and_hint() {
    let site = Site::library().await;
    for path in ["/query", "/plan", "/check"] {
        let problem =
            json(400, site.post(path, "text/plain", "?(T) :-\n  dcc:title(_, T) .")).await;
        let fault = &problem["diagnostics"][0];
        let place = &fault["place"];
        assert_eq!([&place["line"], &place["column"], &place["start"]], [2, 3, 10], "{problem}");
        assert!(fault["hint"].as_str().unwrap().contains("dc"), "{problem}");
    }
}

#[tokio::test]
async fn query_takes_any_language_and_format() {
    let site = Site::library().await;
    assert_eq!(rows(site.post("/query", "text/plain", format!("\u{feff}{TITLES}"))).await, BOTH);
    assert_eq!(rows(site.get("/query", &[("query", SELECT), ("lang", "sparql")])).await, BOTH);
    let graph = text(200, site.get("/query", &[("query", TITLES), ("format", "ntriples")])).await;
    assert_eq!(graph.matches("/title> ").count(), 2, "{graph}");

    let query = "?(B, D) :- dc:title(B, \"Prolog\"@en), dc:date(B, D) .";
    let events = text(200, site.get("/query", &[("query", query), ("format", "ndjson")])).await;
    let events: Vec<Value> = events.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(events[0]["columns"], json!(["B", "D"]));
    let integer = "http://www.w3.org/2001/XMLSchema#integer";
    let date = json!({ "type": "literal", "value": "1981", "datatype": integer });
    assert_eq!(events[1]["rows"], json!([[{ "type": "uri", "value": "urn:book:1" }, date]]));
    assert_eq!(events[2], json!({ "end": { "rows": 1, "complete": true, "notices": [] } }));
}

#[tokio::test]
async fn csv_is_disarmed_by_name_and_exact_by_media_type() {
    let site = Site::library().await;
    let query = ("query", "sum('=1+1') . ?- sum(X) .");
    for (request, expected) in [
        (site.get("/query", &[query, ("format", "csv")]), "X\r\n'=1+1\r\n"),
        (site.get("/query", &[query, ("format", "csv-w3c")]), "X\r\n=1+1\r\n"),
        (site.get("/query", &[query]).header("accept", "text/csv"), "X\r\n=1+1\r\n"),
    ] {
        assert_eq!(text(200, request).await, expected);
    }
}

#[tokio::test]
async fn a_query_opens_no_file_or_url() {
    let (site, sandbox) = (Site::library().await, Sandbox::new());
    let file = sandbox.path("examples/data/topics.ttl");
    let from = format!("SELECT * FROM <file://{}> {{ ?s ?p ?o }}", file.display());
    assert_eq!(rows(site.get("/sparql", &[("query", &from)])).await, [""; 0]);
    let service = format!("SELECT * {{ SERVICE <{}> {{ ?s ?p ?o }} }}", site.url("/sparql"));
    let response = site.get("/sparql", &[("query", &service)]).send().await.unwrap();
    assert!(!response.status().is_success(), "{:?}", response.text().await);
}

#[tokio::test]
async fn plans_and_sources_are_shown() {
    let site = Site::library().await;
    let plan = json(200, site.get("/plan", &[("query", TITLES), ("analyze", "true")])).await;
    assert_eq!(plan["outcome"]["rows"], 2);
    let about = json(200, site.get("/sources", &[])).await;
    let properties = &about["sources"][0]["contents"]["properties"];
    assert_eq!(properties["http://purl.org/dc/elements/1.1/title"], 2, "{about}");
    assert_eq!(about["languages"].as_array().unwrap().len(), Language::ALL.len());
}

#[tokio::test]
async fn every_described_operation_answers_and_takes_its_parameters() {
    let site = Site::library().await;
    let description = json(200, site.get("/openapi.json", &[])).await;
    // `/store` has other parameters for each method, and tests of its own.
    for (path, item) in
        description["paths"].as_object().unwrap().iter().filter(|it| it.0 != "/store")
    {
        let names = item["parameters"].as_array().into_iter().flatten();
        let names = names.map(|name| name["$ref"].as_str().unwrap().rsplit('/').next().unwrap());
        let value = |name| match name {
            "query" => SELECT,
            "lang" => "sparql",
            "format" => "csv",
            "graph" => "false",
            "entailment" => "none",
            "mode" => "each",
            "timeout" => "1m",
            "default-graph-uri" | "named-graph-uri" => "urn:graph:old",
            _ => "true",
        };
        let parameters: Vec<_> = names.map(|name| (name, value(name))).collect();
        if item.get("get").is_some() {
            expect(200, site.get(path, &parameters)).await;
        }
        if item.get("get").and(item.get("post")).is_some() {
            expect(200, site.client.post(site.url(path)).form(&parameters)).await;
        }
    }
}

#[tokio::test]
async fn the_console_has_all_its_files_and_sends_none_twice() {
    let site = Site::library().await;
    for file in std::fs::read_dir(repository().join("peer/assets")).unwrap().map(Result::unwrap) {
        let path = format!("/assets/{}", file.file_name().display());
        let path = if path.ends_with("index.html") { "/" } else { &path };
        let response = expect(200, site.get(path, &[])).await;
        expect(304, site.get(path, &[]).header("if-none-match", &response.headers()["etag"])).await;
        assert!(response.bytes().await.unwrap() == std::fs::read(file.path()).unwrap(), "{path}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn sixty_four_clients_each_get_their_own_answers() {
    let site = Site::library().await;
    let client = async |number: usize| {
        for round in 0..4 {
            let query = SELECT.replace("?t {", &format!("?t ('{number}.{round}' AS ?n) {{"));
            let expected = BOTH.map(|title| format!("{title}\t\"{number}.{round}\""));
            assert_eq!(rows(site.get("/sparql", &[("query", &query)])).await, expected);
        }
    };
    join_all((0..64).map(client)).await;
    let metrics = text(200, site.get("/metrics", &[])).await;
    for line in ["queries_total{outcome=\"complete\"} 256\n", "rows_total 512\n", "_count 256\n"] {
        assert!(metrics.contains(line), "{metrics}");
    }
}

#[tokio::test]
async fn a_short_answer_has_a_length_and_an_empty_one_its_hint() {
    let site = Site::library().await;
    let response = expect(200, site.get("/sparql", &[("query", SELECT)])).await;
    assert!(response.content_length().is_some());
    let response = expect(200, site.get("/query", &[("query", "?- dc:titel(B, T) .")])).await;
    let hint = "no source has the property `dc:titel`: did you mean `dc:title`?";
    assert_eq!(response.headers()["qel-warning"], hint);
}

#[tokio::test]
async fn a_short_text_that_stands_for_a_large_query_is_answered() {
    let namespace = format!("urn:{}:", "long".repeat(500));
    let values: String = (0..200).map(|number| format!("x:{number} ")).collect();
    let query = format!("PREFIX x: <{namespace}> SELECT ?v {{ VALUES ?v {{ {values} }} }}");
    let site = Site::library().await;
    assert_eq!(rows(site.get("/sparql", &[("query", &query)])).await.len(), 200);
}
