//! An installed `qel` at its main job, in a folder outside the checkout.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use qel_test_servers::Qel;
use reqwest::blocking::Client;

use crate::qel;

/// Tries `bin/qel` under `root`. The `checkout` gives the examples, and what is right.
pub(super) fn run(root: &Path, checkout: &Path) -> Result<()> {
    qel::output(Command::new("cp").arg("-R").arg(checkout.join("examples")).arg(root))?;
    let installed = || {
        let mut command = Command::new(root.join("bin/qel"));
        command.current_dir(root).env("QEL_STATE", root.join("state"));
        command
    };

    let readme = fs::read_to_string(checkout.join("README.md"))?;
    let (arguments, shown) = first_query(&readme).context("the README shows no query")?;
    let printed = qel::output(installed().args(arguments.split(' ')).args(["--format", "table"]))?;
    let is_as_shown = printed.lines().map(str::trim_end).eq(shown.lines());
    ensure!(is_as_shown, "the README's query printed\n{printed}");

    let backends = qel::output(installed().arg("backends"))?;
    let is_whole = backends == qel::output(qel::command()?.arg("backends"))?;
    ensure!(is_whole, "its backends are not the checkout's:\n{backends}");

    let mut peer =
        Qel::start(installed().args(["serve", "--http", "0", "--data", "examples/data"]))?;
    check_served(peer.announced("http").trim_end_matches('/'), checkout)?;
    ensure!(peer.stop()?.success(), "the peer did not stop cleanly:\n{}", peer.log());
    println!("It answered the README's query, and served SPARQL and the console.");
    Ok(())
}

/// The arguments of the first `qel` command, and what it prints.
fn first_query(readme: &str) -> Option<(&str, &str)> {
    let (_, block) = readme.split_once("```console\n$ ")?;
    let (command, shown) = block.split_once("```")?.0.split_once('\n')?;
    Some((&command[command.find("query ")?..], shown))
}

fn check_served(url: &str, checkout: &Path) -> Result<()> {
    let client = Client::builder().no_proxy().build()?;
    let get = |path: &str| client.get(format!("{url}/{path}"));

    let query = "SELECT ?t { ?b dc:date '1986' ; dc:title ?t }";
    let request = get("sparql").query(&[("query", query)]).header("Accept", "text/csv");
    let answer = request.send()?.text()?;
    ensure!(answer == "t\r\nThe Art of Prolog\r\n", "the endpoint answered {answer:?}");

    for entry in fs::read_dir(checkout.join("peer/assets"))? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        let name = name.to_string_lossy();
        let route = if name == "index.html" { String::new() } else { format!("assets/{name}") };
        let served = get(&route).send()?.error_for_status()?.bytes()?;
        ensure!(served == fs::read(path)?, "the console's {name} is not the checkout's");
    }
    Ok(())
}
