//! The benchmark's tables.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::server::Store;
use crate::timing::{geometric_mean, is_cliff, milliseconds};

/// How one query went. It displays as a row of the workload's table.
#[derive(Default)]
pub(super) struct Measurement {
    pub(super) name: String,
    pub(super) rows: Option<usize>,
    /// qel's time, then each rival's. A timeout counts as its length, and a failure has no time.
    pub(super) times: Vec<Option<Duration>>,
    /// What is wrong with qel's answer.
    pub(super) fault: Option<String>,
    pub(super) notes: Vec<String>,
}

impl Measurement {
    fn fastest_rival(&self) -> Option<Duration> {
        self.times[1..].iter().flatten().min().copied()
    }

    fn ratio_to(&self, rival: Option<Duration>) -> Option<f64> {
        Some(self.times[0]?.div_duration_f64(rival?))
    }

    fn ratio(&self) -> Option<f64> {
        self.ratio_to(self.fastest_rival())
    }

    fn is_cliff(&self) -> bool {
        self.times[0].zip(self.fastest_rival()).is_some_and(|(own, rival)| is_cliff(own, rival))
    }

    /// The letters that start the name, such as `bi` of `bi01`.
    fn group(&self) -> &str {
        self.name.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default()
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.rows.map(|rows| rows.to_string()).unwrap_or_default();
        write!(f, "| {:<28} | {rows:>6} |", self.name)?;
        for time in &self.times {
            write!(f, " {:>10} |", time.map(milliseconds).unwrap_or_default())?;
        }
        let cliff = self.is_cliff().then(|| "**cliff**".to_owned());
        let fault = self.fault.iter().map(|fault| format!("**wrong**: {fault}"));
        let notes: Vec<_> = cliff.into_iter().chain(fault).chain(self.notes.clone()).collect();
        write!(f, " {:>7} | {} |", ratio_cell(self.ratio()), notes.join("; "))
    }
}

pub(super) fn print_heading(workload: &str, rivals: &[Store]) {
    println!("\n## {workload}\n");
    let rivals = rivals.iter().map(Store::to_string);
    print_columns(&["Query", "Rows", "qel"], rivals, &["Ratio to the faster", "Notes"]);
}

pub(super) fn print_summary(results: &[(String, Vec<Measurement>)], rivals: &[Store]) {
    println!("\n## Summary\n\nqel's time divided by a rival's, as geometric means.\n");
    let columns = rivals.iter().map(|rival| format!("To {rival}"));
    print_columns(&["Workload", "Queries", "To the faster"], columns, &["Cliffs", "Wrong"]);
    for (workload, measurements) in results {
        print_means(workload, &measurements.iter().collect::<Vec<_>>(), rivals);
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for measurement in measurements {
            groups.entry(measurement.group()).or_default().push(measurement);
        }
        if groups.len() > 1 {
            for (group, members) in groups {
                print_means(&format!("{workload}: {group}"), &members, rivals);
            }
        }
    }

    let mut notable: Vec<_> = (results.iter())
        .flat_map(|(workload, all)| all.iter().map(move |measurement| (workload, measurement)))
        .filter(|(_, measurement)| measurement.is_cliff() || measurement.fault.is_some())
        .collect();
    notable.sort_by(|(_, a), (_, b)| b.ratio().unwrap_or(0.0).total_cmp(&a.ratio().unwrap_or(0.0)));
    if !notable.is_empty() {
        println!("\n## Cliffs and wrong answers\n");
        let columns = rivals.iter().map(Store::to_string);
        print_columns(&["Workload", "Query", "Rows", "qel"], columns, &["Ratio", "Notes"]);
    }
    for (workload, measurement) in notable {
        println!("| {workload} {measurement}");
    }
}

fn print_means(name: &str, measurements: &[&Measurement], rivals: &[Store]) {
    let mean = |ratio: &dyn Fn(&Measurement) -> Option<f64>| {
        ratio_cell(geometric_mean(measurements.iter().filter_map(|it| ratio(it))))
    };
    print!("| {name:<16} | {:>3} | {} |", measurements.len(), mean(&Measurement::ratio));
    for rival in 1..=rivals.len() {
        print!(" {} |", mean(&|it| it.ratio_to(it.times[rival])));
    }
    let cliffs = measurements.iter().filter(|it| it.is_cliff()).count();
    println!(" {cliffs} | {} |", measurements.iter().filter(|it| it.fault.is_some()).count());
}

fn print_columns(first: &[&str], middle: impl Iterator<Item = String>, last: &[&str]) {
    let middle: Vec<_> = middle.collect();
    let middle: Vec<_> = middle.iter().map(String::as_str).collect();
    let columns = [first, &middle, last].concat();
    println!("| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn ratio_cell(ratio: Option<f64>) -> String {
    ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default()
}
