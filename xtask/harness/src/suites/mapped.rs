//! One Dublin Core query over LOM records in XML and schema.org records in JSON-LD.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use regex::Regex;

use super::catalogues::CONTEXTS;
use crate::qel;

const QUERY: &str = "?(X) :- dc:title(X, _) .";

/// Finds every record that the files hold, by a reading of them that shares no code with qel.
pub(super) fn check(dir: &Path) -> Result<()> {
    let (lom, amb) = (lom_records(dir)?, amb_records(dir)?);
    ensure!(!lom.is_empty() && !amb.is_empty(), "the catalogues are empty");
    let found = ask(dir, true)?;
    let missing: Vec<_> = lom.union(&amb).filter(|id| !found.contains(*id)).collect();
    ensure!(missing.is_empty(), "these records are not found: {missing:?}");
    ensure!(ask(dir, false)? == lom, "without mappings, only the LOM records should have titles");
    Ok(())
}

fn ask(dir: &Path, mapped: bool) -> Result<BTreeSet<String>> {
    let dir = std::path::absolute(dir)?;
    let dir = dir.display();
    let [lom, amb] = ["'lom'", "'schema-org'"].map(|name| if mapped { name } else { "" });
    let contexts = CONTEXTS.map(|url| format!("'{url}' = '{dir}/amb-examples/context.jsonld'"));
    let contexts = contexts.join(", ");
    let config = tempfile::NamedTempFile::new()?;
    let sources = format!(
        "[[source]]\nurl = 'xml:{dir}/lom-edurep-oai'\nmappings = [{lom}]
         [[source]]\nurl = 'file:{dir}/amb-examples'\nmappings = [{amb}]
         options.contexts = {{ {contexts} }}"
    );
    fs::write(&config, sources)?;
    let arguments = ["query", "--format=csv", "-e", QUERY, "--config"];
    let answer = qel::output(qel::command()?.args(arguments).arg(config.path()))?;
    Ok(answer.lines().skip(1).map(str::to_owned).collect())
}

/// The identifiers of the records that no file marks as deleted.
fn lom_records(dir: &Path) -> Result<BTreeSet<String>> {
    let header = Regex::new(r"<header>\s*<identifier>([^<]+)<")?;
    let deletion = Regex::new(r#"<header status="deleted">\s*<identifier>([^<]+)<"#)?;
    let all = texts(&dir.join("lom-edurep-oai"), "xml")?.concat();
    let ids = |pattern: &Regex| -> BTreeSet<_> {
        pattern.captures_iter(&all).map(|found| found[1].to_owned()).collect()
    };
    Ok(&ids(&header) - &ids(&deletion))
}

fn amb_records(dir: &Path) -> Result<BTreeSet<String>> {
    let mut ids = BTreeSet::new();
    for text in texts(&dir.join("amb-examples"), "json")? {
        let record: serde_json::Value = serde_json::from_str(&text)?;
        ids.extend(record["id"].as_str().map(str::to_owned));
    }
    Ok(ids)
}

fn texts(folder: &Path, extension: &str) -> Result<Vec<String>> {
    let mut texts = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|it| it == extension) {
            texts.push(fs::read_to_string(path)?);
        }
    }
    Ok(texts)
}
