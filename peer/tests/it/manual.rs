//! The commands in the manual's `console` blocks print what the manual shows, on a terminal.
//!
//! With `QEL_UPDATE_MANUAL=1` the pages are rewritten with what they print now.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::{env, iter};

use nix::pty::{Winsize, openpty};

use crate::support::{QEL, Sandbox, repository};

#[test]
fn the_readme_is_true() {
    check("README.md");
}

#[test]
fn the_tutorial_is_true() {
    check("docs/tutorial.md");
}

#[test]
fn the_page_of_languages_is_true() {
    check("docs/languages.md");
}

#[test]
fn the_page_of_the_shell_is_true() {
    check("docs/shell.md");
}

#[test]
fn the_page_of_updates_is_true() {
    check("docs/updates.md");
}

#[test]
fn the_page_of_mappings_is_true() {
    check("docs/mappings.md");
}

fn check(page: &str) {
    let path = repository().join(page);
    let written = fs::read_to_string(&path).unwrap();
    assert!(written.contains("```console\n$ "), "{page} shows no command");
    let replayed = replay(&written);
    if env::var_os("QEL_UPDATE_MANUAL").is_some() {
        fs::write(path, replayed).unwrap();
    } else {
        let agreed =
            iter::zip(written.lines(), replayed.lines()).take_while(|(a, b)| a == b).count();
        let printed: Vec<_> = replayed.lines().skip(agreed).take(20).collect();
        assert!(written == replayed, "{page}:{} should read\n{}", agreed + 1, printed.join("\n"));
    }
}

/// `page`, with the output of each command replaced by what it prints. All run in one folder.
fn replay(page: &str) -> String {
    let sandbox = Sandbox::new();
    let mut replayed = String::new();
    let mut in_console = false;
    let mut lines = page.split_inclusive('\n');
    while let Some(line) = lines.next() {
        if line.starts_with("```") {
            in_console = line.trim_end() == "```console";
            replayed += line;
        } else if !in_console {
            replayed += line;
        } else if let Some(start) = line.strip_prefix("$ ") {
            let mut command = start.to_owned();
            while command.ends_with("\\\n") || shlex::split(&command).is_none() {
                command += lines.next().expect("the command never ends");
            }
            replayed += &format!("$ {command}{}", run_on_terminal(&sandbox, &command));
        }
    }
    replayed
}

fn run_on_terminal(sandbox: &Sandbox, command: &str) -> String {
    let command = match command.split_once(" -- ") {
        Some((cargo, arguments)) if cargo.starts_with("cargo run") => format!("qel {arguments}"),
        _ => command.to_owned(),
    };
    let programs = Path::new(QEL).parent().unwrap().display();
    let size = Winsize { ws_row: 50, ws_col: 100, ws_xpixel: 0, ws_ypixel: 0 };
    let terminal = openpty(&size, None).unwrap();
    let mut shell = sandbox
        .program("sh")
        .args(["-c", &format!("{}\nstatus=$?; printf '\\4'; exit $status", command.trim_end())])
        .env("PATH", format!("{programs}:{}", env::var("PATH").unwrap()))
        .envs([("TERM", "dumb"), ("NO_COLOR", "1")])
        .stdout(terminal.slave.try_clone().unwrap())
        .stderr(terminal.slave)
        .spawn()
        .unwrap();
    // Processes of other tests may inherit the terminal and hold it open, so a mark ends the output.
    let bytes = std::io::BufReader::new(File::from(terminal.master)).bytes();
    let printed = bytes.map_while(Result::ok).take_while(|&byte| byte != 4).collect();
    let status = shell.wait().unwrap();
    let printed = String::from_utf8(printed).unwrap();
    let explained = printed.contains("error:") || printed.contains("warning:");
    assert!(status.success() || explained, "`{command}` failed ({status}): {printed}");
    printed.lines().map(|line| format!("{}\n", line.trim_end())).collect()
}
