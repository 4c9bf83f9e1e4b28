//! `cargo xtask random-queries DIR`: seeded random queries over a workload's data, against Oxigraph.

mod condition;
mod form;
mod graph;
mod pattern;

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use self::graph::Graph;
use crate::compare::{Agreement, compare};
use crate::query::Query;
use crate::server::{Failure, Options, Server, Store};
use crate::timing::{best_time, geometric_mean, is_cliff, milliseconds};
use crate::workload::Workload;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A folder with *.nt or *.nt.xz, or a folder of such folders
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The first query's seed. Each further query takes the next
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The number of queries for each workload
    #[arg(long, default_value_t = 200)]
    count: u64,
    /// Print every query, not only those that qel has trouble with
    #[arg(long)]
    verbose: bool,
    #[command(flatten)]
    options: Options,
}

/// How one query went.
enum Outcome {
    /// Oxigraph gave no answer to compare with.
    Skipped(String),
    Wrong(String),
    Cliff(String),
    Passed {
        rows: usize,
        ratio: f64,
    },
}

/// Prints the queries that are wrong or cliffs, and fails if there are any.
pub(crate) fn run(args: &Args) -> Result<()> {
    let mut findings = 0;
    for workload in Workload::find(&args.folder)? {
        let outcomes = run_workload(&workload, args)?;
        let count =
            |is_such: fn(&Outcome) -> bool| outcomes.iter().filter(|it| is_such(it)).count();
        let wrong = count(|it| matches!(it, Outcome::Wrong(_)));
        let cliffs = count(|it| matches!(it, Outcome::Cliff(_)));
        let ratios = outcomes.iter().filter_map(|outcome| match outcome {
            Outcome::Passed { ratio, .. } => Some(*ratio),
            _ => None,
        });
        println!(
            "{}: {wrong} wrong, {cliffs} cliffs, {} skipped, {} passed ({} of them empty) \
             in {:.2} of Oxigraph's time",
            workload.name,
            count(|it| matches!(it, Outcome::Skipped(_))),
            count(|it| matches!(it, Outcome::Passed { .. })),
            count(|it| matches!(it, Outcome::Passed { rows: 0, .. })),
            geometric_mean(ratios).unwrap_or(f64::NAN),
        );
        findings += wrong + cliffs;
    }
    ensure!(
        findings == 0,
        "{findings} queries are wrong or cliffs; `--seed N --count 1` repeats one"
    );
    Ok(())
}

fn run_workload(workload: &Workload, args: &Args) -> Result<Vec<Outcome>> {
    let text = fs::read_to_string(&workload.data)?;
    let graph = Graph::new(&text).with_context(|| format!("{} has no triples", workload.name))?;
    let mut qel = Server::start(Store::Qel, workload, &args.options)?;
    let mut oxigraph = Server::start(Store::Oxigraph, workload, &args.options)?;
    let outcomes = (args.seed..args.seed + args.count).map(|seed| {
        let text = form::query(&graph, seed);
        let mut query =
            Query::parse(text.clone()).with_context(|| format!("cannot parse {text}"))?;
        // Each inner `LIMIT` that is generated follows a total order.
        query.is_nondeterministic = false;
        let outcome = try_query(&query, &mut qel, &mut oxigraph, &args.options);
        let verdict = match &outcome {
            Outcome::Wrong(how) => format!("WRONG: {how}"),
            Outcome::Cliff(times) => format!("CLIFF: {times}"),
            Outcome::Skipped(why) if args.verbose => format!("skipped: {why}"),
            Outcome::Passed { rows, ratio } if args.verbose => {
                format!("{rows} rows, ratio {ratio:.2}")
            }
            _ => return Ok(outcome),
        };
        println!("# {} seed {seed}: {verdict}\n{text}\n", workload.name);
        Ok(outcome)
    });
    outcomes.collect()
}

fn try_query(
    query: &Query,
    qel: &mut Server<'_>,
    oxigraph: &mut Server<'_>,
    options: &Options,
) -> Outcome {
    let run = |server: &mut Server<'_>| {
        Ok((server.answer(&query.text, query.is_graph)?, best_time(server, query)?))
    };
    let (expected, rival) = match run(oxigraph) {
        Ok(outcome) => outcome,
        Err(failure) => return Outcome::Skipped(format!("Oxigraph {failure}")),
    };
    let (found, own) = match run(qel) {
        Ok(outcome) => outcome,
        Err(Failure::Timeout) if is_cliff(options.timeout, rival) => {
            return Outcome::Cliff(format!("timed out, against {}", milliseconds(rival)));
        }
        Err(Failure::Timeout) => return Outcome::Skipped("both stores are slow".into()),
        Err(failure) => return Outcome::Wrong(format!("qel {failure}")),
    };
    match compare(query, &found, &expected, |text| oxigraph.answer(text, false).ok()) {
        Agreement::Different(how) => Outcome::Wrong(how),
        _ if is_cliff(own, rival) => {
            Outcome::Cliff(format!("{} against {}", milliseconds(own), milliseconds(rival)))
        }
        Agreement::Undecided => Outcome::Skipped("Oxigraph cannot list the ties".into()),
        Agreement::Same => {
            Outcome::Passed { rows: found.rows.len(), ratio: own.div_duration_f64(rival) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_gives_one_valid_query() {
        let data = r#"
            <x:a> <x:knows> <x:b> .
            <x:a> <x:age> "7"^^<http://www.w3.org/2001/XMLSchema#int> .
            <x:b> <x:knows> _:c .
            <x:b> <x:name> "B \"the\" (2nd)\\"@en .
            _:c <x:born> "2001-02-03"^^<http://www.w3.org/2001/XMLSchema#date> .
            _:c <x:name> "" ."#;
        let graph = Graph::new(data).unwrap();
        for seed in 0..500 {
            let text = form::query(&graph, seed);
            assert_eq!(text, form::query(&graph, seed));
            Query::parse(text.clone()).unwrap_or_else(|error| panic!("{error}\n{text}"));
        }
    }
}
