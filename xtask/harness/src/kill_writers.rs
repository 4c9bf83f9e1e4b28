//! Kills `qel update` at random points, and checks that a store has each change whole or not at all.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use qel_test_servers::Postgres;

use crate::qel;

const KILLS: usize = 200;
const COUNTERS: usize = 200;

const INCREMENT: &str = "DELETE { ?c <x:n> ?n } INSERT { ?c <x:n> ?m }
    WHERE { ?c <x:n> ?n BIND(?n + 1 AS ?m) }";

/// It changes nothing, but waits for the lock of a dead writer whose commit is still on its way.
const BARRIER: &str = "DELETE DATA { <x:absent> <x:n> 0 }";

pub(crate) fn run() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let postgres = Postgres::shared().context("PostgreSQL is not installed")?;
    soak("SQLite", &format!("sqlite:{}", dir.path().join("counters.db").display()))?;
    soak("PostgreSQL", &postgres.fresh_database())
}

fn soak(name: &str, store: &str) -> Result<()> {
    let counters: String = (0..COUNTERS).map(|number| format!("<x:{number}> <x:n> 0 . ")).collect();
    qel::output(&mut update(store, &format!("INSERT DATA {{ {counters} }}"))?)?;
    let started = Instant::now();
    qel::output(&mut update(store, INCREMENT)?)?;
    let (mut span, mut random) = (started.elapsed(), fastrand::Rng::with_seed(0));

    let (mut value, mut killed, mut killed_late, mut acknowledged) = (1, 0, 0, 0);
    while killed < KILLS {
        let mut writer = update(store, INCREMENT)?.stderr(Stdio::null()).spawn()?;
        std::thread::sleep(span.mul_f64(random.f64()));
        writer.kill()?;
        let status = writer.wait()?;
        qel::output(&mut update(store, BARRIER)?)?;
        let now = common_value(store)?;
        match (status.code(), now.checked_sub(value)) {
            (Some(0), Some(1)) => acknowledged += 1,
            (None, Some(step @ (0 | 1))) => {
                (killed, killed_late) = (killed + 1, killed_late + step)
            }
            _ => bail!("{name}: the counters went from {value} to {now} after {status}"),
        }
        // Whatever the machine's load, about a fifth of the writers get through.
        span = span.mul_f64(if status.success() { 0.92 } else { 1.02 });
        value = now;
    }
    println!(
        "{name}: {killed} writers killed, {killed_late} of them after their commit, and \
         {acknowledged} acknowledged. No write is lost or half made."
    );
    Ok(())
}

fn update(store: &str, text: &str) -> Result<Command> {
    let mut command = qel::command()?;
    command.args(["update", "--lang=sparql", "-e", text, "--source", store]);
    Ok(command)
}

/// The one value that all the counters have.
fn common_value(store: &str) -> Result<u64> {
    let query = "?(N, count(C) as Counters) :- <x:n>(C, N) .";
    let arguments = ["query", "--format=csv", "-e", query, "--source", store];
    let answer = qel::output(qel::command()?.args(arguments))?;
    let rows: Vec<_> = answer.lines().skip(1).filter_map(|row| row.split_once(',')).collect();
    let [(value, counters)] = rows[..] else { bail!("half a change: {rows:?}") };
    ensure!(counters.parse() == Ok(COUNTERS), "half a change: {rows:?}");
    Ok(value.parse()?)
}
