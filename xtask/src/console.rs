//! The console's tests, in a real browser.

use std::env;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::cargo::{self, Profile};

/// Runs them against the `qel` that `profile` has built. Outside CI, a missing tool skips them.
pub(crate) fn test(profile: Profile) -> Result<()> {
    let is_missing = |program: &&str| Command::new(program).arg("--version").output().is_err();
    if let Some(program) = ["npm", "chromium"].into_iter().find(is_missing) {
        ensure!(env::var_os("CI").is_none(), "the console's tests need `{program}` on PATH");
        eprintln!("warning: SKIPPED the console's browser tests: `{program}` is not on PATH");
        return Ok(());
    }
    let folder = cargo::root().join("console");
    let npm = |arguments: &[&str]| {
        let qel = cargo::target_dir()?.join(profile.folder()).join("qel");
        cargo::run(Command::new("npm").args(arguments).current_dir(&folder).env("QEL", qel))
    };
    if !folder.join("node_modules").exists() {
        npm(&["ci", "--ignore-scripts"])?;
    }
    npm(&["test"])
}
