//! `cargo xtask bench DIR`: a workload's own queries.

mod report;

use std::iter;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use regex::Regex;

use self::report::Measurement;
use crate::answer::Answer;
use crate::compare::{Agreement, compare};
use crate::query::Query;
use crate::server::{Failure, Options, Server, Store};
use crate::timing::best_time;
use crate::workload::{Count, Workload};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Folders with *.nt or *.nt.xz, *.rq and optionally counts.tsv, or folders of such folders
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Run only the queries whose names match
    #[arg(long, value_name = "REGEX")]
    only: Option<Regex>,
    /// The rivals. Without a value, rows are checked against counts.tsv alone
    #[arg(long, value_delimiter = ',', num_args = 0..=1, default_value = "oxigraph,virtuoso")]
    against: Vec<Store>,
    #[command(flatten)]
    options: Options,
}

/// Prints the figures as Markdown, and fails if qel gave a wrong answer or none.
pub(crate) fn run(args: &Args) -> Result<()> {
    let mut results = Vec::new();
    for folder in &args.folders {
        for workload in Workload::find(folder)? {
            let measurements = run_workload(&workload, args)?;
            results.extend((!measurements.is_empty()).then_some((workload.name, measurements)));
        }
    }
    ensure!(!results.is_empty(), "there is no such query");
    report::print_summary(&results, &args.against);
    let faults = results.iter().flat_map(|(_, all)| all).filter(|it| it.fault.is_some()).count();
    ensure!(faults == 0, "qel gave a wrong answer, or none, to {faults} of the queries");
    Ok(())
}

fn run_workload(workload: &Workload, args: &Args) -> Result<Vec<Measurement>> {
    let queries = workload.queries(|name| args.only.as_ref().is_none_or(|it| it.is_match(name)))?;
    if queries.is_empty() {
        return Ok(Vec::new());
    }
    let counts = workload.counts()?;
    let stores = iter::once(Store::Qel).chain(args.against.iter().copied());
    let mut servers: Vec<_> =
        stores.map(|store| Server::start(store, workload, &args.options)).collect::<Result<_>>()?;
    report::print_heading(&workload.name, &args.against);
    let measurements = queries.iter().map(|(name, query)| {
        let measurement =
            measure(name, query, counts.get(*name), &mut servers, args.options.timeout);
        println!("{measurement}");
        measurement
    });
    Ok(measurements.collect())
}

/// Runs `query` on `servers`, of which qel is the first.
fn measure(
    name: &str,
    query: &Query,
    count: Option<&Count>,
    servers: &mut [Server<'_>],
    timeout: Duration,
) -> Measurement {
    let mut measurement = Measurement { name: name.to_owned(), ..Measurement::default() };
    let mut answers = Vec::new();
    for server in servers.iter_mut() {
        let answer = server.answer(&query.text, query.is_graph);
        let (answer, time) = match answer.and_then(|it| Ok((it, best_time(server, query)?))) {
            Ok((answer, time)) => (Some(answer), Some(time)),
            Err(failure) => {
                let remark = format!("{} {failure}", server.store);
                match server.store {
                    Store::Qel => measurement.fault = Some(remark),
                    _ => measurement.notes.push(remark),
                }
                (None, matches!(failure, Failure::Timeout).then_some(timeout))
            }
        };
        answers.push(answer);
        measurement.times.push(time);
    }
    if let Some(own) = &answers[0] {
        measurement.rows = Some(own.rows.len());
        let rivals = servers.iter_mut().zip(&answers).skip(1);
        let rivals = rivals.filter_map(|(server, answer)| Some((server, answer.as_ref()?)));
        let verdict = check_against_rivals(query, own, rivals, &mut measurement.notes);
        measurement.fault = count.map_or(Ok(()), |count| count.check(own)).and(verdict).err();
    }
    measurement
}

/// qel is taken to be wrong if Oxigraph differs and no rival agrees. Virtuoso departs from the
/// standard too often to decide that alone.
fn check_against_rivals<'a, 'b: 'a>(
    query: &Query,
    own: &Answer,
    rivals: impl Iterator<Item = (&'a mut Server<'b>, &'a Answer)>,
    notes: &mut Vec<String>,
) -> Result<(), String> {
    let (mut is_confirmed, mut is_disputed) = (false, false);
    for (server, answer) in rivals {
        match compare(query, own, answer, |text| server.answer(text, false).ok()) {
            Agreement::Same => is_confirmed = true,
            Agreement::Undecided => notes.push(format!("{} chose other rows", server.store)),
            Agreement::Different(how) => {
                is_disputed |= server.store == Store::Oxigraph;
                notes.push(format!("{} differs: {how}", server.store));
            }
        }
    }
    if is_disputed && !is_confirmed { Err("its rows are not the rivals'".into()) } else { Ok(()) }
}
