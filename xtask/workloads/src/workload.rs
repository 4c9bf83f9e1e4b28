//! A workload's folder: data in `*.nt` or `*.nt.xz`, queries in `*.rq`, and optionally `counts.tsv`.

use std::collections::HashMap;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::answer::Answer;
use crate::query::Query;

pub(crate) struct Workload {
    pub(crate) name: String,
    /// All the data, as one N-Triples file.
    pub(crate) data: PathBuf,
    /// Keeps the unpacked data and the stores' indexes from one run to the next.
    pub(crate) cache: PathBuf,
    files: Vec<PathBuf>,
}

/// A line of `counts.tsv`.
pub(crate) struct Count {
    rows: usize,
    /// The answer of a query that only counts.
    value: Option<f64>,
}

impl Workload {
    /// The workload in `folder`, or else those in the folders within it.
    pub(crate) fn find(folder: &Path) -> Result<Vec<Self>> {
        let mut folders = vec![folder.to_owned()];
        if !list(folder)?.iter().any(|file| is_data(file)) {
            let has_data = |folder: &PathBuf| {
                list(folder).is_ok_and(|files| files.iter().any(|file| is_data(file)))
            };
            folders = list(folder)?.into_iter().filter(has_data).collect();
        }
        ensure!(!folders.is_empty(), "{} has no *.nt or *.nt.xz file", folder.display());
        folders.iter().map(|folder| Self::open(folder)).collect()
    }

    /// The queries whose names `is_wanted`, each with its name.
    pub(crate) fn queries(&self, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<(&str, Query)>> {
        let named = self.files.iter().filter_map(|file| {
            let name = file.file_name()?.to_str()?.strip_suffix(".rq")?;
            is_wanted(name).then_some((name, file))
        });
        let read = |file| Query::parse(fs::read_to_string(file)?);
        named
            .map(|(name, file)| Ok((name, read(file).context(file.display().to_string())?)))
            .collect()
    }

    /// The right counts, by the names of the queries.
    pub(crate) fn counts(&self) -> Result<HashMap<String, Count>> {
        let Some(file) = self.files.iter().find(|file| file.ends_with("counts.tsv")) else {
            return Ok(HashMap::new());
        };
        let parse = |line: &str| {
            let mut cells = line.split('\t');
            let (name, rows) = (cells.next()?.to_owned(), cells.next()?.parse().ok()?);
            let value = cells.next().filter(|cell| !cell.is_empty()).map(str::parse);
            Some((name, Count { rows, value: value.transpose().ok()? }))
        };
        let text = fs::read_to_string(file)?;
        let lines = text.lines().zip(1..).skip(1).filter(|(line, _)| !line.is_empty());
        let expected = |number| format!("{}:{number}: expected a name and a count", file.display());
        lines.map(|(line, number)| parse(line).with_context(|| expected(number))).collect()
    }

    fn open(folder: &Path) -> Result<Self> {
        let folder = folder.canonicalize()?;
        let name = folder.file_name().unwrap_or_default().display().to_string();
        let files = list(&folder)?;
        let parts: Vec<_> = files.iter().filter(|file| is_data(file)).collect();

        let mut version = DefaultHasher::new();
        for part in &parts {
            let metadata = part.metadata()?;
            (part, metadata.len(), metadata.modified()?).hash(&mut version);
        }
        let program = env::current_exe()?;
        let target =
            program.ancestors().nth(2).context("this program is not in a target folder")?;
        let cache = target.join(format!("workloads/{name}-{:x}", version.finish()));
        let data = cache.join("data.nt");
        if !data.exists() {
            fs::create_dir_all(&cache)?;
            let whole = NamedTempFile::new_in(&cache)?;
            parts.iter().try_for_each(|part| unpack(part, whole.as_file()))?;
            whole.persist(&data)?;
        }
        Ok(Self { name, data, cache, files })
    }
}

impl Count {
    /// How `answer` departs from this count.
    pub(crate) fn check(&self, answer: &Answer) -> Result<(), String> {
        if answer.rows.len() != self.rows {
            return Err(format!("{} rows, but counts.tsv has {}", answer.rows.len(), self.rows));
        }
        match (self.value, answer.single_number()) {
            (Some(right), None) => Err(format!("no number, but counts.tsv has {right}")),
            (Some(right), Some(found)) if found != right => {
                Err(format!("the value {found}, but counts.tsv has {right}"))
            }
            _ => Ok(()),
        }
    }
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<_> = entries.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    paths.sort();
    Ok(paths)
}

fn is_data(file: &Path) -> bool {
    file.to_str().is_some_and(|name| name.ends_with(".nt") || name.ends_with(".nt.xz"))
}

fn unpack(part: &Path, mut whole: &File) -> Result<()> {
    if part.extension().is_some_and(|extension| extension == "xz") {
        let status = Command::new("xz").arg("-dc").arg(part).stdout(whole.try_clone()?).status();
        ensure!(status.context("cannot run `xz`")?.success(), "cannot unpack {}", part.display());
    } else {
        io::copy(&mut File::open(part)?, &mut whole)?;
    }
    // A file's last line may lack its end.
    Ok(io::Write::write_all(&mut whole, b"\n")?)
}
