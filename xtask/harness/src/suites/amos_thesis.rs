//! The ten RDQL queries that the thesis on Amos II's RDQL front end prints, each with its AmosQL.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use regex::{Captures, Regex};

use super::{Shared, Tally};
use crate::qel;

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let thesis = shared.paper("rdf_triple_cache")?;
    let examples: Vec<_> = thesis.split("*Test query ").skip(1).collect();
    ensure!(examples.len() == 10, "found {} queries, not ten", examples.len());
    for (number, example) in (1..).zip(examples) {
        tally.check(&format!("test query {number}"), || translates(example));
    }
    Ok(())
}

fn translates(example: &str) -> Result<()> {
    let mut blocks = example.split("```").skip(1).step_by(2);
    let (rdql, amosql) = blocks.next().zip(blocks.next()).context("a listing is missing")?;
    let mut command = qel::command()?;
    command.args(["translate", "--lang", "rdql", "--to", "amosql", "-e", rdql]);
    let expected = Outline::of(&amosql.replace("-\n", "-"))?;
    let actual = Outline::of(&qel::output(&mut command)?)?;
    ensure!(expected == actual, "expected {expected:#?}, got {actual:#?}");
    Ok(())
}

/// A select without its spelling: letter case, quotes, a tuple's brackets and variables' names.
#[derive(Debug, PartialEq, Eq)]
struct Outline {
    items: String,
    declarations: BTreeSet<String>,
    conditions: BTreeSet<String>,
}

impl Outline {
    fn of(select: &str) -> Result<Self> {
        let token = Regex::new(r#"(?s)/\*.*?\*/|'[^']*'|"[^"]*"|\w+|[<>]=|\S"#)?;
        let tokens = token.find_iter(select).filter_map(|token| match token.as_str() {
            comment if comment.starts_with("/*") => None,
            text if text.starts_with(['\'', '"']) => Some(text.replace('"', "'")),
            word => Some(word.to_lowercase()),
        });
        let text = tokens.collect::<Vec<_>>().join(" ");
        let text = Regex::new("= < ([^>]*) >")?.replace_all(&text, "= ( $1 )");
        let clauses = Regex::new("^select (.*) from (.*) where (.*) ;$")?;
        let (_, [items, declarations, conditions]) =
            clauses.captures(&text).with_context(|| format!("no select: {text}"))?.extract();

        // Variables are numbered as they first appear.
        let (word, mut seen) = (Regex::new(r"'[^']*'|\w+")?, Vec::new());
        let declared: Vec<_> = declarations.split(' ').skip(1).step_by(3).collect();
        let mut rename = |text: &str| {
            let renamed = word.replace_all(text, |word: &Captures<'_>| {
                let word = word[0].to_owned();
                if !declared.contains(&&*word) {
                    return word;
                }
                seen.extend((!seen.contains(&word)).then(|| word.clone()));
                format!("${}", seen.iter().take_while(|other| **other != word).count())
            });
            renamed.into_owned()
        };
        Ok(Self {
            items: rename(items),
            conditions: conditions.split(" and ").map(&mut rename).collect(),
            declarations: declarations.split(" , ").map(rename).collect(),
        })
    }
}
