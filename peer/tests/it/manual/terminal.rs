//! A shell on a terminal, in a sandbox, that a page's commands are typed into.

use std::env;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use nix::pty::{Winsize, openpty};
use qel_test_servers::Qel;

use super::addresses::Addresses;
use crate::support::{QEL, Run, Sandbox};

/// How the README builds and runs `qel`.
const RUN_QEL: &str = "cargo run -p qel-peer --no-default-features --features cli --";

pub(super) struct Terminal {
    addresses: Addresses,
    exported: Vec<(String, String)>,
    sandbox: Sandbox,
}

impl Terminal {
    pub(super) fn new(addresses: Addresses) -> Self {
        Self { addresses, exported: Vec::new(), sandbox: Sandbox::new() }
    }

    pub(super) fn write(&self, name: &str, text: &str) -> Result<(), String> {
        self.sandbox.write(name, self.addresses.confine(text)? + "\n");
        Ok(())
    }

    /// Whether `command` succeeded, and what it printed. A `qel serve` runs on until the page ends.
    pub(super) fn run(&mut self, command: &str) -> Result<(bool, String), String> {
        let command = match command.strip_prefix(RUN_QEL) {
            Some(arguments) => format!("qel{arguments}"),
            None => command.to_owned(),
        };
        let command = self.addresses.confine(&command)?;
        if ["cargo ", "npm ", "cd "].iter().any(|program| command.starts_with(program)) {
            Err("this block needs a `<!-- not run: REASON -->` before it".to_owned())
        } else if command.starts_with("qel serve") {
            let mut serve = self.shell(&format!("exec {}", command.trim_end_matches('&')));
            self.addresses.add(&command, Qel::start(&mut serve).map_err(|it| it.to_string())?);
            Ok((true, String::new()))
        } else if let Some(assignment) = command.strip_prefix("export ") {
            let name = assignment.split('=').next().unwrap_or_default();
            let mut shell = self.shell(&format!("set -e\n{assignment}\nprintf %s \"${name}\""));
            let run = Run::of(shell.spawn().unwrap());
            self.exported.push((name.to_owned(), run.stdout));
            Ok((run.status == Some(0), run.stderr))
        } else {
            Ok(self.on_terminal(&command))
        }
    }

    fn shell(&self, script: &str) -> Command {
        let programs = Path::new(QEL).parent().unwrap().display();
        let mut shell = self.sandbox.program("bash");
        shell.args(["-o", "pipefail", "-c", script]).stdin(Stdio::null());
        shell.env("PATH", format!("{programs}:{}", env::var("PATH").unwrap()));
        shell.env("HOME", self.sandbox.path("home"));
        shell.envs([("TERM", "dumb"), ("NO_COLOR", "1"), ("no_proxy", "127.0.0.1")]);
        shell.envs(self.exported.clone());
        shell
    }

    fn on_terminal(&self, command: &str) -> (bool, String) {
        // Without `--fail`, curl takes a refusal for an answer.
        let script = format!(
            "curl() {{ command curl --fail-with-body --silent \"$@\"; }}\ntrap \"printf '\\4'\" EXIT\n{command}"
        );
        let size = Winsize { ws_row: 50, ws_col: 100, ws_xpixel: 0, ws_ypixel: 0 };
        let terminal = openpty(&size, None).unwrap();
        let output = terminal.slave.try_clone().unwrap();
        let mut shell = self.shell(&script).stdout(output).stderr(terminal.slave).spawn().unwrap();
        // Processes of other tests may inherit the terminal and hold it open, so a mark ends the output.
        let bytes = BufReader::new(File::from(terminal.master)).bytes();
        let printed = bytes.map_while(Result::ok).take_while(|&byte| byte != 4).collect();
        let printed = String::from_utf8(printed).unwrap();
        let lines = printed.lines().map(|line| format!("{}\n", line.trim_end()));
        (shell.wait().unwrap().success(), lines.collect())
    }
}
