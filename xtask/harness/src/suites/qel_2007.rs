//! The queries of KTH's SHAME editor, as text and as the RDF/XML that Edutella's library wrote.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use qel_formats::decode;
use qel_languages::{Language, qel_xml};
use qel_model::{Query, SourceText};

use super::{Shared, Tally};
use crate::qel;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Good,
    UnboundVariable,
    StrayQuote,
}

/// What the suite's description says that it holds.
const EXPECTED: [(Verdict, usize); 3] =
    [(Verdict::Good, 134), (Verdict::UnboundVariable, 9), (Verdict::StrayQuote, 8)];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let folder = shared.archive("qel-2007")?;
    let mut verdicts = Vec::new();
    for entry in walkdir::WalkDir::new(folder.join("text")).sort_by_file_name() {
        let text = entry?.into_path();
        if text.is_file() {
            let name = text.strip_prefix(folder.join("text"))?;
            let twin = folder.join("rdfxml").join(name).with_extension("rdf");
            tally.check(&name.to_string_lossy(), || {
                compare(&text, &twin).map(|it| verdicts.push(it))
            });
        }
    }
    for (verdict, expected) in EXPECTED {
        tally.check(&format!("count of {verdict:?}"), || {
            let found = verdicts.iter().filter(|&&it| it == verdict).count();
            ensure!(found == expected, "{found} instead of {expected}");
            Ok(())
        });
    }
    tally.check("outer-join-rule", || {
        let verdict =
            compare(&folder.join("outer-join-rule.dl"), &folder.join("outer-join-rule.rdf"))?;
        ensure!(verdict == Verdict::Good, "it was refused: {verdict:?}");
        Ok(())
    });
    tally.check("null-result", || {
        let source =
            SourceText::new("null-result.rdf", fs::read_to_string(folder.join("null-result.rdf"))?);
        let rows = qel_xml::parse_result_set(&source)?.rows;
        let filled: Vec<Vec<_>> =
            rows.rows().map(|row| row.cells().map(|cell| cell.is_some()).collect()).collect();
        ensure!(filled == [[true, false, true]], "the rows are {rows:?}");
        Ok(())
    });
    Ok(())
}

/// Both forms must get the same verdict, and if they are good, be the same query.
fn compare(text: &Path, twin: &Path) -> Result<Verdict> {
    let (verdict, twin_verdict) = (classify(text)?, classify(twin)?);
    ensure!(verdict == twin_verdict, "the text is {verdict:?}, its twin {twin_verdict:?}");
    if verdict == Verdict::Good {
        let (query, twin) = (read(text)?, read(twin)?);
        ensure!(is_same(&query, &twin), "{query:?}\nis not its twin\n{twin:?}");
        let written = SourceText::new("written.rdf", qel_xml::write(&query)?);
        ensure!(is_same(&qel_xml::parse_query(&written)?, &query), "it changes when written");
    }
    Ok(verdict)
}

fn classify(path: &Path) -> Result<Verdict> {
    let output = qel::command()?.arg("check").arg(path).output()?;
    let errors = String::from_utf8_lossy(&output.stderr);
    let causes = [("is unbound", Verdict::UnboundVariable), ("stray quote", Verdict::StrayQuote)];
    let cause =
        causes.into_iter().find(|(words, _)| errors.contains(words)).map(|(_, cause)| cause);
    match output.status.code() {
        Some(0) => Some(Verdict::Good),
        Some(2) => cause,
        _ => None,
    }
    .with_context(|| format!("`qel check {}` said: {errors}", path.display()))
}

fn read(path: &Path) -> Result<Query> {
    let language = Language::from_path(path).context("no language has this extension")?;
    let text = decode::text(&fs::read(path)?)?.text;
    Ok(language.parse(&SourceText::new(path.to_string_lossy(), text))?)
}

/// Equal but for the order of the literals in a body, which RDF does not keep.
fn is_same(a: &Query, b: &Query) -> bool {
    let heads = |query: &Query| {
        query.rules.iter().map(|it| (it.predicate.clone(), it.head.clone())).collect::<Vec<_>>()
    };
    let bodies = |query: &Query| {
        query.bodies().map(|body| body.iter().cloned().collect()).collect::<Vec<HashSet<_>>>()
    };
    a.goal.columns == b.goal.columns && heads(a) == heads(b) && bodies(a) == bodies(b)
}
