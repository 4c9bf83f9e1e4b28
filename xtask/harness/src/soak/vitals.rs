//! What is measured of each resident, and what counts as growth.

use std::fmt::Write;
use std::fs;

use anyhow::{Context, Result, ensure};
use qel_test_servers::Qel;

use super::town::http_client;

struct Vital {
    name: &'static str,
    measure: fn(&Qel) -> Result<u64>,
    /// How much higher the last third's level may be than the middle third's.
    slack: u64,
}

const VITALS: [Vital; 4] = [
    // Without the pages of the program itself, which come and go with the machine's other work.
    Vital { name: "kB", measure: |peer| status(peer, "RssAnon:"), slack: 128 },
    Vital { name: "tasks", measure: tasks, slack: 2 },
    Vital { name: "threads", measure: |peer| status(peer, "Threads:"), slack: 2 },
    Vital { name: "files", measure: open_files, slack: 2 },
];

/// Each resident's name and process, and a series for each vital.
pub(super) struct Chart<'a>(Vec<(&'static str, &'a Qel, [Vec<u64>; VITALS.len()])>);

impl<'a> Chart<'a> {
    pub(super) fn new(residents: Vec<(&'static str, &'a Qel)>) -> Self {
        println!("After each round: {}", VITALS.map(|vital| vital.name).join("/"));
        Self(residents.into_iter().map(|(name, peer)| (name, peer, Default::default())).collect())
    }

    /// Measures everything once, and says what it found in a line.
    pub(super) fn measure(&mut self) -> Result<String> {
        let mut line = String::new();
        for (name, peer, all) in &mut self.0 {
            let mut figures = Vec::new();
            for (vital, series) in VITALS.iter().zip(all) {
                let value = (vital.measure)(peer).with_context(|| format!("measuring {name}"))?;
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
        table.extend(VITALS.map(|vital| format!("{:>17}", vital.name)));
        let mut grown = Vec::new();
        for (name, _, all) in &self.0 {
            write!(table, "\n{name:8}")?;
            for (vital, series) in VITALS.iter().zip(all) {
                let (before, after) = levels(series)?;
                write!(table, "{:>17}", format!("{before} → {after}"))?;
                if after > before + vital.slack {
                    grown.push(format!("the {} of {name}", vital.name));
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
