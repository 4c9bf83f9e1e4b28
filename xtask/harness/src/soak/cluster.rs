//! The long-lived peers, whose use of resources is measured.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use qel_test_servers::Qel;
use tempfile::TempDir;

use crate::qel;

pub(super) const LEASE: Duration = Duration::from_secs(3);
/// The `<x:title>`s in the library's file, and the `<x:year>`s in the archive's database.
pub(super) const BOOKS: usize = 2000;
pub(super) const LISTEN: &str = "--listen /ip4/127.0.0.1/tcp/0";
/// The state folder and the database of the archive's replica.
pub(super) const REPLICA: &str = "replica";
/// Makes glibc hand freed memory back. Its caches swing by a megabyte, which would hide a slow leak.
const PROMPT_MALLOC: &str = "glibc.malloc.arena_max=1:glibc.malloc.tcache_count=0:\
    glibc.malloc.mmap_threshold=16384:glibc.malloc.trim_threshold=16384:glibc.malloc.top_pad=0";

/// Two linked hubs, a provider at each, and a peer that only passes HTTP requests on.
pub(super) struct Cluster {
    pub north: Qel,
    pub south: Qel,
    pub library: Qel,
    pub archive: Qel,
    pub gateway: Qel,
    pub folder: Folder,
}

impl Cluster {
    pub(super) fn start() -> Result<Self> {
        let folder = Folder(tempfile::tempdir()?);
        let triples = |line: fn(usize) -> String| (0..BOOKS).map(line).collect::<String>();
        folder.write("titles.nt", &triples(|n| format!("<x:{n}> <x:title> \"Book {n}\" .\n")))?;
        folder.write("years.nt", &triples(|n| format!("<x:{n}> <x:year> \"Year {n}\" .\n")))?;
        folder.run("load --source sqlite:archive.db years.nt")?;
        let replica = folder.run(&format!("id --state {REPLICA}"))?;

        let start_peer = |name, settings: &str, arguments: &str| {
            folder.serve(name, settings, &format!("--http 0 {arguments}"))
        };
        let hub = format!("--hub --discover {LISTEN}");
        let north = start_peer("north", "", &hub)?;
        let to_north = format!("--join {}", north.address());
        let south = start_peer("south", "", &format!("{hub} {to_north}"))?;
        let library = start_peer("library", "", &format!("--data titles.nt {to_north}"))?;
        let origin = format!(
            "followers = ['{}']\nlog-size = 10\n[[source]]\nurl = 'sqlite:archive.db'\nwritable = true",
            replica.trim()
        );
        let archive =
            start_peer("archive", &origin, &format!("{LISTEN} --join {}", south.address()))?;
        let gateway = start_peer("gateway", "", &to_north)?;
        Ok(Self { north, south, library, archive, gateway, folder })
    }

    pub(super) fn peers(&self) -> Vec<(&'static str, &Qel)> {
        let Self { north, south, library, archive, gateway, .. } = self;
        let names = ["north", "south", "library", "archive", "gateway"];
        names.into_iter().zip([north, south, library, archive, gateway]).collect()
    }

    /// Waits until the network lists the long-lived peers that register, and nobody else.
    pub(super) fn await_departures(&self) -> Result<()> {
        let url = format!("{}peers", self.north.announced("http"));
        let client = http_client().build()?;
        eventually("the short-lived peers are forgotten", || {
            let listing: serde_json::Value = serde_json::from_reader(client.get(&url).send()?)?;
            let peers = listing["peers"].as_array().into_iter().flatten();
            let names: BTreeSet<_> = peers.filter_map(|peer| peer["name"].as_str()).collect();
            Ok(names == ["archive", "library", "south"].into() && listing["missing"][0].is_null())
        })
    }

    /// The end of each peer's log.
    pub(super) fn log_tails(&self) -> String {
        let ending = |(name, peer): (&str, &Qel)| {
            let log = peer.log();
            let lines: Vec<_> = log.lines().collect();
            format!("\n{name} said:\n{}", lines[lines.len().saturating_sub(5)..].join("\n"))
        };
        self.peers().into_iter().map(ending).collect()
    }
}

/// Where all commands run.
pub(super) struct Folder(TempDir);

impl Folder {
    pub(super) fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(fs::write(self.0.path().join(name), text)?)
    }

    /// `qel` with `arguments`, which are split as a shell would.
    pub(super) fn command(&self, arguments: &str) -> Result<Command> {
        let mut command = qel::command()?;
        command.current_dir(&self.0).env("QEL_STATE", "anyone").env_remove("QEL_LOG");
        command.env("GLIBC_TUNABLES", PROMPT_MALLOC);
        command.args(shlex::split(arguments).unwrap_or_default());
        Ok(command)
    }

    pub(super) fn run(&self, arguments: &str) -> Result<String> {
        qel::output(&mut self.command(arguments)?)
    }

    /// Starts a peer whose state folder is its `name`. `settings` continue the `[network]` table.
    pub(super) fn serve(&self, name: &str, settings: &str, arguments: &str) -> Result<Qel> {
        let config = format!(
            "[network]\nlease = '{LEASE:?}'\nforget-after = '0s'\nsettle = '0s'\n{settings}"
        );
        self.write(&format!("{name}.toml"), &config)?;
        let arguments = format!("--name {name} --state {name} --config {name}.toml {arguments}");
        Ok(Qel::start(&mut self.command(&format!("serve {arguments}"))?)?)
    }
}

pub(super) fn http_client() -> reqwest::blocking::ClientBuilder {
    reqwest::blocking::Client::builder().no_proxy().tls_built_in_root_certs(false)
}

pub(super) fn eventually(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds()? {
        ensure!(Instant::now() < deadline, "never: {what}");
        std::thread::sleep(Duration::from_millis(250));
    }
    Ok(())
}
