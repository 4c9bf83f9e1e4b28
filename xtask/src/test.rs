//! `cargo xtask test`: all tests, against as many real servers as can be had.

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::cargo::{self, Profile};
use crate::console;

/// Python packages, each with a program that it brings. They install under the target folder.
const PYTHON_TOOLS: &[(&str, &str)] = &[("oxigraph==0.5.13", "oxigraph")];

/// A Python package without a program, and its module.
const PYTHON_LIBRARY: (&str, &str) = ("oai-repo==0.5.2", "oai_repo");

/// Debian packages, each with a program that it brings. Installing them is left to the user.
const SYSTEM_TOOLS: &[(&str, &str)] = &[
    ("basex", "basexserver"),
    ("idzebra-2.0", "zebrasrv"),
    ("postgresql", "pg_ctlcluster"),
    ("virtuoso-opensource-7-bin", "virtuoso-t"),
];

pub(crate) fn run(profile: Profile, arguments: &[OsString]) -> Result<()> {
    let path = path_with_tools()?;
    install_python_tools()?;
    let (libraries, (package, module)) = (tools_dir()?.join("python"), PYTHON_LIBRARY);
    if !libraries.join(module).exists()
        && let Err(error) = install_python_package(package, &libraries)
    {
        eprintln!("warning: cannot install {package}: {error:#}");
    }

    let mut test = cargo::on_workspace("test", profile);
    test.env("PYTHONPATH", libraries);
    let outcome = cargo::run(test.arg("--no-fail-fast").args(arguments).env("PATH", &path));
    let in_browser = if arguments.is_empty() { console::test(profile) } else { Ok(()) };

    // Said last, where it cannot scroll away.
    for (installer, tools) in [("pip", PYTHON_TOOLS), ("apt-get", SYSTEM_TOOLS)] {
        for (package, program) in tools.iter().filter(|(_, program)| is_missing(program, &path)) {
            eprintln!(
                "warning: `{program}` was not found, and tests skip a server that is missing: \
                 `{installer} install {package}` brings it"
            );
        }
    }
    outcome.and(in_browser)
}

/// Installs the programs from Python packages that are not on `PATH`. A failure is a warning.
pub(crate) fn install_python_tools() -> Result<()> {
    let path = path_with_tools()?;
    for (package, _) in PYTHON_TOOLS.iter().filter(|(_, program)| is_missing(program, &path)) {
        if let Err(error) = install_python_package(package, &tools_dir()?) {
            eprintln!("warning: cannot install {package}: {error:#}");
        }
    }
    Ok(())
}

fn is_missing(program: &str, path: &OsStr) -> bool {
    !env::split_paths(path).any(|dir| dir.join(program).exists())
}

/// `PATH`, followed by the programs that this task installs.
pub(crate) fn path_with_tools() -> Result<OsString> {
    let path = env::var_os("PATH").unwrap_or_default();
    Ok(env::join_paths(env::split_paths(&path).chain([tools_dir()?.join("bin")]))?)
}

fn tools_dir() -> Result<PathBuf> {
    Ok(cargo::target_dir()?.join("tools"))
}

fn install_python_package(package: &str, into: &Path) -> Result<()> {
    eprintln!("Installing {package} into {}", into.display());
    let pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--target"];
    cargo::run(Command::new("python3").args(pip).arg(into).arg(package))
}
