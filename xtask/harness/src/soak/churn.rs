//! The short-lived serving peers, which join and leave in every round.

use std::fmt;

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use qel_test_servers::Qel;

use super::cluster::{Cluster, LISTEN, REPLICA, eventually};

/// Only a ping finds a frozen peer, so the next one waits until the last must be gone.
const ROUNDS_BETWEEN_FREEZES: usize = 6;

pub(super) struct Churn<'a> {
    cluster: &'a Cluster,
    stopped: usize,
    killed: usize,
    /// They keep their connections open and say nothing, like machines that have lost power.
    frozen: Vec<Qel>,
}

impl<'a> Churn<'a> {
    pub(super) fn new(cluster: &'a Cluster) -> Self {
        Self { cluster, stopped: 0, killed: 0, frozen: Vec::new() }
    }

    /// Each peer joins, is asked, and leaves: cleanly in one round, and by `SIGKILL` in the next.
    pub(super) fn run_round(&mut self, round: usize) -> Result<()> {
        let Cluster { north, south, folder, .. } = self.cluster;
        let [north, south] = [north, south].map(|hub| format!("--join {}", hub.address()));
        let hub = folder.serve(&format!("hub{round}"), "", &format!("--hub {LISTEN} {south}"))?;
        let providers = [
            (format!("found{round}"), format!("--discover {LISTEN} {south}")),
            (format!("far{round}"), format!("--join {}", hub.address())),
            ("regular".to_owned(), format!("{north} {south}")),
        ];
        let mut peers = Vec::new();
        for (name, arguments) in &providers {
            peers.push(self.provider(name, round, arguments)?);
        }
        let expected = providers.map(|(name, _)| format!("\"{name}\"\n")).concat();
        for planner in [&north, &format!("{north} {south}"), &format!("{south} --discover")] {
            let query = format!("?(N) :- <x:round{round}>(_, N) .");
            let answer = folder.run(&format!("query -e '{query}' {planner}"))?;
            ensure!(sorted(&answer) == sorted(&format!("?N\n{expected}")), "wrong rows: {answer}");
        }
        peers.extend([self.replica(round)?, hub]);

        for (number, mut peer) in peers.into_iter().enumerate() {
            if (round + number).is_multiple_of(2) {
                ensure!(peer.stop()?.success(), "a peer did not stop cleanly: {}", peer.log());
                self.stopped += 1;
            } else {
                self.killed += 1;
            }
        }
        if round.is_multiple_of(ROUNDS_BETWEEN_FREEZES) {
            let peer = self.provider(&format!("frozen{round}"), round, &north)?;
            kill(Pid::from_raw(peer.pid().cast_signed()), Signal::SIGSTOP)?;
            self.frozen.push(peer);
        }
        self.cluster.await_departures()
    }

    /// A provider of its own name, under a property that no earlier round had.
    fn provider(&self, name: &str, round: usize, arguments: &str) -> Result<Qel> {
        let folder = &self.cluster.folder;
        folder
            .write(&format!("{name}.nt"), &format!("<x:{name}> <x:round{round}> \"{name}\" ."))?;
        folder.serve(name, "", &format!("--data {name}.nt {arguments}"))
    }

    /// Changes the archive while its replica is away, and lets the replica catch up.
    fn replica(&self, round: usize) -> Result<Qel> {
        let Cluster { north, archive, folder, .. } = self.cluster;
        let change = format!(
            "DELETE {{ <x:clock> <x:at> ?old }} INSERT {{ <x:clock> <x:at> \"{round}\" }} \
             WHERE {{ OPTIONAL {{ <x:clock> <x:at> ?old }} }}"
        );
        folder.run(&format!("update --lang sparql -e '{change}' --source sqlite:archive.db"))?;
        let settings = format!(
            "follow = '{}'\n[[source]]\nurl = 'sqlite:{REPLICA}.db'\nwritable = true",
            archive.address()
        );
        let replica = folder.serve(REPLICA, &settings, &format!("--join {}", north.address()))?;
        let shows_this_round = |source: &str| {
            let answer = folder.run(&format!("query -e '?(T) :- <x:at>(_, T) .' {source}"))?;
            Ok(answer == format!("?T\n\"{round}\"\n"))
        };
        let copy = format!("--source sqlite:{REPLICA}.db");
        eventually("the replica catches up", || shows_this_round(&copy).or(Ok(false)))?;
        let network = format!("--join {}", north.address());
        eventually("the hubs know of the change", || shows_this_round(&network))?;
        Ok(replica)
    }
}

impl fmt::Display for Churn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stopped, killed, frozen, .. } = self;
        write!(f, "{stopped} serving peers stopped, {killed} killed and {} frozen", frozen.len())
    }
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<_> = text.lines().collect();
    lines.sort_unstable();
    lines
}
