//! The SPARQL backend on Oxigraph: how lean its queries are, and that answers stream.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use reqwest::blocking::Client;

use super::measure::peak_megabytes;
use super::workload::{Workload, query_file};
use super::{Speedup, plain};
use crate::qel;

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    let oxigraph = workload.oxigraph()?.query_url();
    let command = |verb: &str| -> Result<Command> {
        let mut command = workload.qel()?;
        command.arg(verb).arg(format!("--source=sparql+{oxigraph}"));
        Ok(command)
    };
    let mut pushed = HashMap::new();
    for name in plain::QUERIES {
        let query = query_file(&format!("{name}.qel"));
        let plan = qel::output(command("explain")?.arg("--format=json").arg(query))?;
        pushed.insert(name, pushed_query(&plan)?);
    }
    let client = Client::new();
    plain::compare(workload, "The pushed SPARQL", |name| {
        plain::ask(&client, &oxigraph, &pushed[name])
    })?;

    println!("| Rows streamed | Peak memory of `qel` |\n| --- | --- |");
    print_peaks(command("query")?.args(["-e", "?(S, P, O) :- qel:s(S, P, O) ."]))?;
    Ok(Vec::new())
}

/// The SPARQL in a plan, which must push the query whole.
fn pushed_query(plan: &str) -> Result<String> {
    let json: serde_json::Value = serde_json::from_str(plan)?;
    let text = json["parts"][0]["shares"][0]["work"]["pushed"]["text"].as_str();
    let whole = text.filter(|_| json["here"].is_null()).map(str::to_owned);
    whole.with_context(|| format!("the query is not pushed whole:\n{plan}"))
}

/// Prints the most memory that `query` has held, at several points of its answer.
fn print_peaks(query: &mut Command) -> Result<()> {
    let mut child = query.stdout(Stdio::piped()).spawn()?;
    let output = BufReader::new(child.stdout.take().context("the output is piped")?);
    for (rows, line) in output.split(b'\n').enumerate() {
        line?;
        if [10_000, 100_000, 1_000_000].contains(&rows) {
            println!("| {rows} | {:.0} MB |", peak_megabytes(child.id())?);
        }
    }
    ensure!(child.wait()?.success(), "the query failed");
    Ok(())
}
