//! The W3C's SPARQL 1.1 Update suite, through a peer with an SQLite store.

use std::path::Path;

use anyhow::{Result, ensure};
use qel_backend_files::Options;
use qel_formats::rdf;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::vocab::{DEFAULT_GRAPH, RDF, RDFS};
use qel_peer::files::Data;
use qel_peer::{Context, Input, Peer, SourceSpec, Update, UpdateLanguage};

use super::manifest::{MF, Manifest, Node};
use super::solutions::Solutions;
use super::{Shared, Tally};

const UT: &str = "http://www.w3.org/2009/sparql/tests/test-update#";

/// Tests by folder and name, each with the reason that it is not run.
const EXCLUDED: &[(&str, &str)] = &[
    ("delete-data/dawg-delete-data-05", UNION),
    ("delete-where/dawg-delete-where-05", UNION),
    ("delete/dawg-delete-05", UNION),
    ("delete/dawg-delete-using-01", UNION),
    ("syntax-update-1/test_1", LOAD),
    ("syntax-update-1/test_2", LOAD),
    ("syntax-update-1/test_3", LOAD),
    ("syntax-update-1/test_4", LOAD),
    ("syntax-update-1/test_37", LOAD),
];

const LOAD: &str = "LOAD is refused, because an update opens no URL";
const UNION: &str =
    "the default graph is the union of all graphs, so a deletion outside GRAPH reaches every one";

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let root = shared.archive("w3c")?.join("sparql/sparql11").canonicalize()?;
    let runtime = tokio::runtime::Runtime::new()?;
    let index = Manifest::read(&root.join("manifest-sparql11-update.ttl"))?;
    for included in index.instance(MF, "Manifest")?.get(MF, "include")?.list() {
        let path = included.path()?;
        let folder = path.parent().and_then(Path::file_name).unwrap_or_default().display();
        for test in Manifest::read(&path)?.entries()? {
            let name = format!("{folder}/{}", test.name());
            match EXCLUDED.iter().find(|(excluded, _)| *excluded == name) {
                Some((_, reason)) => tally.exclude(&name, reason),
                None => tally.check(&name, || runtime.block_on(check(test))),
            }
        }
    }
    Ok(())
}

async fn check(test: Node<'_>) -> Result<()> {
    let (kind, action) = (test.get(RDF, "type")?.name(), test.get(MF, "action")?);
    let parse = |file: Node<'_>| -> Result<Update> {
        Ok(Update::parse(UpdateLanguage::Sparql, Input::read(file.path()?)?)?)
    };
    if kind.contains("Syntax") {
        let outcome = parse(action).map(drop);
        ensure!(outcome.is_ok() == kind.starts_with("Positive"), "{kind}: {outcome:?}");
        return Ok(());
    }

    let (folder, context) = (tempfile::tempdir()?, Context::default());
    let url = format!("sqlite:{}", folder.path().join("store.db").display());
    let source = SourceSpec::new(url).named("store").writable();
    let peer = Peer::builder().source(source).open(&context).await?;
    for (graph, file) in graphs(action)? {
        let mut options = Options::new([file.path()?]);
        options.graph = Some(graph.to_owned());
        peer.load("store", Data::new(options), &context).await?;
    }
    peer.update("store", &parse(action.get(UT, "request")?)?, &context).await?;

    let mut expected = Vec::new();
    for (graph, file) in graphs(test.get(MF, "result")?)? {
        for triple in rdf::Reader::new().triples(&rdf::Input::file(file.path()?)?)?.0 {
            let graph = Term::from(NamedNode::new(graph)?);
            let quad = [triple.subject.into(), triple.predicate.into(), triple.object, graph];
            expected.push(quad.map(Some).to_vec());
        }
    }
    let mut answer = peer.query("?- qel:quad(S, P, O, G) .", &context).await?;
    let columns = answer.columns().to_vec();
    let found = Solutions::new(&columns, answer.to_rows().await?);
    found.check(&Solutions::new(&columns, expected).distinct(), false)
}

/// The graphs of a test's state, each with the file of its triples.
pub(super) fn graphs(state: Node<'_>) -> Result<Vec<(&str, Node<'_>)>> {
    let mut graphs: Vec<_> =
        state.all(UT, "data").into_iter().map(|it| (DEFAULT_GRAPH, it)).collect();
    for named in state.all(UT, "graphData") {
        graphs.push((named.get(RDFS, "label")?.text(), named.get(UT, "graph")?));
    }
    Ok(graphs)
}
