//! `cargo xtask soak`: peers come and go, and those that stay must not grow.
//!
//! Every round makes the same visits. The residents are measured between rounds, when the last
//! visitor's lease is over.

mod askers;
mod guests;
mod town;
mod vitals;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use askers::Askers;
use guests::Guests;
use town::Town;
use vitals::Chart;

/// A round that ends sooner rests, so that a faster machine does not get more rounds.
const ROUND: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to go on. The first third is for warming up
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..))]
    minutes: u32,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let town = Town::start()?;
    let (mut guests, mut askers) = (Guests::new(&town), Askers::new(&town)?);
    let mut chart = Chart::new(town.residents());
    let (start, length) = (Instant::now(), Duration::from_secs(60) * args.minutes);
    let mut rounds = 0;
    while start.elapsed() < length {
        let began = Instant::now();
        let visited = guests.visit(rounds).and_then(|()| askers.visit(rounds));
        visited.with_context(|| format!("round {rounds} went wrong. {}", town.last_words()))?;
        std::thread::sleep(ROUND.saturating_sub(began.elapsed()).max(town::LEASE));
        println!("{:>4} s {}", start.elapsed().as_secs(), chart.measure()?);
        rounds += 1;
    }
    println!("\n{rounds} rounds: {guests}; {askers}.\n");
    let (table, grown) = chart.compare()?;
    print!("{table}");
    ensure!(grown.is_empty(), "these grew after the warm-up: {}", grown.join(", "));
    println!("\nNothing grew.");
    Ok(())
}
