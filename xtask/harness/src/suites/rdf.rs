//! The W3C suites for RDF/XML, Turtle and N-Triples, through the product's reader.

use std::path::Path;

use anyhow::{Result, ensure};
use qel_formats::rdf::{Error, Format, Input, Reader};
use qel_model::oxrdf::Graph;
use qel_model::oxrdf::graph::CanonicalizationAlgorithm;
use qel_model::vocab::RDF;

use super::manifest::{MF, Manifest, Node};
use super::{Shared, Tally};

const SUITES: [(&str, Format); 3] = [
    ("rdf-n-triples", Format::NTriples),
    ("rdf-turtle", Format::Turtle),
    ("rdf-xml", Format::RdfXml),
];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    for (suite, format) in SUITES {
        let folder = shared.archive("w3c")?.join("rdf/rdf11").join(suite).canonicalize()?;
        let manifest = Manifest::read(&folder.join("manifest.ttl"))?;
        let home = format!("https://w3c.github.io/rdf-tests/rdf/rdf11/{suite}");
        for test in manifest.entries()? {
            tally.check(test.name(), || check(test, format, &folder, &home));
        }
    }
    Ok(())
}

/// `home` is where the suite's `folder` is published, which its relative IRIs assume.
fn check(test: Node<'_>, format: Format, folder: &Path, home: &str) -> Result<()> {
    let path = test.get(MF, "action")?.path()?;
    let base = format!("{home}/{}", path.strip_prefix(folder)?.display());
    let reader = Reader::new().with_format(format).with_base(&base)?;
    if test.get(RDF, "type")?.name().contains("Negative") {
        let outcome = graph(&reader, &path);
        ensure!(matches!(outcome, Err(Error::Malformed { .. })), "it is not refused: {outcome:?}");
        return Ok(());
    }
    let found = graph(&reader, &path)?;
    ensure!(found == graph(&reader.lenient(true), &path)?, "a lenient read differs");
    if let Some(result) = test.all(MF, "result").pop() {
        let expected = graph(&Reader::new(), &result.path()?)?;
        ensure!(found == expected, "it gives\n{found}and not\n{expected}");
    }
    Ok(())
}

/// The triples of a file, with blank nodes labelled so that isomorphic graphs are equal.
fn graph(reader: &Reader<'_>, path: &Path) -> Result<Graph, Error> {
    let (triples, _) = reader.triples(&Input::file(path)?)?;
    let mut graph: Graph = triples.into_iter().collect();
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    Ok(graph)
}
