//! How time and memory grow with ten times the input, on LUBM and on shapes that it lacks.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;

use super::Speedup;
use super::measure::{Cost, lines, process};
use super::workload::{Workload, cold_query, query_file};

type Edges = Box<dyn Iterator<Item = (usize, usize)>>;

/// A graph of `:e` and a query, at a scale of 1 or 10.
type Shape = fn(usize) -> (Edges, String);

const SHAPES: [(&str, Shape); 5] = [
    ("A chain 100,000 deep, from one end", |scale| {
        let query =
            "path(X, Y) :- :e(X, Y) . path(X, Z) :- :e(X, Y), path(Y, Z) . ?- path(:0, N) .";
        (Box::new((0..100_000 * scale).map(|node| (node, node + 1))), query.to_owned())
    }),
    ("Same generation in a tree of 200,000", |scale| {
        let query =
            "same(X, Y) :- :e(X, P), :e(Y, P) . same(X, Y) :- :e(X, P), same(P, Q), :e(Y, Q) .";
        (
            Box::new((2..200_000 * scale).map(|node| (node, node / 2))),
            format!("{query} ?- same(:{}, Y) .", 200_000 * scale - 1),
        )
    }),
    ("Triangles around a hub of 100,000", |scale| {
        let spokes = (1..100_000 * scale).flat_map(|node| [(0, node), (node, 0)]);
        (Box::new(spokes.chain([(1, 2)])), "?- :e(A, B), :e(B, C), :e(C, A) .".to_owned())
    }),
    ("1,000 rules in one cycle, on 1,000 edges", |scale| {
        let rules: String = (0..1000)
            .map(|rule| format!("p{}(Y) :- p{rule}(X), :e(X, Y) .\n", (rule + 1) % 1000))
            .collect();
        (
            Box::new((0..1000 * scale).map(move |node| (node, (node + 1) % (1000 * scale)))),
            format!("{rules} p0(X) :- :e(X, _) . ?- p999(X) ."),
        )
    }),
    ("A body of 30 literals, on 30,000 edges", |scale| {
        let steps: Vec<_> = (0..30).map(|step| format!(":e(V{step}, V{})", step + 1)).collect();
        let cliques = (0..10_000 * scale)
            .flat_map(|node| (0..3).map(move |other| (node, node / 3 * 3 + other)));
        (Box::new(cliques), format!("?(V0, V30) :- {} .", steps.join(", ")))
    }),
];

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    println!(
        "| Work | As named | Ten times the data | Growth of time | Of memory |\n| --- | --- | --- | --- | --- |"
    );
    let (data, query) = (workload.scratch("shape.nt"), workload.scratch("shape.qel"));
    for (name, shape) in SHAPES {
        report(name, |scale| {
            let (edges, text) = shape(scale);
            fs::write(
                &data,
                edges
                    .map(|(from, to)| format!("<x:{from}> <x:e> <x:{to}> .\n"))
                    .collect::<String>(),
            )?;
            fs::write(&query, format!("@prefix : <x:> .\n{text}"))?;
            process(&cold_query(&query, &data)?, None)
        })?;
    }
    let larger = workload.scratch("tenfold.nt");
    repeat(&workload.data, &larger)?;
    for name in ["q09", "classmates"] {
        report(name, |scale| {
            let data = if scale == 1 { &workload.data } else { &larger };
            process(
                cold_query(&query_file(&format!("{name}.qel")), data)?.args(
                    (name == "q09")
                        .then_some([Path::new("--rules"), &workload.rules])
                        .into_iter()
                        .flatten(),
                ),
                None,
            )
        })?;
    }
    fs::remove_file(larger)?;
    Ok(Vec::new())
}

fn report(name: &str, measure: impl Fn(usize) -> Result<Cost>) -> Result<()> {
    let (small, large) = (measure(1)?, measure(10)?);
    println!(
        "| {name} | {small} | {large} | {:.1}x | {:.1}x |",
        large.time.div_duration_f64(small.time),
        large.megabytes / small.megabytes
    );
    Ok(())
}

/// Writes the data ten times, each time for other universities.
fn repeat(data: &Path, copy: &Path) -> Result<()> {
    let mut out = BufWriter::new(File::create(copy)?);
    for round in 0..10 {
        let renamed = format!(".Universit{round}");
        for line in lines(data)? {
            writeln!(out, "{}", line?.replace(".University", &renamed))?;
        }
    }
    Ok(out.into_inner()?.sync_all()?)
}
