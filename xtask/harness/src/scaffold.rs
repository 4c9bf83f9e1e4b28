//! `cargo xtask scaffold`: what a third party does, from `new-backend` to a query.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use toml::{Table, Value};

use crate::qel;

const DATA: &str = "<x:a> <x:next> <x:b> .\n<x:b> <x:next> <x:c> .\n";

/// Recursion and ordering, from a backend that has neither.
const QUERY: &str = "after(X, Y) :- <x:next>(X, Y) .
    after(X, Z) :- after(X, Y), <x:next>(Y, Z) .
    ?(Y) :- after(<x:a>, Y) order by Y .";

pub(crate) fn run() -> Result<()> {
    let outside = tempfile::tempdir()?;
    let dir = outside.path();
    let xtask = env::current_exe()?.with_file_name("xtask");
    qel::output(Command::new(xtask).args(["new-backend", "my-store", "--dir"]).arg(dir))?;
    reuse_the_workspaces_build(dir)?;

    ensure!(cargo(dir)?.args(["fmt", "--check"]).status()?.success(), "it is not formatted");
    ensure!(cargo(dir)?.arg("test").status()?.success(), "the new backend's tests failed");

    fs::write(dir.join("chain.nt"), DATA)?;
    let mut peer = cargo(dir)?;
    peer.args(["run", "--quiet", "--example", "qel-my-store", "--", "query", "-e", QUERY]);
    let answer = qel::output(peer.args(["--source", "my-store:chain.nt"]))?;
    ensure!(answer == "?Y\n<x:b>\n<x:c>\n", "the custom peer answered {answer:?}");
    println!("A peer with the new backend answered a recursive query.");
    Ok(())
}

fn cargo(dir: &Path) -> Result<Command> {
    let mut cargo = qel::cargo();
    cargo.current_dir(dir).env("CARGO_TARGET_DIR", qel::target_dir()?).env("QEL_STATE", dir);
    Ok(cargo)
}

/// Gives the crate the workspace's versions, profile and features, so that only qel's own crates
/// are compiled again. Features follow from the set of dependencies, so it gets them all.
fn reuse_the_workspaces_build(dir: &Path) -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    fs::copy(root.join("Cargo.lock"), dir.join("Cargo.lock"))?;
    let workspace: Table = fs::read_to_string(root.join("Cargo.toml"))?.parse()?;
    let mut manifest: Table = fs::read_to_string(dir.join("Cargo.toml"))?.parse()?;

    let shared = workspace["workspace"]["dependencies"].as_table().context("no dependencies")?;
    let published = shared.clone().into_iter().filter(|(_, spec)| spec.get("path").is_none());
    let own = manifest.get_mut("dev-dependencies").and_then(Value::as_table_mut);
    own.context("no dev-dependencies")?.extend(published);
    manifest.insert("profile".to_owned(), workspace["profile"].clone());
    Ok(fs::write(dir.join("Cargo.toml"), manifest.to_string())?)
}
