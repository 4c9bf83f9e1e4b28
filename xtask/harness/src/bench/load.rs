//! `qel load` into SQLite and PostgreSQL, against `oxigraph load`.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use qel_test_servers::Postgres;

use super::measure::process;
use super::workload::Workload;
use super::{Speedup, rivals};
use crate::qel;

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    rivals::python_package("oxigraph==0.5.13", "bin/oxigraph")?;
    let store = workload.scratch("oxigraph");
    let theirs = process(
        Command::new("oxigraph")
            .args(["load", "--location"])
            .arg(&store)
            .arg("--file")
            .arg(&workload.data),
        None,
    )?;
    let all = "SELECT (STR(COUNT(*)) AS ?n) { ?s ?p ?o }";
    let counted = qel::output(
        Command::new("oxigraph")
            .args(["query", "--results-format", "tsv", "--query", all, "--location"])
            .arg(&store),
    )?;
    println!(
        "| Load | Whole process | Ratio |\n| --- | --- | --- |\n| `oxigraph load` | {theirs} | |"
    );

    let postgres = Postgres::shared().context("PostgreSQL is not installed")?;
    let mut speedups = Vec::new();
    for (name, url) in [
        ("SQLite", format!("sqlite:{}", workload.scratch("store.db").display())),
        ("PostgreSQL", postgres.fresh_database()),
    ] {
        let own =
            process(workload.qel()?.args(["load", "--source", &url]).arg(&workload.data), None)?;
        let held = qel::output(
            workload.qel()?.args(["query", "--lang", "sparql", "-e", all, "--source", &url]),
        )?;
        ensure!(held == counted, "{name} holds {held}, and Oxigraph {counted}");
        let factor = theirs.time.div_duration_f64(own.time);
        println!("| `qel load` into {name} | {own} | {factor:.1}x |");
        speedups.push(Speedup { work: format!("Loading into {name}, against Oxigraph"), factor });
    }
    Ok(speedups)
}
