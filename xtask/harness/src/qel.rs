//! The `qel` program that was built with this one.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// A command that runs `qel`, with its state under the target folder.
pub(crate) fn command() -> Result<Command> {
    let mut command = Command::new(env::current_exe()?.with_file_name("qel"));
    command.env("QEL_STATE", target_dir()?.join("state"));
    Ok(command)
}

/// A command that runs Cargo.
pub(crate) fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// What `command` prints. It must succeed.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed ({}): {errors}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// Runs a query, which must give `expected` rows.
pub(crate) fn expect_rows(query: &mut Command, expected: usize) -> Result<()> {
    let rows = output(query)?.lines().skip(1).count();
    ensure!(rows == expected, "{rows} rows, but {expected} are right");
    Ok(())
}

/// The folder that Cargo built this program in.
pub(crate) fn target_dir() -> Result<PathBuf> {
    let program = env::current_exe()?;
    program.ancestors().nth(2).map(Path::to_owned).context("the harness is not in a target folder")
}
