//! The data and the queries of a run.

use std::cell::OnceCell;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use qel_test_servers::{Oxigraph, Qel};
use tempfile::TempDir;

use super::generate;
use crate::qel;
use crate::suites::Shared;

pub(super) struct Workload {
    pub(super) data: PathBuf,
    /// The rules that `q09` calls.
    pub(super) rules: PathBuf,
    scratch: TempDir,
    oxigraph: OnceCell<Oxigraph>,
    /// One Oxigraph for each tenth of the universities, once a section has started them.
    pub(super) endpoints: OnceCell<Vec<Oxigraph>>,
}

impl Workload {
    pub(super) fn lubm(dir: &Path) -> Result<Self> {
        let shared = Shared::open(dir)?;
        Ok(Self::new(
            shared.decompressed("lubm/lubm-10.nt.xz")?,
            shared.path("lubm/rules.qel"),
            scratch()?,
        ))
    }

    pub(super) fn generated(universities: usize) -> Result<Self> {
        let scratch = scratch()?;
        let data = scratch.path().join("universities.nt");
        generate::write(&data, universities)?;
        Ok(Self::new(data, query_file("roles.qel"), scratch))
    }

    /// A path that is removed after the run.
    pub(super) fn scratch(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// An Oxigraph that holds all the data.
    pub(super) fn oxigraph(&self) -> Result<&Oxigraph> {
        if self.oxigraph.get().is_none() {
            self.oxigraph.set(start_oxigraph(&self.data)?).ok();
        }
        self.oxigraph.get().context("Oxigraph has started")
    }

    /// `qel serve --http` on the data, without a limit on the rate of queries.
    pub(super) fn serve(&self) -> Result<Qel> {
        let config = self.scratch("peer.toml");
        fs::write(&config, "[limits]\nrate = 1_000_000\nconcurrency = 128\n")?;
        let mut command = self.qel()?;
        Ok(Qel::start(
            command
                .args(["serve", "--http", "127.0.0.1:0", "--config"])
                .arg(config)
                .arg("--data")
                .arg(&self.data),
        )?)
    }

    /// `qel` with a state folder that lasts for this run.
    pub(super) fn qel(&self) -> Result<Command> {
        let mut command = qel::command()?;
        command.env("QEL_STATE", self.scratch("state"));
        Ok(command)
    }

    fn new(data: PathBuf, rules: PathBuf, scratch: TempDir) -> Self {
        Self { data, rules, scratch, oxigraph: OnceCell::new(), endpoints: OnceCell::new() }
    }
}

/// `qel query` from file to answer: it neither reads nor writes an index.
pub(super) fn cold_query(query: &Path, data: &Path) -> Result<Command> {
    let mut command = qel::command()?;
    command.env_remove("QEL_STATE").arg("query").arg(query).arg("--data").arg(data);
    Ok(command)
}

pub(super) fn query_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("queries").join(name)
}

pub(super) fn query_text(name: &str) -> Result<String> {
    Ok(fs::read_to_string(query_file(name))?)
}

pub(super) fn start_oxigraph(data: &Path) -> Result<Oxigraph> {
    super::rivals::python_package("oxigraph==0.5.13", "bin/oxigraph")?;
    Oxigraph::holding(data).context("Oxigraph is not installed")
}

fn scratch() -> Result<TempDir> {
    Ok(TempDir::new_in(qel::target_dir()?)?)
}
