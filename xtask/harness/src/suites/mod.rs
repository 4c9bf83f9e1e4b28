//! `cargo xtask suites`: other people's tests and data, one module for each suite.

mod amos_thesis;
mod catalogues;
mod erql;
mod harvests;
mod lubm;
mod manifest;
mod mapped;
mod qel_2007;
mod r2rml;
mod rdf;
mod rdql;
mod records;
mod rql_thesis;
mod shared;
mod solutions;
mod sparql;
mod sparql_protocol;
mod sparql_update;
mod tally;
mod triple;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};

pub(crate) use shared::Shared;
use tally::Tally;

/// A suite records each of its tests in the tally. An error means that it could not run.
type Suite = fn(&Shared, &mut Tally) -> Result<()>;

const SUITES: &[(&str, Suite)] = &[
    // One line for each suite.
    ("amos-thesis", amos_thesis::run),
    ("catalogues", catalogues::run),
    ("erql", erql::run),
    ("lubm", lubm::run),
    ("qel-2007", qel_2007::run),
    ("r2rml", r2rml::on_postgres),
    ("r2rml-mariadb", r2rml::on_mariadb),
    ("rdf", rdf::run),
    ("rdql", rdql::run),
    ("records", records::run),
    ("rql-thesis", rql_thesis::run),
    ("sparql", sparql::run),
    ("sparql-protocol", sparql_protocol::run),
    ("sparql-update", sparql_update::run),
    ("triple", triple::run),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that holds `suites/` and `lubm/`
    dir: PathBuf,
    /// The suites to run [default: all]
    names: Vec<String>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let known: Vec<_> = SUITES.iter().map(|(name, _)| *name).collect();
    if let Some(name) = args.names.iter().find(|name| !known.contains(&name.as_str())) {
        bail!("there is no suite `{name}`; the suites are {}", known.join(", "));
    }
    let shared = Shared::open(&args.dir)?;
    let mut total = Tally::default();
    for (name, suite) in SUITES {
        if args.names.is_empty() || args.names.iter().any(|wanted| wanted == name) {
            total.add(&run_suite(name, *suite, &shared));
        }
    }
    println!("{total}");
    ensure!(total.is_clean(), "the suites failed");
    Ok(())
}

fn run_suite(name: &str, suite: Suite, shared: &Shared) -> Tally {
    println!("{name}");
    let started = Instant::now();
    let mut tally = Tally::default();
    match suite(shared, &mut tally) {
        Err(error) => tally.check(name, || Err(error)),
        Ok(()) if tally.is_empty() => tally.check(name, || bail!("the suite ran no test")),
        Ok(()) => {}
    }
    println!("  {tally} in {:.1?}", started.elapsed());
    tally
}
