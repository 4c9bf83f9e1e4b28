//! Finding a server's program, and saying so when it is missing.

use std::io::Write;
use std::path::PathBuf;
use std::{env, io, thread};

/// Whether `program`, from the Debian package of that name, is on `PATH`. If not, the test is skipped.
pub fn is_installed(program: &str) -> bool {
    find(program, Vec::new(), &format!("apt-get install {program}")).is_some()
}

/// Finds `program` in `folders`, else on `PATH`. `remedy` is the command that installs it.
pub(crate) fn find(program: &str, folders: Vec<PathBuf>, remedy: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = folders.into_iter().chain(env::split_paths(&path));
    let found = folders.map(|folder| folder.join(program)).find(|file| file.is_file());
    if found.is_none() {
        skip(program, remedy);
    }
    found
}

/// Says that the running test is skipped for want of `name`, or fails it in CI.
pub(crate) fn skip(name: &str, remedy: &str) {
    let missing = format!("`{name}` is not installed: `{remedy}` brings it");
    assert!(env::var_os("CI").is_none(), "{missing}");
    let current = thread::current();
    let test = current.name().unwrap_or("a test");
    // The test harness captures `eprintln!`, but not this.
    writeln!(io::stderr(), "SKIPPED {test}: {missing}").ok();
}
