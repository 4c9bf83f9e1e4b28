//! Real records in many formats, given to `--data` and held against the independent reading in `records.py`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use walkdir::WalkDir;

use super::{Shared, Tally};
use crate::qel;

const PYTHON_PACKAGES: [&str; 2] = ["pymarc==5.4.0", "lxml==6.2.1"];
/// The others are databases, a list of the sources, and JSON that is not JSON-LD.
const EXTENSIONS: [&str; 6] = ["xml", "marc21", "csv", "ris", "html", "jsonld"];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let (dir, libraries, program) =
        (shared.archive("records")?, python_libraries()?, qel::command()?);
    for entry in WalkDir::new(&dir).sort_by_file_name() {
        let path = entry?.into_path();
        if path.extension().is_some_and(|it| EXTENSIONS.iter().any(|known| it == *known)) {
            let name = path.strip_prefix(&dir)?.display().to_string();
            tally.check(&name, || check(&path, &program, &libraries));
        }
    }
    Ok(())
}

fn check(file: &Path, qel: &Command, libraries: &Path) -> Result<()> {
    let mut python = Command::new("python3");
    python.args(["-c", include_str!("records.py")]).arg(qel.get_program()).arg(file);
    let output = python.env("PYTHONPATH", libraries).output()?;
    let said = [output.stdout, output.stderr].concat();
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&said));
    Ok(())
}

/// The folder with the script's libraries, which are installed when they are first needed.
fn python_libraries() -> Result<PathBuf> {
    let folder = qel::target_dir()?.join("records-python");
    if !folder.join("pymarc").exists() {
        let pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--target"];
        let status =
            Command::new("python3").args(pip).arg(&folder).args(PYTHON_PACKAGES).status()?;
        ensure!(status.success(), "pip cannot install {}", PYTHON_PACKAGES.join(" and "));
    }
    Ok(folder)
}
