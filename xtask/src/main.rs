//! `cargo xtask`: the project's tooling.

mod cargo;
mod console;
mod new_backend;
mod test;

use std::env;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};

const USAGE: &str = "\
Usage: cargo xtask [--release] TASK

Tasks:
  demo                    Run a hub and three providers, and ask them one question
  bench DIR... [--only REGEX] [--qel FILE]
                          Time the SPARQL workloads in DIR on qel, Oxigraph and Virtuoso
  bench [--lubm DIR] [SECTION...]
                          Compare qel with its rivals on LUBM: rules, federation, loading
  random-queries DIR [--seed N] [--count N] [--qel FILE]
                          Look for wrong rows and cliffs with random queries over DIR's data
  bench-network [--peers N]
                          Compare queries through 10 providers and through 200
  compatibility [--released FILE]
                          Run peers of the first release and of this one in one network
  kill-writers            Kill updates at random points, and check the stores
  soak [--minutes N]      Let peers come and go, and check that those that stay do not grow
  test [ARGUMENT...]      Run the tests. Arguments go to `cargo test`, and leave out the browser's
  suites DIR [NAME...]    Run the public test suites whose archives are under DIR
  package [STEP...]       Package the crates, install `qel` as a stranger would, and try it.
                          The steps are features, verify, crates and git
  new-backend NAME [--dir DIR]
                          Write a backend's crate, by default into backends/NAME
  scaffold                Write one outside the workspace, test it and query through it";

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let (profile, arguments) = match arguments.split_first() {
        Some((flag, rest)) if flag == "--release" => (cargo::Profile::Release, rest),
        _ => (cargo::Profile::Dev, &arguments[..]),
    };
    let Some((task, rest)) = arguments.split_first() else { bail!("name a task\n\n{USAGE}") };
    match task.to_str() {
        Some("help" | "--help" | "-h") => {
            println!("{USAGE}");
            Ok(())
        }
        Some("test") => test::run(profile, rest),
        Some("new-backend") => new_backend::run(rest),
        Some("random-queries") => run_workloads(profile, arguments),
        Some("bench") if rest.first().is_some_and(|first| Path::new(first).is_dir()) => {
            run_workloads(profile, arguments)
        }
        Some(name) if is_listed(name) => run_harness(profile, arguments),
        _ => bail!("there is no task `{}`\n\n{USAGE}", task.display()),
    }
}

fn is_listed(task: &str) -> bool {
    USAGE
        .lines()
        .any(|line| line.strip_prefix("  ").and_then(|it| it.split(' ').next()) == Some(task))
}

/// Hands a task to the harness, which links the product and finds `qel` beside itself.
fn run_harness(profile: cargo::Profile, arguments: &[OsString]) -> Result<()> {
    // With `--examples` Cargo picks the features that it picks for the tests, and reuses their build.
    cargo::run(cargo::on_workspace("build", profile).args(["--bins", "--examples"]))?;
    run_program("qel-harness", profile, arguments)
}

/// Hands a task to `qel-workloads`. `qel` is built too, unless `--qel` names one.
fn run_workloads(profile: cargo::Profile, arguments: &[OsString]) -> Result<()> {
    let mut build = cargo::subcommand("build", profile);
    build.args(["--package", "qel-workloads"]);
    if !arguments.iter().any(|it| it.to_string_lossy().split('=').next() == Some("--qel")) {
        if matches!(profile, cargo::Profile::Dev) {
            eprintln!("warning: this times an unoptimised qel: run `cargo xtask --release`");
        }
        build.args(["--package", "qel-peer"]);
    }
    cargo::run(&mut build)?;
    test::install_python_tools()?;
    run_program("qel-workloads", profile, arguments)
}

fn run_program(name: &str, profile: cargo::Profile, arguments: &[OsString]) -> Result<()> {
    let program = cargo::target_dir()?.join(profile.folder()).join(name);
    cargo::run(cargo::command(program).args(arguments).env("PATH", test::path_with_tools()?))
}
