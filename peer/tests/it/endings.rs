//! Queries that end early: by a limit, by Ctrl-C, or because their output fails.

use std::fs::File;
use std::io::Read;
use std::process::Child;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Run, Sandbox};

/// More rows than any test will wait for.
const ENDLESS: &str = "query --data examples/data -e '?- qel:s(A, B, C), qel:s(D, E, F), \
    qel:s(G, H, I), qel:s(J, K, L), qel:s(M, N, O), qel:s(P, Q, R)";

/// An endless query that has begun to write.
fn writing(sandbox: &Sandbox) -> Child {
    let mut child = sandbox.command(&format!("{ENDLESS} .'")).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 16]).unwrap();
    child
}

fn interrupt(child: &Child) {
    kill(Pid::from_raw(child.id().try_into().unwrap()), Signal::SIGINT).unwrap();
}

#[test]
fn a_closed_pipe_ends_the_query_quietly() {
    let sandbox = Sandbox::new();
    let mut child = writing(&sandbox);
    drop(child.stdout.take());
    assert_eq!(Run::of(child).ends(0, &[]).stderr, "");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error() {
    let sandbox = Sandbox::new();
    for arguments in ["query examples/queries/unused-books.qel --data examples/data", "backends"] {
        let full = File::create("/dev/full").unwrap();
        let child = sandbox.command(arguments).stdout(full).spawn().unwrap();
        Run::of(child).ends(1, &["cannot write to standard output", "No space left"]);
    }
}

#[test]
fn ctrl_c_cancels_and_marks_the_output() {
    let sandbox = Sandbox::new();
    let child = writing(&sandbox);
    interrupt(&child);
    let run = Run::of(child).ends(1, &["cancelled"]);
    assert!(run.stdout.lines().last().unwrap().contains("INCOMPLETE"));
}

#[test]
fn ctrl_c_ends_a_query_whose_output_nobody_reads() {
    let sandbox = Sandbox::new();
    let mut child = writing(&sandbox);
    let _unread = child.stdout.take();
    interrupt(&child);
    Run::of(child).ends(1, &["cancelled"]);
}

#[test]
fn the_deadline_covers_reading_the_data() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("query -e '?- qel:s(S, P, O) .' --data - --timeout 100ms");
    let mut child = command.spawn().unwrap();
    let _never_written = child.stdin.take();
    Run::of(child).ends(1, &["deadline"]);
}

#[test]
fn the_deadline_and_the_memory_limit_stop_the_evaluation() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{ENDLESS} order by A .' --timeout 300ms")).ends(1, &["deadline"]);
    sandbox.run(&format!("{ENDLESS} order by A .' --limit memory=5MB")).ends(1, &["memory"]);
}
