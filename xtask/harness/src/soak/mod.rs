//! `cargo xtask soak`: peers come and go, and those that stay must not grow.
//!
//! Every round does the same work. The long-lived peers are measured between rounds, when the lease
//! of the last short-lived one is over.

mod churn;
mod clients;
mod cluster;
mod resources;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use churn::Churn;
use clients::Clients;
use cluster::Cluster;
use resources::Measurements;

/// A round that ends sooner is padded to this, so that a faster machine does not get more rounds.
const ROUND: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to go on. The first third is for warming up
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..))]
    minutes: u32,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let cluster = Cluster::start()?;
    let (mut churn, mut clients) = (Churn::new(&cluster), Clients::new(&cluster)?);
    let mut measurements = Measurements::new(cluster.peers());
    let (start, length) = (Instant::now(), Duration::from_secs(60) * args.minutes);
    let mut rounds = 0;
    while start.elapsed() < length {
        let began = Instant::now();
        let outcome = churn.run_round(rounds).and_then(|()| clients.run_round(rounds));
        outcome.with_context(|| format!("round {rounds} went wrong. {}", cluster.log_tails()))?;
        std::thread::sleep(ROUND.saturating_sub(began.elapsed()).max(cluster::LEASE));
        println!("{:>4} s {}", start.elapsed().as_secs(), measurements.measure()?);
        rounds += 1;
    }
    println!("\n{rounds} rounds: {churn}; {clients}.\n");
    let (table, grown) = measurements.compare()?;
    print!("{table}");
    ensure!(grown.is_empty(), "these grew after the warm-up: {}", grown.join(", "));
    println!("\nNothing grew.");
    Ok(())
}
