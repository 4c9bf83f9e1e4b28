//! Many HTTP clients at once, with and without a heavy query beside them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use reqwest::blocking::Client;

use super::Speedup;
use super::measure::{quantile, time};
use super::plain::ask;
use super::workload::{Workload, query_text};

const CLIENTS: usize = 64;
const DURATION: Duration = Duration::from_secs(3);

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    let qel = workload.serve()?;
    let endpoint = format!("{}/query", qel.announced("http").trim_end_matches('/'));
    let client = Client::builder().timeout(None).build()?;
    let (light, heavy) = (
        query_text("point.qel")?,
        query_text("classmates.qel")?.replace("?- ", "?(count(Y) as N) :- "),
    );
    let right = sorted(&ask(&client, &endpoint, &light)?);

    println!(
        "| {CLIENTS} clients ask `point` | Answers a second | Median | 99th percentile |\n| --- | --- | --- | --- |"
    );
    for (heading, has_heavy_query) in [("alone", false), ("while `classmates` runs", true)] {
        let is_over = AtomicBool::new(!has_heavy_query);
        let run_heavy_query = || -> Result<()> {
            while !is_over.load(Ordering::Relaxed) {
                ask(&client, &endpoint, &heavy)?;
            }
            Ok(())
        };
        let keep_asking = || -> Result<Vec<Duration>> {
            let (started, mut times) = (Instant::now(), Vec::new());
            while started.elapsed() < DURATION {
                let (answer, taken) = time(|| ask(&client, &endpoint, &light))?;
                ensure!(sorted(&answer) == right, "a client got other rows");
                times.push(taken);
            }
            Ok(times)
        };
        let mut times = thread::scope(|scope| {
            let run_heavy_query = scope.spawn(run_heavy_query);
            let clients: Vec<_> = (0..CLIENTS).map(|_| scope.spawn(keep_asking)).collect();
            let times: Vec<_> = clients.into_iter().map(joined).collect();
            is_over.store(true, Ordering::Relaxed);
            joined(run_heavy_query).and(times.into_iter().collect::<Result<Vec<_>>>())
        })?
        .concat();
        let rate = times.len() as f64 / DURATION.as_secs_f64();
        println!(
            "| {heading} | {rate:.0} | {:.1?} | {:.1?} |",
            quantile(&mut times, 0.5),
            quantile(&mut times, 0.99)
        );
    }
    Ok(Vec::new())
}

fn joined<T>(thread: thread::ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a client panicked"))?
}

fn sorted(answer: &str) -> Vec<String> {
    let mut lines: Vec<_> = answer.lines().map(str::to_owned).collect();
    lines.sort_unstable();
    lines
}
