//! The nine plain LUBM queries, timed beside their hand-written SPARQL.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use qel_model::oxrdf::Term;
use qel_test_servers::Oxigraph;
use reqwest::blocking::Client;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use crate::suites::Shared;

const RUNS: usize = 5;
/// A quick query is run more often, since one delay would outweigh it.
const LEAST_TIME: Duration = Duration::from_secs(2);

/// Each query, with its rows on lubm-10.
pub(crate) const QUERIES: [(&str, usize); 9] = [
    ("aggregate", 6843),
    ("alumni", 28),
    ("closure", 5843),
    ("cross-site", 944),
    ("negation", 3925),
    ("optional", 24019),
    ("point", 41),
    ("text", 514),
    ("triangle", 2540),
];

/// Prints how long `answer` takes to give each query's rows as TSV, and how long `oxigraph` does.
pub(crate) fn compare(
    shared: &Shared,
    oxigraph: &Oxigraph,
    heading: &str,
    answer: impl Fn(&str) -> Result<String>,
) -> Result<()> {
    println!("| Query | Rows | {heading} | Hand-written, on one Oxigraph | Ratio |");
    println!("| --- | --- | --- | --- | --- |");
    let (client, mut product) = (Client::new(), 1.0);
    for (name, expected) in QUERIES {
        let sparql = fs::read_to_string(shared.path(&format!("lubm/plain/{name}.rq")))?;
        let single = || ask(&client, oxigraph, &sparql);
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        let started = Instant::now();
        while ours.len() < RUNS || started.elapsed() < LEAST_TIME {
            let (found, right) = (timed(&mut ours, || answer(name))?, timed(&mut theirs, single)?);
            let (found, right) = (rows(&found)?, rows(&right)?);
            ensure!(found.len() == expected, "{name}: not {expected} rows");
            ensure!(found == right, "{name}: other rows than Oxigraph's");
        }
        let (ours, theirs) = (median(ours), median(theirs));
        let ratio = ours.div_duration_f64(theirs);
        println!("| {name} | {expected} | {ours:.1?} | {theirs:.1?} | {ratio:.2} |");
        product *= ratio;
    }
    println!("\nGeometric mean of the ratios: {:.2}", product.powf(1.0 / QUERIES.len() as f64));
    Ok(())
}

/// The answer to `sparql`, as TSV.
pub(crate) fn ask(client: &Client, oxigraph: &Oxigraph, sparql: &str) -> Result<String> {
    let request = client.post(oxigraph.query_url()).header("Accept", "text/tab-separated-values");
    Ok(request.form(&[("query", sparql)]).send()?.error_for_status()?.text()?)
}

fn timed(times: &mut Vec<Duration>, work: impl FnOnce() -> Result<String>) -> Result<String> {
    let started = Instant::now();
    let output = work()?;
    times.push(started.elapsed());
    Ok(output)
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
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
