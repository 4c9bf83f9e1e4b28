//! How time and memory grow with ten times the input, on LUBM and on shapes that it lacks.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::Speedup;
use super::measure::{lines, median, process};
use super::workload::{Workload, cold_query, query_file};

type Edges = Box<dyn Iterator<Item = (usize, usize)>>;

/// A graph of `:e`, a query and the rows of its answer, at a scale of 1 or 10.
type Shape = fn(usize) -> (Edges, String, usize);

const SHAPES: [(&str, Shape); 6] = [
    ("A chain 100,000 deep, from one end", chain),
    ("That chain, with its lines shuffled", |scale| {
        let (edges, query, rows) = chain(scale);
        let mut edges: Vec<_> = edges.collect();
        fastrand::Rng::with_seed(1).shuffle(&mut edges);
        (Box::new(edges.into_iter()), query, rows)
    }),
    ("Same generation in a tree of 200,000", |scale| {
        let query =
            "same(X, Y) :- :e(X, P), :e(Y, P) . same(X, Y) :- :e(X, P), same(P, Q), :e(Y, Q) .";
        let nodes = 200_000 * scale;
        (
            Box::new((2..nodes).map(|node| (node, node / 2))),
            format!("{query} ?- same(:{}, Y) .", nodes - 1),
            nodes - (1 << nodes.ilog2()),
        )
    }),
    ("Triangles around a hub of 100,000", |scale| {
        let spokes = (1..100_000 * scale).flat_map(|node| [(0, node), (node, 0)]);
        (Box::new(spokes.chain([(1, 2)])), "?- :e(A, B), :e(B, C), :e(C, A) .".to_owned(), 3)
    }),
    ("1,000 rules in one cycle, on 1,000 edges", |scale| {
        let rules: String = (0..1000)
            .map(|rule| format!("p{}(Y) :- p{rule}(X), :e(X, Y) .\n", (rule + 1) % 1000))
            .collect();
        (
            Box::new((0..1000 * scale).map(move |node| (node, (node + 1) % (1000 * scale)))),
            format!("{rules} p0(X) :- :e(X, _) . ?- p999(X) ."),
            1000 * scale,
        )
    }),
    ("A body of 30 literals, on 30,000 edges", |scale| {
        let steps: Vec<_> = (0..30).map(|step| format!(":e(V{step}, V{})", step + 1)).collect();
        let cliques = (0..9_999 * scale)
            .flat_map(|node| (0..3).map(move |other| (node, node / 3 * 3 + other)));
        (Box::new(cliques), format!("?(V0, V30) :- {} .", steps.join(", ")), 29_997 * scale)
    }),
];

fn chain(scale: usize) -> (Edges, String, usize) {
    let query = "path(X, Y) :- :e(X, Y) . path(X, Z) :- :e(X, Y), path(Y, Z) . ?- path(:0, N) .";
    let nodes = 100_000 * scale;
    (Box::new((0..nodes).map(|node| (node, node + 1))), query.to_owned(), nodes)
}

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    println!(
        "| Work | As named | Ten times the data | Growth of input and output | Of time | Of memory |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for (name, shape) in SHAPES {
        let [small, large] = [1, 10].map(|scale| shaped(workload, shape, scale));
        report(name, &small?, &large?, 9)?;
    }
    let larger = workload.scratch("tenfold.nt");
    repeat(&workload.data, &larger)?;
    for (name, rules) in [("q09", Some(&workload.rules)), ("classmates", None)] {
        let [small, large] = [&workload.data, &larger].map(|data| {
            let mut command = cold_query(&query_file(&format!("{name}.qel")), data)?;
            if let Some(rules) = rules {
                command.arg("--rules").arg(rules);
            }
            Job::tried(command, data)
        });
        let (small, large) = (small?, large?);
        ensure!(large.rows == small.rows * 10, "{name}: {} rows, then {}", small.rows, large.rows);
        report(name, &small, &large, 3)?;
    }
    fs::remove_file(larger)?;
    Ok(Vec::new())
}

/// A query from file to answer.
struct Job {
    command: Command,
    /// Those of the data and the answer together.
    bytes: u64,
    rows: usize,
}

impl Job {
    /// Runs `command` once, to learn the size of its answer.
    fn tried(mut command: Command, data: &Path) -> Result<Self> {
        let mut child = command.args(["--format", "tsv"]).stdout(Stdio::piped()).spawn()?;
        let mut answer = BufReader::new(child.stdout.take().context("a pipe")?);
        let (mut bytes, mut lines) = (fs::metadata(data)?.len(), 0_usize);
        while let length @ 1.. = answer.skip_until(b'\n')? {
            bytes += length as u64;
            lines += 1;
        }
        ensure!(child.wait()?.success(), "{command:?} failed");
        Ok(Self { command, bytes, rows: lines.saturating_sub(1) })
    }
}

fn shaped(workload: &Workload, shape: Shape, scale: usize) -> Result<Job> {
    let (edges, text, rows) = shape(scale);
    let [data, query] =
        ["nt", "qel"].map(|kind| workload.scratch(&format!("shape-{scale}.{kind}")));
    write_synced(&data, edges.map(|(from, to)| Ok(format!("<x:{from}> <x:e> <x:{to}> ."))))?;
    fs::write(&query, format!("@prefix : <x:> .\n{text}"))?;
    let job = Job::tried(cold_query(&query, &data)?, &data)?;
    ensure!(job.rows == rows, "{} rows, not {rows}, for {text}", job.rows);
    Ok(job)
}

/// Runs the two in turn, so that a drift in the machine's speed is the same for both.
fn report(name: &str, small: &Job, large: &Job, rounds: usize) -> Result<()> {
    let round = |_| Ok((process(&small.command, None)?, process(&large.command, None)?));
    let (smalls, larges): (Vec<_>, Vec<_>) = (0..rounds).map(round).collect::<Result<_>>()?;
    let (before, after) = (median(smalls), median(larges));
    println!(
        "| {name} | {before} | {after} | {:.1}x | {:.1}x | {:.1}x |",
        large.bytes as f64 / small.bytes as f64,
        after.time.div_duration_f64(before.time),
        after.megabytes / before.megabytes
    );
    Ok(())
}

/// Writes the data ten times, each time for other universities.
fn repeat(data: &Path, copy: &Path) -> Result<()> {
    let rounds = (0..10).map(|round| {
        let renamed = format!(".Universit{round}");
        Ok(lines(data)?.map(move |line| Ok(line?.replace(".University", &renamed))))
    });
    write_synced(copy, rounds.collect::<Result<Vec<_>>>()?.into_iter().flatten())
}

/// Waits for the disk, which would otherwise be written to during the measurements.
fn write_synced(path: &Path, lines: impl Iterator<Item = Result<String>>) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    for line in lines {
        writeln!(out, "{}", line?)?;
    }
    Ok(out.into_inner()?.sync_all()?)
}
