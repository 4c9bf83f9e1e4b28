//! Every limit, met by the real program while the system caps its memory and its processor time.
#![cfg(target_os = "linux")]

mod command;
mod files;
mod served;
mod shapes;

use std::process::Command;

use crate::support::{QEL, Run, Sandbox};

/// The mebibytes that a process may allocate, unless a test gives it less.
const CAP: usize = 1024;

/// The seconds of processor time after which a process is killed. Load on the machine does not count.
const SECONDS: usize = 120;

/// A folder with `ring.nt`, where each of 100 nodes has one `<x:next>`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("ring.nt", ring("next"));
    sandbox
}

fn ring(property: &str) -> String {
    each(100, |n| format!("<x:{n}> <x:{property}> <x:{}> .\n", (n + 1) % 100))
}

impl Sandbox {
    /// Makes `ring.db`, with a ring of `property`.
    fn store_ring(&self, property: &str) {
        self.write("stored.nt", ring(property))
            .run("load --source sqlite:ring.db stored.nt")
            .output();
    }

    /// `qel` with `arguments`, which can allocate no more than `mebibytes`.
    fn capped(&self, mebibytes: usize, arguments: &str) -> Command {
        let caps = format!("ulimit -d {} && ulimit -t {SECONDS} && ulimit -c 0", mebibytes << 10);
        let mut command = self.program("sh");
        command.args(["-c", &format!("{caps} && exec \"$0\" \"$@\""), QEL]);
        command.args(shlex::split(arguments).unwrap());
        // Each thread's stack counts against the cap.
        command.env("TOKIO_WORKER_THREADS", "2");
        command
    }

    fn run_capped(&self, arguments: &str) -> Run {
        Run::of(self.capped(CAP, arguments).spawn().unwrap())
    }
}

/// The texts for the numbers below `count`, one after the other.
fn each(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(text).collect()
}

/// How a refusal names `limit`.
fn named(limit: qel_peer::Limit) -> String {
    format!("the limit `{limit}` is")
}

/// Fails with all `faults`, so that one run shows every row of a table that is wrong.
#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let shortened = |fault: String| fault.chars().take(500).collect::<String>();
    let faults: Vec<_> = faults.into_iter().map(shortened).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}
