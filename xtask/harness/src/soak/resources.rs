//! What is measured of each long-lived peer, and what counts as growth.

use std::fmt::Write;
use std::fs;

use anyhow::{Context, Result, ensure};
use qel_test_servers::Qel;

use super::cluster::http_client;

struct Resource {
    name: &'static str,
    measure: fn(&Qel) -> Result<u64>,
    /// How much higher the last third's level may be than the middle third's.
    tolerance: u64,
}

const RESOURCES: [Resource; 4] = [
    // Without the pages of the program itself, which come and go with the machine's other work.
    Resource { name: "kB", measure: |peer| status(peer, "RssAnon:"), tolerance: 128 },
    Resource { name: "tasks", measure: tasks, tolerance: 2 },
    Resource { name: "threads", measure: |peer| status(peer, "Threads:"), tolerance: 2 },
    Resource { name: "files", measure: open_files, tolerance: 2 },
];

/// Each peer's name and process, and a series for each resource.
pub(super) struct Measurements<'a>(Vec<(&'static str, &'a Qel, [Vec<u64>; RESOURCES.len()])>);

impl<'a> Measurements<'a> {
    pub(super) fn new(peers: Vec<(&'static str, &'a Qel)>) -> Self {
        println!("After each round: {}", RESOURCES.map(|resource| resource.name).join("/"));
        Self(peers.into_iter().map(|(name, peer)| (name, peer, Default::default())).collect())
    }

    /// Measures everything once, and says what it found in a line.
    pub(super) fn measure(&mut self) -> Result<String> {
        let mut line = String::new();
        for (name, peer, all) in &mut self.0 {
            let mut figures = Vec::new();
            for (resource, series) in RESOURCES.iter().zip(all) {
                let value =
                    (resource.measure)(peer).with_context(|| format!("measuring {name}"))?;
                series.push(value);
                figures.push(value.to_string());
            }
            write!(line, " {name} {:<15}", figures.join("/"))?;
        }
        Ok(line)
    }

    /// A table of the levels in the middle and the last third of the run, and all that grew.
    pub(super) fn compare(&self) -> Result<(String, Vec<String>)> {
        let mut table = format!("{:8}", "");
        table.extend(RESOURCES.map(|resource| format!("{:>17}", resource.name)));
        let mut grown = Vec::new();
        for (name, _, all) in &self.0 {
            write!(table, "\n{name:8}")?;
            for (resource, series) in RESOURCES.iter().zip(all) {
                let (before, after) = levels(series)?;
                write!(table, "{:>17}", format!("{before} → {after}"))?;
                if after > before + resource.tolerance {
                    grown.push(format!("the {} of {name}", resource.name));
                }
            }
        }
        Ok((table + "\n", grown))
    }
}

/// The median of the middle third, and of the last.
fn levels(series: &[u64]) -> Result<(u64, u64)> {
    let third = series.len() / 3;
    ensure!(third >= 2, "{} rounds are too few to judge: give more --minutes", series.len());
    let median = |from_end: usize| {
        let mut part = series[series.len() - from_end..][..third].to_vec();
        *part.select_nth_unstable(third / 2).1
    };
    Ok((median(2 * third), median(third)))
}

fn status(peer: &Qel, key: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", peer.pid()));
    number_after(key, &status.context("the soak needs Linux's /proc")?)
}

fn open_files(peer: &Qel) -> Result<u64> {
    Ok(fs::read_dir(format!("/proc/{}/fd", peer.pid()))?.count() as u64)
}

fn tasks(peer: &Qel) -> Result<u64> {
    let metrics =
        http_client().build()?.get(format!("{}metrics", peer.announced("http"))).send()?;
    number_after("qel_tasks ", &metrics.text()?)
}

fn number_after(key: &str, text: &str) -> Result<u64> {
    let value = text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    Ok(value.with_context(|| format!("there is no `{key}`"))?.parse()?)
}
