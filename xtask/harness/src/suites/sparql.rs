//! The W3C's SPARQL 1.0 and 1.1 query suites: syntax and evaluation, through a peer.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use anyhow::{Context as _, Result, ensure};
use qel_backend_files::{Files, Options};
use qel_formats::rdf;
use qel_formats::results::Format;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::vocab::RDF;
use qel_peer::{Context, Dataset, Form, Input, Peer, PeerBuilder, Preparer};
use regex::Regex;

use super::manifest::{MF, Manifest, Node};
use super::solutions::Solutions;
use super::{Shared, Tally};

const QT: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-query#";

const MANIFESTS: [&str; 4] = [
    "sparql10/manifest-syntax.ttl",
    "sparql10/manifest-evaluation.ttl",
    "sparql11/manifest-sparql11-query.ttl",
    "sparql11/manifest-sparql11-fed.ttl",
];

/// Tests by folder and name, each with the reason that it is not run.
const EXCLUDED: &[(&str, &str)] = &[
    (
        "open-world/date-2",
        "optional feature: it takes a date without a zone to be incomparable with one in UTC",
    ),
    ("service/service5", "optional feature: SERVICE with a variable for its endpoint"),
];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let root = shared.archive("w3c")?.join("sparql").canonicalize()?;
    let runtime = tokio::runtime::Runtime::new()?;
    for index in MANIFESTS {
        for included in
            Manifest::read(&root.join(index))?.instance(MF, "Manifest")?.get(MF, "include")?.list()
        {
            let path = included.path()?;
            let folder = path
                .parent()
                .and_then(Path::file_name)
                .context("a manifest has a folder")?
                .display();
            for test in Manifest::read(&path)?.entries()? {
                let name = format!("{folder}/{}", test.name());
                match EXCLUDED.iter().find(|(excluded, _)| *excluded == name) {
                    Some((_, reason)) => tally.exclude(&name, reason),
                    None => tally.check(&name, || runtime.block_on(check(test))),
                }
            }
        }
    }
    Ok(())
}

async fn check(test: Node<'_>) -> Result<()> {
    let (kind, action) = (test.get(RDF, "type")?.name(), test.get(MF, "action")?);
    if kind.contains("Syntax") {
        let outcome = Preparer::default().prepare(Input::read(action.path()?)?).map(drop);
        ensure!(outcome.is_ok() == kind.starts_with("Positive"), "{kind}: {outcome:?}");
        return Ok(());
    }
    let query = action.get(QT, "query")?.path()?;
    let text = fs::read_to_string(&query)?;
    let (peer, dataset) = sources(action, &query, &text).await?;
    let input = dataset.into_iter().fold(Input::read(&query)?, Input::with_dataset);
    let (peer, context) = (peer.open(&Context::default()).await?, Context::default());
    let prepared = peer.prepare(input)?;
    let mut answer = peer.execute(&prepared, &context).await?;

    let result = test.get(MF, "result")?.path()?;
    if kind.starts_with("CSV") {
        let mut csv = Vec::new();
        let mut writer = answer.writer(Format::CsvW3c, &mut csv);
        while let Some(batch) = answer.next_batch().await? {
            writer.write(&batch)?;
        }
        writer.finish()?;
        let [written, expected] = [String::from_utf8(csv)?, fs::read_to_string(result)?]
            .map(|text| BLANK_NODE.replace_all(&text.replace('\r', ""), "_:").into_owned());
        ensure!(written == expected, "expected\n{expected}\nbut got\n{written}");
        return Ok(());
    }
    let rows = answer.to_rows().await?;
    let mut pair = [
        Solutions::new(answer.columns(), rows),
        expected(&result, prepared.form(), answer.columns())?,
    ];
    if prepared.form() == Form::Graph || test.get(MF, "resultCardinality").is_ok() {
        pair = pair.map(Solutions::distinct);
    }
    if COMPUTES.is_match(&text) || result.extension().is_some_and(|extension| extension == "tsv") {
        pair = pair.map(Solutions::with_canonical_numbers);
    }
    pair[0].check(&pair[1], prepared.form() == Form::Rows && ORDERED.is_match(&text))
}

static BLANK_NODE: LazyLock<Regex> = LazyLock::new(|| pattern(r"_:\w+"));
static COMPUTES: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\bas\s+\?"));
static ORDERED: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)order\s+by[^}]*$"));
static FROM: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\bfrom\s+(?:named\s+)?<([^>]+)>"));

fn pattern(regex: &str) -> Regex {
    Regex::new(regex).expect("the suite's own pattern")
}

/// The test's files as sources, and the dataset that keeps its named graphs and services out of the default graph.
async fn sources(
    action: Node<'_>,
    query: &Path,
    text: &str,
) -> Result<(PeerBuilder, Option<Dataset>)> {
    let (default, named, services) =
        (action.all(QT, "data"), action.all(QT, "graphData"), action.all(QT, "serviceData"));
    let from: Vec<PathBuf> =
        FROM.captures_iter(text).map(|found| query.with_file_name(&found[1])).collect();
    let mut paths = default
        .iter()
        .chain(&named)
        .map(|file| file.path())
        .chain(from.iter().cloned().map(Ok))
        .collect::<Result<Vec<_>>>()?;
    paths.sort();
    paths.dedup();
    let mut peer = Peer::builder()
        .backend("files", Arc::new(Files::open(Options::new(paths), &Context::default()).await?));
    for service in &services {
        let files =
            Files::open(Options::new([service.get(QT, "data")?.path()?]), &Context::default())
                .await?;
        peer = peer.backend(service.get(QT, "endpoint")?.text(), Arc::new(files));
    }
    let names = |files: Vec<Node<'_>>| {
        files.into_iter().map(|file| NamedNode::new_unchecked(file.text())).collect()
    };
    let is_plain =
        named.is_empty() && services.is_empty() && !text.to_uppercase().contains("GRAPH");
    Ok((
        peer,
        (from.is_empty() && !is_plain)
            .then(|| Dataset { default: names(default), named: names(named) }),
    ))
}

fn expected(result: &Path, form: Form, columns: &[String]) -> Result<Solutions> {
    if form != Form::Graph {
        return Solutions::read(result);
    }
    let (triples, _) = rdf::Reader::new().triples(&rdf::Input::file(result)?)?;
    let rows = triples.into_iter().map(|triple| {
        [Term::from(triple.subject), triple.predicate.into(), triple.object].map(Some).to_vec()
    });
    Ok(Solutions::new(columns, rows.collect()))
}
