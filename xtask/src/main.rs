//! `cargo xtask`: the project's tooling.

mod cargo;
mod test;

use std::env;
use std::ffi::OsString;
use std::process::Command;

use anyhow::{Result, bail};

const USAGE: &str = "\
Usage: cargo xtask [--release] TASK

Tasks:
  demo                    Run a hub and three providers, and ask them one question
  bench-federation DIR    Compare LUBM queries over ten endpoints with one store
  bench-network [--peers N]
                          Compare queries through 10 providers and through 200
  test [ARGUMENT...]      Run the tests. The arguments go to `cargo test`
  suites DIR [NAME...]    Run the public test suites whose archives are under DIR";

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
        Some("demo" | "bench-federation" | "bench-network" | "suites") => run_harness(profile, arguments),
        _ => bail!("there is no task `{}`\n\n{USAGE}", task.display()),
    }
}

/// Hands a task to the harness, which links the product and finds `qel` beside itself.
fn run_harness(profile: cargo::Profile, arguments: &[OsString]) -> Result<()> {
    // With `--examples` Cargo picks the features that it picks for the tests, and reuses their build.
    cargo::run(cargo::on_workspace("build", profile).args(["--quiet", "--bins", "--examples"]))?;
    let harness = cargo::target_dir()?.join(profile.folder()).join("qel-harness");
    cargo::run(Command::new(harness).args(arguments).env("PATH", test::path_with_tools()?))
}
