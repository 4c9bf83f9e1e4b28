//! The W3C's suites for the SPARQL 1.1 Protocol and the Graph Store Protocol, against `qel serve`.

use std::fs;

use anyhow::{Context, Result, bail, ensure};
use qel_formats::rdf;
use qel_model::oxrdf::Graph;
use qel_model::oxrdf::graph::CanonicalizationAlgorithm;
use qel_test_servers::Qel;
use reqwest::blocking::{Client, Response};
use reqwest::header::{CONTENT_TYPE, LOCATION};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::manifest::{MF, Manifest, Node};
use super::sparql_update::graphs;
use super::{Shared, Tally};
use crate::qel;

const HT: &str = "http://www.w3.org/2011/http#";
const CNT: &str = "http://www.w3.org/2011/content#";

/// The suite for direct graph identification is left out: `/store` names graphs in parameters.
const MANIFESTS: [&str; 2] =
    ["protocol/manifest.ttl", "graph-store-protocol/manifest-indirect.ttl"];

/// Tests by name, each with the reason that it is not run.
const EXCLUDED: &[(&str, &str)] = &[
    ("bad_query_non_utf8", UTF_16),
    ("bad_update_non_utf8", UTF_16),
    ("bad_update_wrong_media_type", "/update takes text/plain too, as for MEL"),
];

const UTF_16: &str = "a body in UTF-16 is read, not refused: some editors save files so";

const CONFIG: &str = "
    http.write-token-env = 'TOKEN'
    source = [{ url = 'sqlite:store.db', writable = true }]";

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let root = shared.archive("w3c")?.join("sparql/sparql11").canonicalize()?;
    for manifest in MANIFESTS {
        for test in Manifest::read(&root.join(manifest))?.entries()? {
            match EXCLUDED.iter().find(|(excluded, _)| *excluded == test.name()) {
                Some((name, reason)) => tally.exclude(name, reason),
                None => tally.check(test.name(), || check(test)),
            }
        }
    }
    Ok(())
}

fn check(test: Node<'_>) -> Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("peer.toml"), CONFIG)?;
    let token: String = std::iter::repeat_with(fastrand::alphanumeric).take(20).collect();
    let mut command = qel::command()?;
    command.current_dir(&folder).env("TOKEN", &token);
    let server = Qel::start(command.args(["serve", "--http", "0", "--config", "peer.toml"]))?;
    let (url, client) = (server.announced("http"), Client::builder().no_proxy().build()?);
    for (graph, file) in graphs(test)? {
        let request = client.put(format!("{url}store")).query(&[("graph", graph)]);
        request.bearer_auth(&token).body(fs::read(file.path()?)?).send()?.error_for_status()?;
    }

    let mut location = String::new();
    for request in test.get(MF, "action")?.get(HT, "requests")?.list() {
        let body = body_of(request)?;
        let target = request.get(HT, "absolutePath")?.text().replace("$LOCATION$", &location);
        let (path, parameters) = target.split_once('?').unwrap_or((&target, ""));
        let is_query = body.starts_with(b"query=")
            || parameters.starts_with("query=")
            || header(request, "content-type").is_some_and(|it| it.contains("sparql-query"));
        let path = match path {
            "/gsp" => "store",
            _ if test.name().contains("update") && !is_query => "update",
            _ => "sparql",
        };
        let method = request.get(HT, "methodName")?.text().parse()?;
        let mut sent = client.request(method, format!("{url}{path}?{parameters}")).body(body);
        for name in ["content-type", "accept"] {
            sent = header(request, name).into_iter().fold(sent, |it, value| it.header(name, value));
        }
        let response = sent.bearer_auth(&token).send()?;
        if let Some(new) = response.headers().get(LOCATION) {
            new.to_str()?.clone_into(&mut location);
        }
        check_response(response, request.get(HT, "resp")?).with_context(|| target.clone())?;
    }
    Ok(())
}

fn check_response(response: Response, expected: Node<'_>) -> Result<()> {
    let status = response.status();
    let media_type = response.headers().get(CONTENT_TYPE).map(|it| it.to_str()).transpose()?;
    let media_type = media_type.unwrap_or_default().to_owned();
    let body = response.text()?;
    let names = [
        format!("StatusCode{}xx", status.as_u16() / 100),
        status.canonical_reason().unwrap_or_default().replace(' ', ""),
    ];
    let statuses = expected.all(MF, "expectedStatus");
    ensure!(
        statuses.iter().any(|it| names.iter().any(|name| name == it.name())),
        "{status}: {body}"
    );

    if let Some(wanted) = header(expected, "content-type") {
        ensure!(media_type.split(';').next() == wanted.split(';').next(), "it is {media_type}");
    }
    if expected.get(HT, "body").is_ok() {
        ensure!(graph(body.as_bytes())? == graph(&body_of(expected)?)?, "the graph is\n{body}");
    }
    let Ok(format) = expected.get(MF, "expectedFormat") else { return Ok(()) };
    if format.text() == "RDF" {
        return graph(body.as_bytes()).map(drop);
    }
    let parser = QueryResultsFormat::from_media_type(&media_type).context(media_type)?;
    match (format.text(), QueryResultsParser::from_format(parser).for_slice(&body)?) {
        ("tabular", SliceQueryResultsParserOutput::Solutions(_)) => Ok(()),
        ("boolean", SliceQueryResultsParserOutput::Boolean(found)) => {
            let wanted = expected.all(MF, "expectedBoolean");
            ensure!(wanted.iter().all(|it| it.text() == found.to_string()), "it is {found}");
            Ok(())
        }
        (format, _) => bail!("it is not {format}: {body}"),
    }
}

fn header<'a>(message: Node<'a>, name: &str) -> Option<&'a str> {
    let is_wanted = |it: &Node<'_>| {
        it.get(HT, "fieldName").is_ok_and(|it| it.text().eq_ignore_ascii_case(name))
    };
    let header = message.get(HT, "headers").ok()?.list().into_iter().find(is_wanted)?;
    Some(header.get(HT, "fieldValue").ok()?.text())
}

fn body_of(message: Node<'_>) -> Result<Vec<u8>> {
    let Ok(body) = message.get(HT, "body") else { return Ok(Vec::new()) };
    let text = body.get(CNT, "chars")?.text();
    Ok(match body.get(CNT, "characterEncoding")?.text() {
        "UTF-16" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into(),
    })
}

fn graph(turtle: &[u8]) -> Result<Graph> {
    let (triples, _) = rdf::Reader::new().triples(&rdf::Input::bytes("body.ttl", turtle))?;
    let mut graph: Graph = triples.into_iter().collect();
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    Ok(graph)
}
