//! Installing the rivals from their packages, under the target folder.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::qel;

/// The folder that holds `package`, which brings the file `marker_file`. Its `bin` is on the `PATH`.
pub(super) fn python_package(package: &str, marker_file: &str) -> Result<PathBuf> {
    let tools = qel::target_dir()?.join("tools");
    let is_on_path = |program| {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|dir| dir.join(program).exists())
    };
    if !tools.join(marker_file).exists()
        && !marker_file.strip_prefix("bin/").is_some_and(is_on_path)
    {
        qel::output(
            Command::new("python3")
                .args(["-m", "pip", "install", "--quiet", "--target"])
                .arg(&tools)
                .arg(package),
        )?;
    }
    Ok(tools)
}

/// Comunica's command line, on the version of Node that it needs.
pub(super) fn comunica() -> Result<Command> {
    let folder = qel::target_dir()?.join("tools/comunica");
    let program = |name: &str| folder.join("node_modules/.bin").join(name);
    if !program("comunica-sparql").exists() {
        qel::output(
            Command::new("npm")
                .args(["install", "--silent", "--prefix"])
                .arg(&folder)
                .args(["@comunica/query-sparql@5", "node@22"]),
        )?;
    }
    let mut command = Command::new(program("node"));
    command.arg(program("comunica-sparql"));
    Ok(command)
}
