//! The tasks of `cargo xtask` that link or run the product.

mod bench_federation;
mod bench_network;
mod bench_sparql;
mod demo;
mod lubm_plain;
mod qel;
mod scaffold;
mod suites;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run a hub and three providers, and ask them one question
    Demo,
    /// Compare queries over ten endpoints with one store
    BenchFederation(bench_federation::Args),
    /// Compare queries through a small and a large network
    BenchNetwork(bench_network::Args),
    /// Compare the SPARQL that is pushed with hand-written SPARQL
    BenchSparql(bench_sparql::Args),
    /// Run the public test suites
    Suites(suites::Args),
    /// Scaffold a backend outside the workspace, test it and query through it
    Scaffold,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Demo => demo::run(),
        Task::BenchFederation(args) => bench_federation::run(&args),
        Task::BenchNetwork(args) => bench_network::run(&args),
        Task::BenchSparql(args) => bench_sparql::run(&args),
        Task::Suites(args) => suites::run(&args),
        Task::Scaffold => scaffold::run(),
    }
}
