//! The nine plain LUBM queries, timed beside their hand-written SPARQL.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use qel_model::oxrdf::Term;
use reqwest::blocking::Client;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::measure::{geometric_mean, quantile, time};
use super::workload::{Workload, query_text};

const RUNS: usize = 5;
/// A quick query is run more often, since one delay would outweigh it.
const MIN_TIME: Duration = Duration::from_millis(300);

pub(super) const QUERIES: [&str; 9] = [
    "aggregate",
    "alumni",
    "closure",
    "cross-site",
    "negation",
    "optional",
    "point",
    "text",
    "triangle",
];

/// Prints how long `answer` takes to give each query's rows as TSV, and how long one Oxigraph does.
pub(super) fn compare(
    workload: &Workload,
    heading: &str,
    answer: impl Fn(&str) -> Result<String>,
) -> Result<()> {
    println!("| Query | Rows | {heading} | Hand-written, on one Oxigraph | Ratio |");
    println!("| --- | --- | --- | --- | --- |");
    let (client, oxigraph, mut ratios) =
        (Client::new(), workload.oxigraph()?.query_url(), Vec::new());
    for name in QUERIES {
        let sparql = query_text(&format!("{name}.rq"))?;
        let (right, theirs) = median(|| ask(&client, &oxigraph, &sparql))?;
        let (found, ours) = median(|| answer(name))?;
        let count = agree(name, &found, &right)?;
        ratios.push(ours.div_duration_f64(theirs));
        println!(
            "| {name} | {count} | {ours:.1?} | {theirs:.1?} | {:.2} |",
            ours.div_duration_f64(theirs)
        );
    }
    println!("\nGeometric mean of the ratios: {:.2}\n", geometric_mean(&ratios));
    Ok(())
}

/// The answer of `work`, and its median time.
pub(super) fn median(work: impl Fn() -> Result<String>) -> Result<(String, Duration)> {
    let (started, mut times) = (Instant::now(), Vec::new());
    loop {
        let (answer, taken) = time(&work)?;
        times.push(taken);
        if times.len() >= RUNS && started.elapsed() >= MIN_TIME {
            return Ok((answer, quantile(&mut times, 0.5)));
        }
    }
}

/// The answer of `endpoint` to `query`, as TSV.
pub(super) fn ask(client: &Client, endpoint: &str, query: &str) -> Result<String> {
    let request = client.post(endpoint).header("Accept", "text/tab-separated-values");
    Ok(String::from_utf8(
        request.form(&[("query", query)]).send()?.error_for_status()?.bytes()?.into(),
    )?)
}

/// The number of rows, which must be the same ones in both answers.
pub(super) fn agree(name: &str, found: &str, right: &str) -> Result<usize> {
    let (found, right) = (rows(found)?, rows(right)?);
    ensure!(
        found == right,
        "{name}: {} rows that are not the other program's {}",
        found.len(),
        right.len()
    );
    Ok(found.len())
}

/// The rows, sorted and in one spelling: TSV allows two for a number.
fn rows(tsv: &str) -> Result<Vec<Vec<String>>> {
    let parser = QueryResultsParser::from_format(QueryResultsFormat::Tsv);
    let SliceQueryResultsParserOutput::Solutions(solutions) = parser.for_slice(tsv)? else {
        bail!("a boolean came instead of rows");
    };
    let spell = |cell: &Option<Term>| cell.as_ref().map(Term::to_string).unwrap_or_default();
    let rows = solutions.map(|row| Ok(row?.values().iter().map(spell).collect()));
    let mut rows: Vec<_> = rows.collect::<Result<_>>()?;
    rows.sort_unstable();
    Ok(rows)
}
