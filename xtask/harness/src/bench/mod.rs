//! `cargo xtask bench`: qel and its rivals in one run, on the same data.

mod chart;
mod clients;
mod federation;
mod generate;
mod load;
mod measure;
mod nemo;
mod plain;
mod pushdown;
mod rivals;
mod scaling;
mod served;
mod startup;
mod workload;

use std::path::PathBuf;

use anyhow::{Result, bail};

use self::workload::Workload;

/// How many times faster qel was than a rival at some work.
struct Speedup {
    work: String,
    factor: f64,
}

/// A section prints its figures as Markdown, and fails if two programs disagree on the rows.
type Section = fn(&Workload) -> Result<Vec<Speedup>>;

const SECTIONS: &[(&str, Section)] = &[
    ("served", served::run),
    ("rules", nemo::run),
    ("federation", federation::run),
    ("comunica", federation::against_comunica),
    ("pushdown", pushdown::run),
    ("load", load::run),
    ("startup", startup::run),
    ("clients", clients::run),
    ("scaling", scaling::run),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The sections to run [default: all]
    sections: Vec<String>,
    /// The folder that holds `lubm/` [default: generated data]
    #[arg(long, value_name = "DIR")]
    lubm: Option<PathBuf>,
    /// The size of the generated data
    #[arg(long, default_value_t = 10, conflicts_with = "lubm")]
    universities: usize,
    /// Draw the speed-ups into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let known: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(name) = args.sections.iter().find(|name| !known.contains(&name.as_str())) {
        bail!("there is no section `{name}`; the sections are {}", known.join(", "));
    }
    let workload = match &args.lubm {
        Some(dir) => Workload::lubm(dir)?,
        None => Workload::generated(args.universities)?,
    };
    let mut speedups = Vec::new();
    for (name, section) in SECTIONS {
        if args.sections.is_empty() || args.sections.iter().any(|wanted| wanted == name) {
            println!("\n## {name}\n");
            speedups.extend(section(&workload)?);
        }
    }
    args.chart.iter().try_for_each(|path| Ok(std::fs::write(path, chart::draw(&speedups))?))
}
