//! The W3C's R2RML test cases, through `qel query` on PostgreSQL and on MariaDB.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use qel_model::oxrdf::dataset::CanonicalizationAlgorithm;
use qel_model::oxrdf::{Dataset, GraphName, NamedNode, Quad};
use qel_test_servers::{MariaDb, Postgres};

use super::manifest::{Manifest, Node};
use super::{Shared, Tally};
use crate::qel;

const TEST: &str = "http://purl.org/NET/rdb2rdf-test#";
const DEFAULT_GRAPH: &str = "http://www.w3.org/ns/r2rml#defaultGraph";
const EVERYTHING: &str = "?- qel:quad(S, P, O, G) .";

pub(super) fn on_postgres(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let server = Postgres::shared().context("PostgreSQL is not installed")?;
    let url = server.fresh_database();
    run(shared, tally, "postgresql", |script| {
        server.sql(&url, &format!("DROP SCHEMA public CASCADE; CREATE SCHEMA public; {script}"));
        url.clone()
    })
}

pub(super) fn on_mariadb(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let server = MariaDb::shared().context("MariaDB is not installed")?;
    // The cases are written in standard SQL, in which `CHAR(n)` keeps its padding.
    server.sql("mysql", "SET GLOBAL sql_mode = 'ANSI_QUOTES,PAD_CHAR_TO_FULL_LENGTH'");
    run(shared, tally, "mysql", |script| {
        let url = server.fresh_database();
        server.sql(&url, script);
        url
    })
}

/// `load` runs a script in an empty database, and gives its URL. A script may have a `variant` for the server.
fn run(
    shared: &Shared,
    tally: &mut Tally,
    variant: &str,
    load: impl Fn(&str) -> String,
) -> Result<()> {
    let folder = shared.archive("r2rml")?;
    let manifest = Manifest::read(&folder.join("manifest.ttl"))?;
    for case in manifest.instances(TEST, "R2RML") {
        tally.check(case.name(), || {
            let script = case.get(TEST, "database")?.get(TEST, "sqlScriptFile")?.text();
            let script = folder.join("databases").join(script);
            let own = format!("{}-{variant}.sql", script.with_extension("").display());
            let script = fs::read_to_string(own).or_else(|_| fs::read_to_string(script))?;
            check(case, &folder.join(case.name()), &load(&script))
        });
    }
    Ok(())
}

fn check(case: Node<'_>, folder: &Path, url: &str) -> Result<()> {
    let source = format!("{url}?mapping={}", case.get(TEST, "mappingDocument")?.text());
    let mut query = qel::command()?;
    query.current_dir(folder).args([
        "query",
        "--entailment=none",
        "-e",
        EVERYTHING,
        "--source",
        &source,
    ]);
    if case.get(TEST, "hasExpectedOutput")?.text() == "false" {
        let output = query.output()?;
        let errors = String::from_utf8_lossy(&output.stderr);
        let blames_mapping = errors.contains("triples map") || errors.contains("the mapping makes");
        ensure!(!output.status.success() && blames_mapping, "it is not refused: {errors}");
        return Ok(());
    }
    // A row of TSV is a line of N-Quads without its full stop.
    let rows: String =
        qel::output(&mut query)?.lines().skip(1).map(|row| format!("{row} .\n")).collect();
    let expected = fs::read_to_string(folder.join(case.get(TEST, "output")?.text()))?;
    let (actual, expected) = (dataset(&rows)?, dataset(&expected)?);
    ensure!(actual == expected, "expected\n{expected}but got\n{actual}");
    Ok(())
}

fn dataset(nquads: &str) -> Result<Dataset> {
    let default_graph = GraphName::from(NamedNode::new_unchecked(DEFAULT_GRAPH));
    let mut dataset = Dataset::new();
    for quad in oxttl::NQuadsParser::new().for_slice(nquads) {
        let quad = quad.with_context(|| format!("cannot read\n{nquads}"))?;
        let graph_name = if quad.graph_name == default_graph {
            GraphName::DefaultGraph
        } else {
            quad.graph_name.clone()
        };
        dataset.insert(&Quad { graph_name, ..quad });
    }
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    Ok(dataset)
}
