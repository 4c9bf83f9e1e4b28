//! The nine plain LUBM queries over ten endpoints, against one Oxigraph that holds everything.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use qel_model::oxrdf::Term;
use qel_test_servers::Oxigraph;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use crate::qel;
use crate::suites::Shared;

const ENDPOINTS: usize = 10;
const RUNS: usize = 5;

/// Each query, with its rows on lubm-10.
const QUERIES: [(&str, usize); 9] = [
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

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that holds `lubm/`
    dir: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let shared = Shared::open(&args.dir)?;
    let data = shared.decompressed("lubm/lubm-10.nt.xz")?;
    let start = |file: &Path| Oxigraph::holding(file).context("Oxigraph is not installed");
    let whole = start(&data)?;
    let endpoints: Vec<_> =
        by_university(&data)?.iter().map(|file| start(file)).collect::<Result<_>>()?;
    let federated = |name: &str, flags: &[&str]| {
        let mut command = qel::command()?;
        command.arg("query").arg(shared.path(&format!("lubm/plain/{name}.qel"))).args(flags);
        command.args(["--timeout", "10m", "--summary-lifetime", "1h"]);
        command.args(
            endpoints.iter().map(|endpoint| format!("--source=sparql+{}", endpoint.query_url())),
        );
        qel::output(&mut command)
    };
    let started = Instant::now();
    federated("point", &["--refresh"])?;
    println!("The first query, which makes the summaries: {:.1?}\n", started.elapsed());

    println!("| Query | Rows | qel over {ENDPOINTS} endpoints | One Oxigraph | Ratio |");
    println!("| --- | --- | --- | --- | --- |");
    let (client, mut product) = (reqwest::blocking::Client::new(), 1.0);
    for (name, expected) in QUERIES {
        let sparql = fs::read_to_string(shared.path(&format!("lubm/plain/{name}.rq")))?;
        let single = || {
            let request =
                client.post(whole.query_url()).header("Accept", "text/tab-separated-values");
            Ok(request.form(&[("query", &sparql)]).send()?.error_for_status()?.text()?)
        };
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..RUNS {
            let (found, right) =
                (timed(&mut ours, || federated(name, &[]))?, timed(&mut theirs, single)?);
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

/// Writes one file for each university, with the statements whose subject belongs to it.
fn by_university(data: &Path) -> Result<Vec<PathBuf>> {
    let paths: Vec<_> = (0..ENDPOINTS).map(|n| data.with_extension(format!("{n}.nt"))).collect();
    let create = |path| Ok(BufWriter::new(File::create(path)?));
    let mut files: Vec<_> = paths.iter().map(create).collect::<Result<_>>()?;
    for line in BufReader::new(File::open(data)?).lines() {
        let line = line?;
        writeln!(files[university(&line).unwrap_or(0) % ENDPOINTS], "{line}")?;
    }
    files.iter_mut().try_for_each(Write::flush)?;
    Ok(paths)
}

fn university(statement: &str) -> Option<usize> {
    let (subject, _) = statement.split_once(' ')?;
    subject.split_once("University")?.1.split_once('.')?.0.parse().ok()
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
