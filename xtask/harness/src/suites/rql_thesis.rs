//! The example queries and the result file that the RQL wrapper's thesis prints.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Context, Result, ensure};
use regex::{Captures, Regex};

use super::{Shared, Tally};
use crate::qel;

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let thesis = shared.paper("Example-Query14")?;
    for number in [1, 3, 5, 6, 8, 10, 11, 14] {
        tally.check(&format!("example query {number}"), || translates(&thesis, number));
    }
    tally.check("the result file", || decodes(&thesis));
    Ok(())
}

fn translates(thesis: &str, number: u32) -> Result<()> {
    let is_wanted = |it: &&str| it.split([':', ' ']).next() == Some(&number.to_string());
    let example = thesis.split("Example-Query").find(is_wanted).context("it is not in the text")?;
    let query = format!("<?xml{}</rdf:RDF>", between(example, "<?xml", "</rdf:RDF>")?);
    let expected = format!("seq({}", between(example, "seq(", "```")?);
    // The text is a scan of a browser's view of the file.
    let noise = Regex::new(r"(?m)```|<!DOCTYPE.*>|^\s*[_-] ")?;
    let query = fix_scan_errors(&noise.replace_all(&query, ""))?;
    let mut command = qel::command()?;
    command.args(["translate", "--lang", "qel-xml", "--to", "rql-2.0", "-e", &query]);
    let (expected, actual) =
        (outline(&fix_scan_errors(&expected)?)?, outline(&qel::output(&mut command)?)?);
    ensure!(expected == actual, "expected {expected:#?}, got {actual:#?}");
    Ok(())
}

/// Undoes the scan's misreadings and line breaks.
fn fix_scan_errors(text: &str) -> Result<String> {
    let text = text.replace("lit.gel", "lit.qel").replace("\"I1\"", "\"l1\"");
    let text = Regex::new(r"-\s*\n\s*")?.replace_all(&text, "-");
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    // At two page breaks it closes elements that go on.
    Ok(text
        .replace("</qel:QueryLiteral> <qel:arguments>", "<qel:arguments>")
        .replace("</qel:arguments> </rdf:Seq> ", ""))
}

/// What is left of a query without its variables' names and the order of its parts: each branch
/// as a sorted list of its items, paths and conditions, and the count of unclosed brackets.
fn outline(rql: &str) -> Result<(Vec<Vec<String>>, usize)> {
    let rql = rql.split_whitespace().collect::<Vec<_>>().join(" ");
    let (body, namespaces) = rql.split_once("Using Namespace").unwrap_or((&rql, ""));
    let mut body = body.to_owned();
    for namespace in Regex::new(r"(n\d+) = &([^\s,]+)")?.captures_iter(namespaces) {
        body = body.replace(&format!("{}:", &namespace[1]), &namespace[2]);
    }
    let unclosed = body.matches('(').count() - body.matches(')').count();
    let mut outlines =
        split_branches(&body).into_iter().map(outline_branch).collect::<Result<Vec<_>>>()?;
    ensure!(!outlines.is_empty(), "no select in {rql}");
    outlines.sort();
    Ok((outlines, unclosed))
}

/// The text inside each pair of brackets that the `seq` holds.
fn split_branches(body: &str) -> Vec<&str> {
    let (mut branches, mut depth, mut start) = (Vec::new(), 0, 0);
    for (index, c) in body.char_indices() {
        match (c, depth) {
            ('(', 1) => start = index + 1,
            (')', 2) => branches.push(&body[start..index]),
            _ => {}
        }
        depth += i32::from(c == '(') - i32::from(c == ')');
    }
    branches
}

/// A variable is named after the places that it has in the paths.
fn outline_branch(branch: &str) -> Result<Vec<String>> {
    let variable = Regex::new(r"\b(?:VAR|R|L)\d+\b")?;
    let mut places = BTreeMap::<String, Vec<String>>::new();
    for path in Regex::new(r"\{(\w+)\} (\S+) \{(\w+)\}")?.captures_iter(branch) {
        let property = variable.replace(&path[2], "");
        for (name, place) in [(&path[1], "from"), (&path[2], "as"), (&path[3], "to")] {
            let name = name.trim_start_matches('@').to_owned();
            places.entry(name).or_default().push(format!("{place} {property}"));
        }
    }
    places.values_mut().for_each(|places| places.sort());
    let rename = |name: &Captures<'_>| {
        format!("[{}]", places.get(&name[0]).map_or(name[0].to_owned(), |it| it.join("; ")))
    };
    let part = Regex::new(
        r#"\(SELECT [^()]*\)|\{\w+\} \S+ \{\w+\}|(?:!\()?\w+ (?:like|=) "[^"]*"|@?VAR\d+|[^\s,)]+"#,
    )?;
    let parts =
        part.find_iter(branch).map(|it| variable.replace_all(it.as_str(), rename).into_owned());
    let mut parts: Vec<_> = parts.collect();
    parts.sort();
    Ok(parts)
}

/// The thesis lists the same answer again as tuples, with a `Bag:` for each starred literal.
fn decodes(thesis: &str) -> Result<()> {
    let chapter = between(thesis, "The result formulated in RQL", "This is only an example")?;
    let file = format!("<RDF><rdf:Seq>{}</RDF>", between(chapter, "<rdf:Seq>", "</RDF>")?);
    let file = file.replace("```", "").replace("michelange\nlo", "michelangelo");
    let path = qel::target_dir()?.join("suites/rql-result.xml");
    fs::write(&path, file)?;

    let mut expected = Vec::new();
    let label = Regex::new(r"OuterJoinResource:|Resource:|```")?;
    let separator = Regex::new(r"Literal:|Bag:")?;
    for tuple in chapter.split("ResultTuple:").skip(1) {
        let tuple = label.replace_all(tuple, "");
        expected.push(separator.split(&tuple).map(str::trim).collect::<Vec<_>>().join(","));
    }
    let query = "?- <x:/title>(X, T), <x:/creates>*(X, A), <x:/technique>*(X, B), <x:/at>*(X, C) .";
    let mut command = qel::command()?;
    command.args(["query", "-e", query, "--format", "csv-w3c", "--entailment", "none"]);
    command.args(["--source", "rql:cat rql-result.xml"]);
    let output = qel::output(command.current_dir(path.parent().context("no folder")?))?;
    let mut actual: Vec<_> = output.lines().skip(1).collect();
    expected.sort();
    actual.sort_unstable();
    ensure!(expected.len() > 1 && expected == actual, "expected {expected:#?}, got {actual:#?}");
    Ok(())
}

/// The text after the first `start`, up to the next `end` or else to the end of `text`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Result<&'a str> {
    let (_, after) =
        text.split_once(start).with_context(|| format!("`{start}` is not in the text"))?;
    Ok(after.split(end).next().unwrap_or(after))
}
