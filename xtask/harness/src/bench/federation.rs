//! The nine plain queries over ten endpoints, against one Oxigraph that holds everything and against Comunica.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use qel_test_servers::Oxigraph;

use super::measure::{geometric_mean, lines, time, wrapped};
use super::plain::{self, QUERIES};
use super::workload::{Workload, query_file, start_oxigraph};
use super::{Speedup, rivals};
use crate::qel;

const ENDPOINTS: usize = 10;

/// Comunica is stopped after this many seconds, which then count as its time.
const COMUNICA_TIMEOUT_SECONDS: &str = "15";

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    endpoints(workload)?;
    let (_, first) = time(|| federated(workload, "point"))?;
    println!("The first query, which makes the summaries: {first:.1?}\n");
    plain::compare(workload, &format!("qel over {ENDPOINTS} endpoints"), |name| {
        federated(workload, name)
    })?;
    Ok(Vec::new())
}

pub(super) fn against_comunica(workload: &Workload) -> Result<Vec<Speedup>> {
    println!("| Query | qel | Comunica | Ratio |\n| --- | --- | --- | --- |");
    let mut ratios = Vec::new();
    for name in QUERIES {
        let (found, own) = plain::median(|| federated(workload, name))?;
        let mut comunica = rivals::comunica()?;
        comunica.args(
            endpoints(workload)?.iter().map(|endpoint| format!("sparql@{}", endpoint.query_url())),
        );
        comunica
            .args(["-t", "text/tab-separated-values", "-f"])
            .arg(query_file(&format!("{name}.rq")));
        let (output, theirs) = time(|| {
            Ok(wrapped(Command::new("timeout").arg(COMUNICA_TIMEOUT_SECONDS), &comunica)
                .output()?)
        })?;
        let was_stopped = output.status.code() == Some(124);
        if !was_stopped {
            ensure!(
                output.status.success(),
                "Comunica failed: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            // Its headings lack the `?` that the format asks for.
            let rows = String::from_utf8(output.stdout)?;
            let headings = found.lines().next().unwrap_or_default();
            plain::agree(
                name,
                &found,
                &format!("{headings}\n{}", rows.split_once('\n').unwrap_or_default().1),
            )?;
        }
        let over = if was_stopped { "over " } else { "" };
        ratios.push(theirs.div_duration_f64(own));
        println!(
            "| {name} | {own:.1?} | {over}{theirs:.1?} | {over}{:.0}x |",
            theirs.div_duration_f64(own)
        );
    }
    let factor = geometric_mean(&ratios);
    println!("\nGeometric mean: at least {factor:.0}x");
    Ok(vec![Speedup {
        work: "Nine queries over ten endpoints, against Comunica".to_owned(),
        factor,
    }])
}

/// The whole `qel query` process, which keeps its summaries for the run.
fn federated(workload: &Workload, name: &str) -> Result<String> {
    let mut command = workload.qel()?;
    command.arg("query").arg(query_file(&format!("{name}.qel"))).args([
        "--timeout",
        "10m",
        "--summary-lifetime",
        "1h",
    ]);
    qel::output(
        command.args(
            endpoints(workload)?
                .iter()
                .map(|endpoint| format!("--source=sparql+{}", endpoint.query_url())),
        ),
    )
}

fn endpoints(workload: &Workload) -> Result<&Vec<Oxigraph>> {
    if workload.endpoints.get().is_none() {
        let started = by_university(workload)?
            .iter()
            .map(|file| start_oxigraph(file))
            .collect::<Result<_>>()?;
        workload.endpoints.set(started).ok();
    }
    workload.endpoints.get().context("the endpoints have started")
}

/// Writes one file for each university, with the statements whose subject belongs to it.
fn by_university(workload: &Workload) -> Result<Vec<PathBuf>> {
    let paths: Vec<_> = (0..ENDPOINTS).map(|n| workload.scratch(&format!("part{n}.nt"))).collect();
    let create = |path| Ok(BufWriter::new(File::create(path)?));
    let mut files: Vec<_> = paths.iter().map(create).collect::<Result<_>>()?;
    for line in lines(&workload.data)? {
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
