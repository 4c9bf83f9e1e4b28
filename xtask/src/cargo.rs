//! Running Cargo and other programs.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

#[derive(Clone, Copy)]
pub(crate) enum Profile {
    Dev,
    Release,
}

impl Profile {
    /// Where Cargo puts this profile's programs, under the target folder.
    pub(crate) fn folder(self) -> &'static str {
        match self {
            Self::Dev => "debug",
            Self::Release => "release",
        }
    }
}

/// The folder of the workspace's manifest.
pub(crate) fn root() -> &'static Path {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    here.parent().unwrap_or(here)
}

/// The folder that Cargo built this program in.
pub(crate) fn target_dir() -> Result<PathBuf> {
    let program = env::current_exe()?;
    program.ancestors().nth(2).map(Path::to_owned).context("xtask is not in a target folder")
}

/// `program`, without the variables that describe xtask's own package: the build scripts that watch
/// them would run again, and all that depends on those would be compiled again.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(&name);
        }
    }
    command
}

/// The subcommand `name` on all packages at once, so that every task sees the same features.
pub(crate) fn on_workspace(name: &str, profile: Profile) -> Command {
    let mut command = subcommand(name, profile);
    command.arg("--workspace");
    command
}

/// Cargo's subcommand `name`, run in the workspace's folder.
pub(crate) fn subcommand(name: &str, profile: Profile) -> Command {
    let mut command = command(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root()).arg(name);
    if matches!(profile, Profile::Release) {
        command.arg("--release");
    }
    command
}

/// Runs `command` to its end, which must be a success.
pub(crate) fn run(command: &mut Command) -> Result<()> {
    let program = Path::new(command.get_program()).display().to_string();
    let status = command.status().with_context(|| format!("cannot run `{program}`"))?;
    ensure!(status.success(), "`{program}` failed ({status})");
    Ok(())
}
