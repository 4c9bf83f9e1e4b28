//! Kills, races, a full disk and too few open files.

use std::fs;
use std::net::TcpStream;
use std::process::Command;
use std::time::Instant;

use qel_test_servers::Qel;

use super::{ANY_PORT, eventually, joining};
use crate::support::{QEL, Run, Sandbox};

/// No file can take another byte, and to try is an error.
const FULL_DISK: &str = "trap '' XFSZ; ulimit -f 0";

impl Sandbox {
    /// `qel` with `arguments`, after the shell's `commands`.
    fn command_after(&self, commands: &str, arguments: &str) -> Command {
        let mut command = self.program("sh");
        command.args(["-c", &format!("{commands}; exec \"$0\" {arguments}"), QEL]);
        command.env_remove("QEL_LOG");
        command
    }
}

#[test]
fn processes_that_race_for_a_new_folder_agree_on_its_id() {
    let sandbox = Sandbox::new();
    let racers: Vec<_> = (0..8).map(|_| sandbox.command("id").spawn().unwrap()).collect();
    let ids: Vec<_> = racers.into_iter().map(|racer| Run::of(racer).output()).collect();
    assert_eq!(ids, vec![sandbox.run("id").output(); 8]);
}

#[test]
fn a_kill_at_any_moment_leaves_a_whole_identity_or_none() {
    let (sandbox, start) = (Sandbox::new(), Instant::now());
    sandbox.run("id").output();
    let span = start.elapsed();
    for step in 0..30 {
        let arguments = format!("id --state state{step}");
        let mut victim = sandbox.command(&arguments).spawn().unwrap();
        std::thread::sleep(span * step / 25);
        victim.kill().unwrap();
        let told = Run::of(victim).stdout;
        assert!(sandbox.run(&arguments).output().starts_with(&told));
    }
}

#[test]
fn a_full_disk_leaves_no_half_of_an_identity() {
    let sandbox = Sandbox::new();
    let failed = sandbox.command_after(FULL_DISK, "id").spawn().unwrap();
    Run::of(failed).ends(1, &["identity.json", "too large"]);
    assert_eq!(fs::read_dir(sandbox.path("state/network")).unwrap().count(), 0);
    sandbox.run("id").output();
}

#[test]
fn a_hub_whose_disk_is_full_serves_and_still_knows_its_members_after_a_kill() {
    let sandbox = Sandbox::new();
    sandbox.run("id --state hub").output();
    sandbox.write("hub.toml", "network.settle = '0s'");
    let arguments = format!("serve --hub --state hub --config hub.toml {ANY_PORT}");
    let hub = Qel::start(&mut sandbox.command_after(FULL_DISK, &arguments)).unwrap();
    let library = sandbox.provider("library", "<x:a> dc:title 'AI' .", &[&hub]);
    let query = "?(T) :- dc:title(_, T) .";
    assert_eq!(sandbox.ask(&[&hub], query).output(), "?T\n\"AI\"\n");
    let id = library.announced("id").to_owned();
    drop((hub, library));
    sandbox.ask(&[&sandbox.hub("hub", &[])], query).ends(1, &[&id, "has not registered again"]);
}

#[test]
fn a_peer_that_runs_out_of_files_says_so_and_recovers() {
    let sandbox = Sandbox::new();
    let arguments = format!("serve --data examples/data --http 0 {ANY_PORT}");
    let peer = Qel::start(&mut sandbox.command_after("ulimit -n 40", &arguments)).unwrap();
    let http = peer.announced("http").trim_start_matches("http://").trim_end_matches('/');
    let for_peers = format!("127.0.0.1:{}", peer.address().split('/').nth(4).unwrap());
    for (address, complaint) in [(http, "accept error"), (&for_peers, "could not accept")] {
        let _crowd: Vec<_> = (0..50).map(|_| TcpStream::connect(address).unwrap()).collect();
        eventually("it complains", || peer.log().contains(complaint));
    }
    for source in [joining(&[&peer]), format!("--source sparql+http://{http}/sparql")] {
        let query = format!("query examples/queries/reading-list.qel {source}");
        eventually("it answers", || sandbox.run(&query).stdout.contains("Prolog"));
    }
}
