//! `cargo xtask package`: what a stranger gets must build and run.

mod cargo;
mod install;
mod trial;

use std::time::Instant;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use cargo::Cargo;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The steps to take. By default, all
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Step {
    /// Lint each cargo feature alone, and none
    Features,
    /// Make the packages, and build each from its own files
    Verify,
    /// Install `qel` from the packages, and try it
    Crates,
    /// Install `qel` from the last commit by a `file://` URL, and try it
    Git,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let cargo = Cargo::new()?;
    for step in if args.steps.is_empty() { Step::value_variants() } else { &args.steps } {
        let started = Instant::now();
        match step {
            Step::Features => features(&cargo)?,
            Step::Verify => verify(&cargo)?,
            Step::Crates => install::from_packages(&cargo)?,
            Step::Git => install::from_git(&cargo)?,
        }
        println!("{step:?} passed in {} s", started.elapsed().as_secs());
    }
    Ok(())
}

/// A crate without features has one form, which the workspace's lints see.
fn features(cargo: &Cargo) -> Result<()> {
    let mut failed = Vec::new();
    for package in cargo.packages.iter().filter(|package| !package.features.is_empty()) {
        let alone = package.features.keys().map(String::as_str).filter(|&name| name != "default");
        for feature in [""].into_iter().chain(alone) {
            let form = format!("{} [{feature}]", package.name);
            println!("Linting {form}");
            let mut clippy = cargo.command("clippy");
            clippy.args(["--quiet", "--locked", "--package", &package.name]);
            clippy.args(["--no-default-features", "--features", feature, "--", "-D", "warnings"]);
            if !clippy.status()?.success() {
                failed.push(form);
            }
        }
    }
    ensure!(
        failed.is_empty(),
        "these fail with only the feature in brackets: {}",
        failed.join(", ")
    );
    Ok(())
}

fn verify(cargo: &Cargo) -> Result<()> {
    cargo.forget_packages()?;
    cargo::run(&mut cargo.package())
}
