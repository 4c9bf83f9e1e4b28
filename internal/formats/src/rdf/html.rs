//! The JSON-LD in the `script` elements of a web page.

use std::io::Read;

use super::output::Output;
use super::{Contexts, json_ld};
use crate::decode::{Chunk, Error, Position, Problem, TextReader};

pub(super) fn read(
    mut text: TextReader<impl Read>,
    contexts: &Contexts,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let page = text.next(|_| None)?.unwrap_or(Chunk { text: "", start: Position::START });
    // Changing the case of ASCII letters keeps every offset.
    let lower = page.text.to_ascii_lowercase();
    let scripts = scripts(&lower);
    let unread = [("itemscope", "microdata"), (" typeof=", "RDFa")]
        .into_iter()
        .find(|(mark, _)| lower.contains(mark));
    match (scripts.is_empty(), unread) {
        (true, _) => {
            let other = unread
                .map(|(_, name)| format!(", and qel does not read its {name}"))
                .unwrap_or_default();
            let cause = format!(
                "this is an HTML page without JSON-LD{other}; look on it for a link to the data"
            );
            return Err(Error::malformed(Position::START, cause));
        }
        (false, Some((_, name))) => {
            output
                .report
                .warnings
                .push(Problem::new(Position::START, format!("the page's {name} was not read")));
        }
        (false, None) => {}
    }
    for (start, end) in scripts {
        let script = Chunk { text: &page.text[start..end], start: page.position(start) };
        match json_ld::read_document(script, contexts, base, output) {
            Err(Error::Malformed(problem)) => output.reject(|| problem)?,
            other => other?,
        }
    }
    output.report.warnings.extend(text.take_warnings());
    Ok(())
}

/// Where the JSON of each script starts and ends in the lower-case `page`.
fn scripts(page: &str) -> Vec<(usize, usize)> {
    let find = |from: usize, part: &str| page[from..].find(part).map(|at| from + at);
    let (mut scripts, mut at) = (Vec::new(), 0);
    while let Some(tag) = find(at, "<") {
        at = tag + 1;
        if page[tag..].starts_with("<!--") {
            at = find(tag, "-->").unwrap_or(page.len());
        } else if page[tag..].starts_with("<script")
            && let Some(tag_end) = find(tag, ">")
        {
            at = find(tag_end, "</script").unwrap_or(page.len());
            let content = &page[tag_end + 1..at];
            // Pages hide the JSON from old parsers in a comment or a CDATA section.
            let json = content.find(['{', '[']).map(|start| {
                if content[start..].starts_with("[cdata[") {
                    content[start + 7..].find(['{', '[']).map_or(start, |more| start + 7 + more)
                } else {
                    start
                }
            });
            let end = content
                .rfind("]]>")
                .filter(|_| content.contains("<![cdata["))
                .unwrap_or(content.len());
            let end = content[..end].rfind(['}', ']']).map_or(end, |last| last + 1);
            if let Some(start) = json
                .filter(|start| *start < end && page[tag..tag_end].contains("application/ld+json"))
            {
                scripts.push((tag_end + 1 + start, tag_end + 1 + end));
            }
        }
    }
    scripts
}
