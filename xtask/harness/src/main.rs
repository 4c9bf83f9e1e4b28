//! The tasks of `cargo xtask` that link or run the product.

mod bench;
mod bench_network;
mod compatibility;
mod demo;
mod kill_writers;
mod package;
mod qel;
mod scaffold;
mod soak;
mod suites;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run a hub and three providers, and ask them one question
    Demo,
    /// Compare qel with its rivals
    Bench(bench::Args),
    /// Compare queries through a small and a large network
    BenchNetwork(bench_network::Args),
    /// Run peers of the first release and of this one in one network
    Compatibility(compatibility::Args),
    /// Kill updates at random points, and check the stores
    KillWriters,
    /// Package the crates, install `qel` as a stranger would, and try it
    Package(package::Args),
    /// Let peers come and go, and check that those that stay do not grow
    Soak(soak::Args),
    /// Run the public test suites
    Suites(suites::Args),
    /// Scaffold a backend outside the workspace, test it and query through it
    Scaffold,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Demo => demo::run(),
        Task::Bench(args) => bench::run(&args),
        Task::BenchNetwork(args) => bench_network::run(&args),
        Task::Compatibility(args) => compatibility::run(&args),
        Task::KillWriters => kill_writers::run(),
        Task::Package(args) => package::run(&args),
        Task::Soak(args) => soak::run(&args),
        Task::Suites(args) => suites::run(&args),
        Task::Scaffold => scaffold::run(),
    }
}
