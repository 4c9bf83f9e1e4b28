//! `cargo install`, from outside the checkout and into a temporary root.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, anyhow, ensure};
use toml::{Table, toml};
use url::Url;

use super::cargo::{Cargo, Package, run};
use super::trial;

const PROGRAM: &str = "qel-peer";

pub(super) fn from_packages(cargo: &Cargo) -> Result<()> {
    run(cargo.package().args(["--quiet", "--no-verify"]))?;
    let sources = tempfile::tempdir()?;
    let mut patches = Table::new();
    for package in &cargo.packages {
        let path = unpack(cargo, package, sources.path())?;
        if package.name != PROGRAM {
            patches.insert(package.name.clone(), toml!(path = path).into());
        }
    }
    let config = sources.path().join("patches.toml");
    fs::write(&config, toml!([patch] crates-io = patches).to_string())?;

    let program = cargo.packages.iter().find(|package| package.name == PROGRAM);
    let program = sources.path().join(program.context("the program is not published")?.folder());
    let patched = |subcommand| {
        let mut command = cargo.command(subcommand);
        command.arg("--offline").arg("--config").arg(&config);
        command
    };
    // This points the package's lock file at the patches, and keeps every other version in it.
    run(patched("fetch").arg("--quiet").current_dir(&program))?;
    let root = install(patched("install").arg("--path").arg(&program))?;
    // What the program needs must be inside it.
    sources.close()?;
    trial::run(root.path(), &cargo.root)
}

pub(super) fn from_git(cargo: &Cargo) -> Result<()> {
    let url = Url::from_file_path(&cargo.root).map_err(|()| anyhow!("the checkout has no URL"))?;
    let root = install(cargo.command("install").args(["--git", url.as_str(), PROGRAM]))?;
    trial::run(root.path(), &cargo.root)
}

fn install(install: &mut Command) -> Result<tempfile::TempDir> {
    let root = tempfile::tempdir()?;
    run(install.current_dir(&root).args(["--debug", "--locked", "--root"]).arg(root.path()))?;
    Ok(root)
}

/// Returns the package's folder, which must hold its licences and readme.
fn unpack(cargo: &Cargo, package: &Package, into: &Path) -> Result<String> {
    run(Command::new("tar").arg("-xzf").arg(cargo.archive(package)).current_dir(into))?;
    let folder = into.join(package.folder());
    for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
        let is_whole =
            fs::read(folder.join(licence)).ok() == Some(fs::read(cargo.root.join(licence))?);
        ensure!(is_whole, "{} lacks the text of {licence}", package.name);
    }
    let manifest: Table = fs::read_to_string(folder.join("Cargo.toml"))?.parse()?;
    for key in ["description", "keywords", "license", "readme"] {
        let is_set = manifest["package"].get(key).is_some_and(|value| !value.is_bool());
        ensure!(is_set, "{} has no `{key}`", package.name);
    }
    Ok(folder.display().to_string())
}
