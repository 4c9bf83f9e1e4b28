//! RDQL, eRQL and TRIPLE on the command line, and translation between all languages.

mod erql;
mod rdql;
mod translate;
mod triple;

use crate::support::Sandbox;

/// The rows of `text`, with no more of each term than its text or its last part, in one line.
fn rows(sandbox: &Sandbox, language: &str, text: &str, arguments: &str) -> Vec<String> {
    let command = format!("query - --lang {language} --format tsv {arguments}");
    let run = sandbox.run_with_input(&command, text);
    assert_eq!(run.stderr, "", "{text}");
    let short = |cell: &str| match cell.strip_suffix('>') {
        Some(iri) if cell.starts_with('<') => {
            iri.rsplit(['/', '#', ':']).next().unwrap().to_owned()
        }
        _ => cell.split('"').nth(1).unwrap_or(cell).to_owned(),
    };
    let line = |row: &str| row.split('\t').map(short).collect::<Vec<_>>().join(" ");
    run.output().lines().skip(1).map(line).collect()
}

fn sorted(mut rows: Vec<String>) -> String {
    rows.sort();
    rows.join(" | ")
}
