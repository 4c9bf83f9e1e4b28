//! `cargo xtask new-backend`: a crate that compiles and passes the kit, to grow a backend from.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::cargo;

/// Each file's path and text, with placeholders in double braces.
const TEMPLATE: &[(&str, &str)] = &[
    ("Cargo.toml", include_str!("../template/Cargo.toml.in")),
    ("README.md", include_str!("../template/README.md.in")),
    ("src/lib.rs", include_str!("../template/lib.rs.in")),
    ("tests/conformance.rs", include_str!("../template/conformance.rs.in")),
    ("examples/qel-{{name}}.rs", include_str!("../template/peer.rs.in")),
];

pub(crate) fn run(arguments: &[OsString]) -> Result<()> {
    let (name, dir) = match arguments {
        [name] => (name, None),
        [name, flag, dir] | [flag, dir, name] if flag == "--dir" => (name, Some(dir)),
        _ => bail!("usage: cargo xtask new-backend NAME [--dir DIR]"),
    };
    let name = name.to_str().filter(|name| is_valid(name)).context(
        "the name is also the URL scheme: a lower-case letter, then more of them, digits or `-`",
    )?;
    let (dir, qel) = match dir {
        Some(dir) => (PathBuf::from(dir), cargo::root()),
        None => (cargo::root().join("backends").join(name), Path::new("../..")),
    };
    let is_free = fs::read_dir(&dir).map_or(true, |mut entries| entries.next().is_none());
    ensure!(is_free, "{} is not empty", dir.display());

    let fill = |text: &str| {
        text.replace("{{name}}", name)
            .replace("{{ident}}", &name.replace('-', "_"))
            .replace("{{version}}", env!("CARGO_PKG_VERSION"))
            .replace("{{qel}}", &qel.to_string_lossy().replace('\\', "/").replace('"', "\\\""))
    };
    for (path, text) in TEMPLATE {
        let path = dir.join(fill(path));
        fs::create_dir_all(path.parent().unwrap_or(&dir))
            .and_then(|()| fs::write(&path, fill(text)))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    println!("Wrote {}. Run `cargo test` there, then start with src/lib.rs.", dir.display());
    Ok(())
}

fn is_valid(name: &str) -> bool {
    name.len() > 1
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}
