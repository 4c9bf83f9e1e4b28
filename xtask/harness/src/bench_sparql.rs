//! The SPARQL backend on lubm-10 in Oxigraph: how lean its queries are, and that answers stream.

use std::collections::HashMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use qel_test_servers::Oxigraph;
use reqwest::blocking::Client;

use crate::suites::Shared;
use crate::{lubm_plain, qel};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that holds `lubm/`
    dir: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let shared = Shared::open(&args.dir)?;
    let data = shared.decompressed("lubm/lubm-10.nt.xz")?;
    let oxigraph = Oxigraph::holding(&data).context("Oxigraph is not installed")?;
    let command = |verb: &str| -> Result<Command> {
        let mut command = qel::command()?;
        command.arg(verb).arg(format!("--source=sparql+{}", oxigraph.query_url()));
        Ok(command)
    };
    let on_file = |verb: &str, name: &str| {
        qel::output(command(verb)?.arg(shared.path(&format!("lubm/plain/{name}.qel"))))
    };

    let mut pushed = HashMap::new();
    for (name, _) in lubm_plain::QUERIES {
        pushed.insert(name, pushed_query(&on_file("explain", name)?)?);
    }
    let client = Client::new();
    lubm_plain::compare(&shared, &oxigraph, "The pushed SPARQL", |name| {
        lubm_plain::ask(&client, &oxigraph, &pushed[name])
    })?;
    println!();
    lubm_plain::compare(&shared, &oxigraph, "All of `qel query`", |name| on_file("query", name))?;

    println!("\n| Rows streamed | Peak memory of `qel` |\n| --- | --- |");
    print_peaks(command("query")?.args(["-e", "?(S, P, O) :- qel:s(S, P, O) ."]))
}

/// The SPARQL in a plan, which must push the query whole.
fn pushed_query(plan: &str) -> Result<String> {
    let mut lines = plan.lines();
    let is_whole = lines.next().is_some_and(|line| line.starts_with("The whole query is pushed"));
    ensure!(is_whole, "the query is not pushed whole:\n{plan}");
    Ok(lines.take_while(|line| line.starts_with(' ')).collect::<Vec<_>>().join("\n"))
}

/// Prints the most memory that `query` has held, at several points of its answer. Linux only.
fn print_peaks(query: &mut Command) -> Result<()> {
    let mut child = query.stdout(Stdio::piped()).spawn()?;
    let output = BufReader::new(child.stdout.take().context("the output is piped")?);
    for (rows, line) in output.split(b'\n').enumerate() {
        line?;
        if [10_000, 100_000, 1_000_000, 1_250_000].contains(&rows) {
            let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
            let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
            println!("| {rows} | {} |", peak.context("the peak is not told")?.trim());
        }
    }
    ensure!(child.wait()?.success(), "the query failed");
    Ok(())
}
