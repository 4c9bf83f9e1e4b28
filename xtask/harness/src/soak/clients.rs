//! The clients: consumers, each with a new id, and HTTP clients, each from a new address.

use std::fmt;
use std::io::Read;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use qel_peer::{Context, Peer};
use qel_test_servers::Qel;
use tokio::runtime::Runtime;

use super::cluster::{BOOKS, Cluster, http_client};

/// The consumers in a round that ask for one row. They run in this process, so they can be many.
const CONSUMERS: usize = 100;
/// Of those, the ones whose question needs both providers.
const JOINS: usize = 10;
/// Far more rows than the buffers on the way hold.
const ENDLESS: &str = "?(A, B) :- <x:title>(_, A), <x:title>(_, B) .";
/// Hours of work at the library, before the one row.
const SLOW: &str = "?(count(A)) :- <x:title>(A, S), <x:title>(B, T), <x:title>(C, U), \
                    S < T, T < U, U < S .";

pub(super) struct Clients<'a> {
    cluster: &'a Cluster,
    runtime: Runtime,
    answered: usize,
    abandoned: usize,
    failed: usize,
}

impl<'a> Clients<'a> {
    pub(super) fn new(cluster: &'a Cluster) -> Result<Self> {
        Ok(Self { cluster, runtime: Runtime::new()?, answered: 0, abandoned: 0, failed: 0 })
    }

    pub(super) fn run_round(&mut self, round: usize) -> Result<()> {
        let Cluster { north, south, library, gateway, .. } = self.cluster;
        for number in 0..CONSUMERS {
            let (hub, book) = ([north, south][number % 2], (round * CONSUMERS + number) % BOOKS);
            self.runtime.block_on(ask_as_a_peer(hub, &lookup(book, number < JOINS)))?;
            self.answered += 1;
        }
        for (number, server) in [north, south, library, gateway].into_iter().enumerate() {
            self.ask_over_http(server, round * 4 + number)?;
        }
        self.die_in_mid_answer([north, south][round % 2])
    }

    fn ask_over_http(&mut self, server: &Qel, client_number: usize) -> Result<()> {
        let from =
            Ipv4Addr::from_bits(Ipv4Addr::LOCALHOST.to_bits() + u32::try_from(client_number)?);
        let client = http_client().local_address(IpAddr::from(from)).build()?;
        let ask = |query: &str, timeout| {
            let form = [("query", query), ("format", "tsv"), ("timeout", timeout)];
            client.post(format!("{}query", server.announced("http"))).form(&form).send()
        };
        let Lookup { query, cells } = lookup(client_number % BOOKS, true);
        let answer = ask(&query, "1m")?.text()?;
        ensure!(answer == format!("?T\t?Y\n{}\n", cells.join("\t")), "{query} gave {answer}");
        self.answered += 1;
        for (query, timeout, status) in [(SLOW, "100ms", 504), ("?(", "1m", 400)] {
            let response = ask(query, timeout)?;
            ensure!(response.status() == status, "{query} gave {}", response.text()?);
            self.failed += 1;
        }
        ask(ENDLESS, "1m")?.error_for_status()?.read_exact(&mut [0; 100])?;
        self.abandoned += 1;
        Ok(())
    }

    fn die_in_mid_answer(&mut self, hub: &Qel) -> Result<()> {
        let arguments = format!("query -e '{ENDLESS}' --join {}", hub.address());
        let mut consumer =
            self.cluster.folder.command(&arguments)?.stdout(Stdio::piped()).spawn()?;
        let began = consumer.stdout.as_mut().context("no output")?.read_exact(&mut [0; 100]);
        consumer.kill()?;
        consumer.wait()?;
        self.abandoned += 1;
        Ok(began?)
    }
}

impl fmt::Display for Clients<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { answered, abandoned, failed, .. } = self;
        write!(
            f,
            "{answered} queries answered, {abandoned} left early, {failed} timed out or erred"
        )
    }
}

/// A query with one row.
struct Lookup {
    query: String,
    cells: Vec<String>,
}

fn lookup(book: usize, with_year: bool) -> Lookup {
    let (title, year) = (format!("\"Book {book}\""), format!("\"Year {book}\""));
    if with_year {
        let query = format!("?(T, Y) :- <x:title>(<x:{book}>, T), <x:year>(<x:{book}>, Y) .");
        Lookup { query, cells: vec![title, year] }
    } else {
        Lookup { query: format!("?(T) :- <x:title>(<x:{book}>, T) ."), cells: vec![title] }
    }
}

async fn ask_as_a_peer(hub: &Qel, Lookup { query, cells }: &Lookup) -> Result<()> {
    let context = Context::default().with_timeout(Duration::from_secs(60));
    let peer = Peer::builder().join(hub.address().parse()?).open(&context).await?;
    let rows = peer.query(query.as_str(), &context).await?.to_rows().await?;
    let found: Vec<_> = rows.iter().flatten().flatten().map(ToString::to_string).collect();
    ensure!(found == *cells, "{query} gave {found:?}");
    Ok(())
}
