//! The stores that are compared, each serving a workload's data.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fmt, fs};

use anyhow::{Context, Result};
use qel_test_servers::{Oxigraph, Qel, Virtuoso};

use crate::answer::Answer;
use crate::http::{Client, Response};
use crate::query::Query;
use crate::workload::Workload;

const JSON: &str = "application/sparql-results+json";
const TSV: &str = "text/tab-separated-values";
/// Virtuoso knows N-Triples by its older media type.
const N_TRIPLES: &str = "application/n-triples, text/plain;q=0.9";

/// How the stores are run and asked.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// The `qel` program to measure [default: the one built from this checkout]
    #[arg(long, value_name = "FILE")]
    qel: Option<PathBuf>,
    /// When a query is stopped
    #[arg(long, default_value = "5s", value_parser = humantime::parse_duration)]
    pub(crate) timeout: Duration,
    /// Time answers in JSON instead of TSV
    #[arg(long)]
    json: bool,
    /// The sources for `qel serve`, in place of the workload's files
    #[arg(last = true)]
    sources: Vec<OsString>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Store {
    #[value(skip)]
    Qel,
    Oxigraph,
    Virtuoso,
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Qel => "qel",
            Self::Oxigraph => "Oxigraph",
            Self::Virtuoso => "Virtuoso",
        })
    }
}

/// Why a store gave no answer.
pub(crate) enum Failure {
    Timeout,
    Error(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout => f.write_str("timed out"),
            Self::Error(message) => write!(f, "failed: {:.200}", message.replace('\n', " ")),
        }
    }
}

pub(crate) struct Server<'a> {
    pub(crate) store: Store,
    workload: &'a Workload,
    options: &'a Options,
    process: Process,
    client: Client,
}

enum Process {
    Qel { _running: Qel },
    Oxigraph { _running: Oxigraph },
    Virtuoso(Virtuoso),
    Stopped,
}

impl<'a> Server<'a> {
    pub(crate) fn start(
        store: Store,
        workload: &'a Workload,
        options: &'a Options,
    ) -> Result<Self> {
        let (process, endpoint) = match store {
            Store::Qel => start_qel(workload, options),
            Store::Oxigraph => start_oxigraph(workload),
            Store::Virtuoso => start_virtuoso(workload),
        }?;
        Ok(Self { store, workload, options, process, client: Client::new(&endpoint)? })
    }

    /// The answer to `text`, which is a graph if `is_graph`.
    pub(crate) fn answer(&mut self, text: &str, is_graph: bool) -> Result<Answer, Failure> {
        let body = self.post(text, if is_graph { N_TRIPLES } else { JSON })?.body;
        let answer = if is_graph { Answer::from_turtle(&body) } else { Answer::from_json(&body) };
        answer.map_err(|error| Failure::Error(format!("its answer is malformed: {error}")))
    }

    /// How long one run of `query` takes.
    pub(crate) fn time(&mut self, query: &Query) -> Result<Duration, Failure> {
        let for_rows = if self.options.json { JSON } else { TSV };
        Ok(self.post(&query.text, if query.is_graph { N_TRIPLES } else { for_rows })?.time)
    }

    fn post(&mut self, text: &str, accept: &str) -> Result<Response, Failure> {
        match self.client.post(text, accept, self.options.timeout) {
            Ok(response) if response.status == 200 => Ok(response),
            Ok(response) => Err(Failure::Error(String::from_utf8_lossy(&response.body).into())),
            Err(error) => {
                self.recover().map_err(|cause| Failure::Error(format!("{error}; {cause:#}")))?;
                Err(match error.kind() {
                    ErrorKind::TimedOut => Failure::Timeout,
                    _ => Failure::Error(error.to_string()),
                })
            }
        }
    }

    /// Stops a query that was given up, which would slow the next, or restarts a store that crashed.
    fn recover(&mut self) -> Result<()> {
        if !matches!(&self.process, Process::Virtuoso(it) if it.cancel_queries().is_ok()) {
            self.process = Process::Stopped;
            *self = Self::start(self.store, self.workload, self.options)?;
        }
        Ok(())
    }
}

fn start_qel(workload: &Workload, options: &Options) -> Result<(Process, String)> {
    let program = options.qel.clone().unwrap_or(env::current_exe()?.with_file_name("qel"));
    let mut command = Command::new(&program);
    command.env("QEL_STATE", workload.cache.join("qel"));
    command.args(["serve", "--http", "127.0.0.1:0", "--limit", "rate=1000000"]);
    if options.sources.is_empty() {
        command.arg("--data").arg(&workload.data);
    }
    let qel = Qel::start(command.args(&options.sources))
        .with_context(|| format!("cannot start {}", program.display()))?;
    let endpoint = format!("{}/sparql", qel.announced("http").trim_end_matches('/'));
    Ok((Process::Qel { _running: qel }, endpoint))
}

fn start_oxigraph(workload: &Workload) -> Result<(Process, String)> {
    let location = workload.cache.join("oxigraph");
    if !location.exists() {
        let unfinished = tempfile::tempdir_in(&workload.cache)?;
        Oxigraph::load(&workload.data, unfinished.path())
            .context("cannot load Oxigraph, which `pip install oxigraph` brings")?;
        fs::rename(unfinished.keep(), &location)?;
    }
    let oxigraph = Oxigraph::reading(&location).context("Oxigraph is not installed")?;
    let endpoint = oxigraph.query_url();
    Ok((Process::Oxigraph { _running: oxigraph }, endpoint))
}

fn start_virtuoso(workload: &Workload) -> Result<(Process, String)> {
    let virtuoso = Virtuoso::for_benchmarks().context("Virtuoso is not installed")?;
    let graph = virtuoso.load(&workload.data)?;
    let endpoint = format!("{}?default-graph-uri={graph}", virtuoso.url());
    Ok((Process::Virtuoso(virtuoso), endpoint))
}
