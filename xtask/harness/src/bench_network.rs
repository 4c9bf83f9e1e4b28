//! `cargo xtask bench-network`: what a hub's size costs a query.
//!
//! A small and a large network run side by side, each peer a `qel serve` process, and take their
//! queries in turn, so that whatever else the machine does falls on both alike.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use qel_test_servers::Qel;
use serde_json::Value;
use tempfile::TempDir;

use crate::qel;

/// The size of the small network.
const FEW: usize = 10;
/// The providers that hold the subject asked for, in either network.
const RELEVANT: usize = 3;
const RECORDS: usize = 1000;
const SUBJECTS: usize = 20;
/// Long enough for every provider to renew its lease.
const IDLE: Duration = Duration::from_secs(20);

/// Every provider has both properties. Only their values and IRIs tell which to ask.
const SELECTIVE: &str =
    "?(B, T) :- dc:subject(B, <http://subjects.example/shared>), dc:title(B, T) .";
const BROAD: &str = r#"?(B) :- dc:title(B, T), qel:like(T, "Record 0 of%") ."#;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The providers in the large network
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u16).range(11..))]
    peers: u16,
    /// How often the selective query is asked of each network
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u16).range(10..))]
    runs: u16,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let networks = [Network::start(FEW)?, Network::start(args.peers.into())?];
    let mut table = Table::default();
    table.row("providers", networks.each_ref().map(|network| network.providers.len() as f64), 0);

    let selective = time(&networks, SELECTIVE, args.runs, |_| RELEVANT * RECORDS / SUBJECTS)?;
    let asked = networks.each_ref().map(Network::providers_asked);
    table.row(
        "selective query: providers asked",
        asked.each_ref().map(|asked| asked.len() as f64),
        0,
    );
    table.times("selective query", &selective);
    let broad = time(&networks, BROAD, args.runs / 10, |providers| providers)?;
    table.times("query for all", &broad);

    let [small, large] = &networks;
    let before = [small.cpu()?, large.cpu()?];
    std::thread::sleep(IDLE);
    let idle = [small.cpu()? - before[0], large.cpu()? - before[1]];
    table.row("idle hub: CPU, ms a second", idle.map(|cpu| cpu.div_duration_f64(IDLE) * 1e3), 2);
    table.row("hub: memory, MB", [small.megabytes()?, large.megabytes()?], 1);
    let registrations =
        networks.each_ref().map(|network| network.logged("a member registered", "bytes"));
    table.row("a registration, bytes", registrations.map(median), 0);
    print!("{}", table.0);

    let relevant = Vec::from_iter(0..RELEVANT);
    ensure!(asked.iter().all(|asked| *asked == relevant), "the providers asked were {asked:?}");
    ensure!(
        selective[1].at_hub <= 2.0 * selective[0].at_hub
            && selective[1].whole <= 2.0 * selective[0].whole,
        "the selective query takes more than twice its time with {FEW} providers"
    );
    Ok(())
}

/// Median times, in milliseconds.
struct Times {
    /// From the query's arrival at the hub to its last row.
    at_hub: f64,
    /// All of `qel query`: start, handshake, query and exit.
    whole: f64,
}

fn time(
    networks: &[Network; 2],
    query: &str,
    runs: u16,
    rows: impl Fn(usize) -> usize,
) -> Result<[Times; 2]> {
    let mut wholes = [Vec::new(), Vec::new()];
    // The first query waits for the hub to settle, and is not counted.
    for _ in 0..=runs {
        for (network, wholes) in networks.iter().zip(&mut wholes) {
            let start = Instant::now();
            let arguments = ["query", "--join", network.hub.address(), "-e", query];
            let answer = qel::output(qel::command()?.args(arguments))?;
            wholes.push(start.elapsed().as_secs_f64() * 1e3);
            let (found, expected) = (answer.lines().skip(1).count(), rows(network.providers.len()));
            ensure!(found == expected, "{query} gave {found} rows, not {expected}");
        }
    }
    let counted = |times: &[f64]| median(times[times.len() - usize::from(runs)..].to_vec());
    Ok([0, 1].map(|index| Times {
        at_hub: counted(&networks[index].logged("query answered", "micros")) / 1e3,
        whole: counted(&wholes[index]),
    }))
}

struct Network {
    hub: Qel,
    providers: Vec<Qel>,
    _folder: TempDir,
}

impl Network {
    fn start(size: usize) -> Result<Self> {
        eprintln!("Starting a hub and {size} providers");
        let folder = tempfile::tempdir()?;
        let serve = |name: &str, arguments: &[&str]| -> Result<Qel> {
            let mut command = qel::command()?;
            command.current_dir(&folder).env_remove("QEL_LOG");
            command.args(["serve", "--name", name, "--state", name, "--log-format", "json"]);
            Ok(Qel::start(command.args(arguments))?)
        };
        let hub = serve("hub", &["--hub", "--listen", "/ip4/127.0.0.1/tcp/0"])?;
        let providers = (0..size).map(|number| {
            let (name, file) = (format!("library{number}"), format!("library{number}.ttl"));
            fs::write(folder.path().join(&file), catalogue(number))?;
            serve(&name, &["--data", &file, "--join", hub.address()])
        });
        Ok(Self { providers: providers.collect::<Result<_>>()?, hub, _folder: folder })
    }

    /// The numbers of the providers that have logged a query.
    fn providers_asked(&self) -> Vec<usize> {
        let was_asked =
            |number: &usize| self.providers[*number].log().contains(r#""message":"query "#);
        (0..self.providers.len()).filter(was_asked).collect()
    }

    /// The values of `field` in the hub's log entries that say `message`.
    fn logged(&self, message: &str, field: &str) -> Vec<f64> {
        let log = self.hub.log();
        let entries = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        entries
            .filter(|entry| entry["message"] == message)
            .filter_map(|entry| entry[field].as_f64())
            .collect()
    }

    /// The time that the hub's threads have run, as Linux counts it.
    fn cpu(&self) -> Result<Duration> {
        // Threads for blocking work come and go, so only the process's own total will do.
        let stat = self.proc_file("stat")?;
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
        let ticks: u64 = fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<_, _>>()?;
        Ok(Duration::from_millis(10 * ticks))
    }

    fn megabytes(&self) -> Result<f64> {
        let status = self.proc_file("status")?;
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }

    fn proc_file(&self, name: &str) -> Result<String> {
        let path = Path::new("/proc").join(self.hub.pid().to_string()).join(name);
        fs::read_to_string(path)
            .context("the hub's memory and CPU time are read from Linux's /proc")
    }
}

/// A library's records, under its own host and with subjects of its own, but for the shared one.
fn catalogue(library: usize) -> String {
    let mut turtle = "@prefix dc: <http://purl.org/dc/elements/1.1/> .\n".to_owned();
    for record in 0..RECORDS {
        let subject = match record % SUBJECTS {
            0 if library < RELEVANT => "shared".to_owned(),
            subject => format!("{library}-{subject}"),
        };
        let _ = writeln!(
            turtle,
            "<http://library{library}.example/record/{record}> a <http://schema.org/Book> ; \
             dc:title \"Record {record} of library {library}\" ; dc:creator \"Author {}\" ; \
             dc:date {} ; dc:language \"en\" ; dc:subject <http://subjects.example/{subject}> .",
            record % 300,
            1950 + record % 70,
        );
    }
    turtle
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// One line for each figure: the small network, the large one, and their ratio.
#[derive(Default)]
struct Table(String);

impl Table {
    fn row(&mut self, label: &str, [small, large]: [f64; 2], digits: usize) {
        let _ = writeln!(
            self.0,
            "{label:<42}{small:>9.digits$}{large:>9.digits$}{:>9.2}x",
            large / small
        );
    }

    fn times(&mut self, query: &str, times: &[Times; 2]) {
        self.row(
            &format!("{query}: at the hub, ms"),
            times.each_ref().map(|times| times.at_hub),
            2,
        );
        self.row(
            &format!("{query}: all of `qel query`, ms"),
            times.each_ref().map(|times| times.whole),
            2,
        );
    }
}
