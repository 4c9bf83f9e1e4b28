//! Runs SPARQL workloads on `qel` and its rivals side by side, and compares their rows and times.

mod answer;
mod bench;
mod compare;
mod http;
mod query;
mod random;
mod server;
mod timing;
mod workload;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Time a workload's queries on qel and its rivals, and compare the rows
    Bench(bench::Args),
    /// Look for wrong rows and cliffs with random queries over a workload's data
    RandomQueries(random::Args),
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Bench(args) => bench::run(&args),
        Task::RandomQueries(args) => random::run(&args),
    }
}
