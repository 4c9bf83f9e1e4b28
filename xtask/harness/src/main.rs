//! The tasks of `cargo xtask` that link or run the product.

mod qel;
mod suites;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run the public test suites
    Suites(suites::Args),
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Suites(args) => suites::run(&args),
    }
}
