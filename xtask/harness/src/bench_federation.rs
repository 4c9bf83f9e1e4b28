//! The nine plain LUBM queries over ten endpoints, against one Oxigraph that holds everything.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use qel_test_servers::Oxigraph;

use crate::suites::Shared;
use crate::{lubm_plain, qel};

const ENDPOINTS: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that holds `lubm/`
    dir: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let shared = Shared::open(&args.dir)?;
    let data = shared.decompressed("lubm/lubm-10.nt.xz")?;
    let start = |file: &Path| Oxigraph::holding(file).context("Oxigraph is not installed");
    let whole = start(&data)?;
    let endpoints: Vec<_> =
        by_university(&data)?.iter().map(|file| start(file)).collect::<Result<_>>()?;
    let federated = |name: &str, flags: &[&str]| {
        let mut command = qel::command()?;
        command.arg("query").arg(shared.path(&format!("lubm/plain/{name}.qel"))).args(flags);
        command.args(["--timeout", "10m", "--summary-lifetime", "1h"]);
        command.args(
            endpoints.iter().map(|endpoint| format!("--source=sparql+{}", endpoint.query_url())),
        );
        qel::output(&mut command)
    };
    let started = Instant::now();
    federated("point", &["--refresh"])?;
    println!("The first query, which makes the summaries: {:.1?}\n", started.elapsed());

    let heading = format!("qel over {ENDPOINTS} endpoints");
    lubm_plain::compare(&shared, &whole, &heading, |name| federated(name, &[]))
}

/// Writes one file for each university, with the statements whose subject belongs to it.
fn by_university(data: &Path) -> Result<Vec<PathBuf>> {
    let paths: Vec<_> = (0..ENDPOINTS).map(|n| data.with_extension(format!("{n}.nt"))).collect();
    let create = |path| Ok(BufWriter::new(File::create(path)?));
    let mut files: Vec<_> = paths.iter().map(create).collect::<Result<_>>()?;
    for line in BufReader::new(File::open(data)?).lines() {
        let line = line?;
        writeln!(files[university(&line).unwrap_or(0) % ENDPOINTS], "{line}")?;
    }
    files.iter_mut().try_for_each(Write::flush)?;
    Ok(paths)
}

fn university(statement: &str) -> Option<usize> {
    let (subject, _) = statement.split_once(' ')?;
    subject.split_once("University")?.1.split_once('.')?.0.parse().ok()
}
