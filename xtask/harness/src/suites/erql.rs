//! The examples of the eRQL paper, on the museum data that it uses.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use regex::Regex;

use super::{Shared, Tally};
use crate::qel;

/// Pairs that the paper calls equal.
const EQUAL: [(&str, &str); 5] = [
    ("Picasso", "{Picasso}"),
    ("~Picasso", "~{Picasso}"),
    ("~Picasso", "{{Picasso}}"),
    ("~~~Picasso", "~~~{Picasso}"),
    ("~~~Picasso", "{{{{Picasso}}}}"),
];

/// Searches with their hits, counted in the files. Five triples have `picasso132` as their subject.
const HITS: [(&str, usize); 11] = [
    ("[Picasso]", 5),
    ("\"Picasso\"", 1),
    ("res(Picasso)", 5),
    ("res(Pablo)", 0),
    ("case(Picasso)", 1),
    ("\"P?c*o\"", 1),
    ("\"oil on canvas\"", 4),
    ("Pablo OR Buonarroti", 2),
    ("Pablo AND \"Picasso\"", 2),
    ("Pablo AND Buonarroti", 0),
    ("<pablo; culture_data.rdf; 0>", 0),
];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let paper = shared.paper("easy RQL")?;
    let data = shared.archive("catalogues")?.join("forth-culture");
    tally.check("figure 2", || matches_figure(&paper, &data));
    for (a, b) in EQUAL {
        tally.check(&format!("{a} is {b}"), || {
            ensure!(search(a, &data)? == search(b, &data)?, "the answers differ");
            Ok(())
        });
    }
    tally.check("each step reaches further", || {
        let searches = ["[Picasso]", "Picasso", "~Picasso", "~~~Picasso"];
        let sizes =
            searches.iter().map(|it| Ok(search(it, &data)?.len())).collect::<Result<Vec<_>>>()?;
        ensure!(sizes[0] == 5 && sizes.is_sorted_by(|a, b| a < b), "the sizes are {sizes:?}");
        Ok(())
    });
    for (words, expected) in HITS {
        tally.check(words, || {
            let hits = search(words, &data)?.iter().filter(|row| row[3] == "0").count();
            ensure!(hits == expected, "{hits} hits, but {expected} are right");
            Ok(())
        });
    }
    Ok(())
}

/// The paper's source 6 is this file. Its namespaces differ, so only local names are compared.
fn matches_figure(paper: &str, data: &Path) -> Result<()> {
    let line = Regex::new(r#"(?m)^\[1\]\S*/(\w+); \[\d\](\w+); (?:\[\d\]|")([\w.]+).*\[C1\]"#)?;
    let expected: Vec<_> = line.captures_iter(paper).map(|it| it.extract::<3>().1).collect();
    let rows = search("<pablo;culture_data.rdf;1>", data)?;
    let actual: Vec<_> = rows.iter().map(|row| [&*row[4], &*row[5], &*row[6]]).collect();
    ensure!(
        expected.len() == 5
            && actual.len() == 5
            && actual[0] == expected[0]
            && BTreeSet::from_iter(&actual) == BTreeSet::from_iter(&expected),
        "expected {expected:?}, got {actual:?}"
    );
    ensure!(rows.iter().all(|row| row[7] == "culture_data.rdf"), "wrong sources in {rows:?}");
    Ok(())
}

/// The rows, with each IRI cut down to its local name.
fn search(words: &str, data: &Path) -> Result<Vec<Vec<String>>> {
    let mut command = qel::command()?;
    command.args(["search", words, "--format", "csv-w3c", "--data"]).arg(data);
    let local = |cell: &str| Ok(cell.rsplit(['/', '#']).next().context("no cell")?.to_owned());
    qel::output(&mut command)?
        .lines()
        .skip(1)
        .map(|row| row.split(',').map(local).collect())
        .collect()
}
