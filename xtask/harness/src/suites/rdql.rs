//! HP's RDQL suite, and the ten queries of the thesis on translating RDQL, from the command line.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use qel_formats::rdf::{Input, Reader};
use qel_model::oxrdf::Term;
use regex::Regex;

use super::manifest::{MF, Manifest, Node};
use super::solutions::Solutions;
use super::{Shared, Tally};
use crate::qel;

const QT: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-query#";

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let folder = shared.archive("rdql")?;
    let manifest = Manifest::read(&folder.join("manifest-rdql.n3"))?;
    for test in manifest.entries()? {
        tally.check(test.get(MF, "name")?.text(), || passes(test));
    }
    let thesis = shared.paper("Test query 10")?;
    let examples: Vec<_> = thesis.split("*Test query ").skip(1).collect();
    ensure!(examples.len() == 10, "the thesis has {} test queries", examples.len());
    for (number, example) in (1..).zip(examples) {
        tally.check(&format!("thesis query {number}"), || agrees(example, &folder));
    }
    Ok(())
}

fn passes(test: Node<'_>) -> Result<()> {
    let action = test.get(MF, "action")?;
    if let Ok(result) = test.get(MF, "result") {
        return answer(&action.path()?, None)?.check(&Solutions::read(&result.path()?)?, false);
    }
    // The tests without a result file ask for all triples.
    let data = action.get(QT, "data")?.path()?;
    let (triples, _) = Reader::new().triples(&Input::file(&data)?)?;
    let rows = triples
        .into_iter()
        .map(|it| vec![Some(it.subject.into()), Some(it.predicate.into()), Some(it.object)]);
    let expected = Solutions::new(&["x", "y", "z"].map(String::from), rows.collect()).distinct();
    answer(&action.get(QT, "query")?.path()?, Some(&data))?.check(&expected, false)
}

/// The thesis prints each term's bare text in quotes, and a blank node as `_:` and a label.
fn agrees(example: &str, folder: &Path) -> Result<()> {
    let query = folder.join("thesis.rdql");
    fs::write(&query, example.split("```").nth(1).context("it shows no query")?)?;
    let printed = example.split_once("**Result").context("it shows no result")?.1;
    let quoted = Regex::new(r#""([^"]*)""#)?;
    let row = |line| {
        let texts = quoted.captures_iter(line).map(|it| it[1].to_owned());
        sorted(texts.map(|text| if text.contains("_:") { "_:".to_owned() } else { text }))
    };
    let expected = sorted(printed.lines().map(row).filter(|row| !row.is_empty()));
    let text = |term: &Term| match term {
        Term::NamedNode(iri) => iri.as_str().to_owned(),
        Term::BlankNode(_) => "_:".to_owned(),
        Term::Literal(literal) => literal.value().to_owned(),
    };
    let actual = sorted(answer(&query, None)?.0.iter().map(|row| sorted(row.values().map(text))));
    ensure!(!expected.is_empty() && expected == actual, "expected {expected:?}, got {actual:?}");
    Ok(())
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort();
    items
}

fn answer(query: &Path, data: Option<&Path>) -> Result<Solutions> {
    let mut command = qel::command()?;
    command.arg("query").arg(query).args(["--format", "json"]);
    command.args(data.into_iter().flat_map(|path| [Path::new("--data"), path]));
    let path = query.with_extension("srj");
    fs::write(&path, qel::output(&mut command)?)?;
    Solutions::read(&path)
}
