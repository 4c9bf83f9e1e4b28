//! `qel shell` on a terminal and from a script, `qel completions` and `qel man`.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use nix::pty::{Winsize, openpty};

use crate::support::{QEL, Sandbox};

const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const UP: &str = "\x1b[A";
/// The editor turns bracketed paste on when it starts to read keys.
const READY: &str = "\x1b[?2004h";

/// A shell on a terminal of its own, where Ctrl-C is a signal.
struct Terminal {
    shell: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    unread: String,
}

impl Terminal {
    fn start(sandbox: &Sandbox) -> Self {
        let size = Winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
        let terminal = openpty(&size, None).unwrap();
        let shell = sandbox
            .program("setsid")
            .args(["--ctty", QEL, "shell", "--data", "examples/data"])
            .envs([("TERM", "xterm"), ("NO_COLOR", "1")])
            .stdin(terminal.slave.try_clone().unwrap())
            .stdout(terminal.slave.try_clone().unwrap())
            .stderr(terminal.slave)
            .spawn()
            .unwrap();
        let keyboard = File::from(terminal.master);
        let (mut output, (sender, screen)) = (keyboard.try_clone().unwrap(), mpsc::sync_channel(4));
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer)
                && sender.send(buffer[..length].to_vec()).is_ok()
            {}
        });
        let mut terminal = Self { shell, keyboard, screen, unread: String::new() };
        terminal.wait_for(READY);
        terminal
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// What is shown up to `text`.
    #[track_caller]
    fn wait_for(&mut self, text: &str) -> String {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            if let Some(start) = self.unread.find(text) {
                return self.unread.drain(..start + text.len()).collect();
            }
            let left = deadline.checked_duration_since(Instant::now());
            let Some(bytes) = left.and_then(|left| self.screen.recv_timeout(left).ok()) else {
                panic!("{text:?} is not shown in {:.4000}", self.unread);
            };
            self.unread += &String::from_utf8_lossy(&bytes);
        }
    }

    /// Presses `keys` and Enter, and asserts that `expected` is shown before the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str, expected: &str) {
        let shown = self.press(keys).press("\r").wait_for(READY);
        assert!(shown.contains(expected), "{expected:?} is not in {shown}");
    }

    fn leave(mut self) {
        assert!(self.press(CTRL_D).shell.wait().unwrap().success());
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.shell.kill().and_then(|()| self.shell.wait());
    }
}

#[test]
fn entries_span_lines_and_their_definitions_stay() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox);
    terminal.enter("@prefix e: <http://example.org/terms#> .", "");
    terminal.enter("big(C) :-\r  e:credits(C, N),\r  N > 6 .", "");
    terminal.enter("?- big(C), dc:title(C, T) .", "(2 rows)");
    terminal.enter("?- bigg(C) .", "did you mean `big`?");
    terminal.enter(".lang sparql", "");
    terminal.wait_for("sparql> ");
    terminal.enter("SELECT * { ?c e:credits 3 ;\r dc:title ?t };", "The Semantic Web");
    terminal.enter("SELECT * { ?c e:credits 6 }\r", "(3 rows)");
    terminal.leave();
}

#[test]
fn tab_completes_commands_prefixes_rules_and_what_the_sources_hold() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox);
    terminal.enter(".lo\t examples/ru\t", "");
    terminal.enter("?- abo\t(X, topic:logic) .", "course:prolog");
    terminal.enter("?- rdf:ty\t(C, un\tSem\t), <http://example.org/terms#cre\t(C, N) .", "(1 row)");
    terminal.enter(".la\t er\t", "");
    terminal.enter("\"semantic web\"", "1 hit");
    terminal.leave();
}

#[test]
fn ctrl_c_cancels_a_query_or_a_line_but_not_the_shell() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox);
    terminal.enter(".format tsv", "");
    let patterns: Vec<_> = (0..6).map(|n| format!("qel:s(S{n}, P{n}, O{n})")).collect();
    for _ in 0..2 {
        terminal.press(&format!("?- {} .\r", patterns.join(", "))).wait_for("<http://example.org/");
        assert!(terminal.press(CTRL_C).wait_for(READY).contains("cancelled"));
    }
    terminal.press("?- half a query").press(CTRL_C).wait_for(READY);
    terminal.enter("?- uni:credits(C, 3) .", "semantic-web");
    terminal.leave();
}

#[test]
fn the_history_outlasts_the_shell_but_holds_no_password() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox);
    terminal.enter("?- uni:credits(C,\r 3) .", "semantic-web");
    terminal.enter(".add unknown://ana:hush@store/db", "error");
    terminal.leave();
    assert!(!fs::read_to_string(sandbox.path("state/history")).unwrap().contains("hush"));
    Terminal::start(&sandbox).enter(UP, "semantic-web");
}

#[test]
fn two_shells_add_to_a_history_of_the_first_release() {
    let sandbox = Sandbox::new();
    sandbox.write("state/history", "#V2\n?- uni:credits(C,\\n 3) .\n");
    let [mut first, mut second] = [(); 2].map(|()| Terminal::start(&sandbox));
    first.enter(UP, "semantic-web");
    second.enter(".sources", "examples/data");
    first.enter(".format csv", "");
    let history = fs::read_to_string(sandbox.path("state/history")).unwrap();
    assert!(history.ends_with(" 3) .\n.sources\n.format csv\n"), "{history}");
}

#[test]
fn commands_change_sources_rules_and_output() {
    let sandbox = Sandbox::new();
    sandbox.write("a b.nt", "<x:a> <x:p> <x:b> .\n").write("c.nt", "<x:b> <x:p> <x:c> .\n");
    let script = "
        .add a b.nt
        .add file:c.nt
        .sources
        far(X, Z) :- near(X, Y), near(Y, Z) .
        near(X, Y) :- <x:p>(X, Y) .
        .format csv
        ?- far(X, Z) .
        .remove file:c.nt
        ?- far(X, Z) .
        .forget far
        .rules
        .timing
        .explain
        ?- near(X, Y) .
        .quit
        never read";
    let run = sandbox.run_with_input("shell", script).ends(0, &["calls `near`", "time: "]);
    let output = run.stdout.replace(['\r', '\u{feff}'], "");
    let expected = "a b.nt\nfile:c.nt\nX,Z\nx:a,x:c\nX,Z\nnear(X, Y) :- <x:p>(X, Y) .\n";
    assert!(output.strip_prefix(expected).is_some_and(|plan| plan.contains("a b.nt")), "{output}");
}

#[test]
fn a_script_stops_at_its_first_error() {
    let sandbox = Sandbox::new();
    for (line, status, words) in [
        (".formt csv", 2, "did you mean `.format`?"),
        (".lang cobol", 2, "sparql"),
        (".add missing.ttl", 1, "missing.ttl"),
        (".forget p", 2, "no rule defines `p`"),
        ("p(X) :- dc:title(Y, _) .", 2, "`X`"),
        (".lang rdql\nSELECT * FROM <examples/data> WHERE (?s ?p ?o);", 2, "cannot be opened here"),
    ] {
        let run =
            sandbox.run_with_input("shell", format!("{line}\n.help\n")).ends(status, &[words]);
        assert_eq!(run.stdout, "");
    }
}

#[test]
fn completions_and_man_pages_cover_the_commands() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(sandbox.run(&format!("completions {shell}")).output().contains("case-sensitive"));
    }
    let page = sandbox.run("man").output();
    assert!(page.contains(".TH qel 1") && page.contains("qel\\-search(1)"), "{page}");
    sandbox.run("man --out man1").output();
    assert!(fs::read_to_string(sandbox.path("man1/qel-query.1")).unwrap().contains("timeout"));
}

#[test]
fn no_text_steers_the_terminal() {
    let sandbox = Sandbox::new();
    sandbox.write("loud.nt", r#"<x:a> <x:p> "\u001B]0;title\u0007" ."#);
    sandbox.run("load --source sqlite:loud.db loud.nt").output();
    let mut terminal = Terminal::start(&sandbox);
    terminal.enter(".add sqlite:loud.db", "");
    terminal.enter("?- <x:p>(_, T) .", r"\u001B]0;title\u0007");
    terminal.enter(".explain", "");
    // The plan shows SQL, which has no escapes.
    terminal.enter(r#"?- <x:p>(X, "\u001B]0;title\u0007") ."#, "'?]0;title?'");
    terminal.leave();

    sandbox.write("\x1b.qel", "?- \x1b[2J(\u{202e}\r) .\n");
    let error = sandbox.run("check \x1b.qel").ends(2, &["?.qel", "?[2J("]).stderr;
    assert!(!error.contains(['\x1b', '\u{202e}', '\r']), "{error:?}");
}
