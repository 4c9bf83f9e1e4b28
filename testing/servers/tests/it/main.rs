//! Servers do not outlive their tests, and a missing one is never passed over in silence.
//!
//! That each server works is tested by the backend that uses it.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use qel_test_servers::Oxigraph;

/// The other tests run this one in a process of its own, where it lasts until its input ends.
#[test]
fn a_server_listens_until_it_is_dropped() {
    let Some(server) = Oxigraph::start() else { return };
    let url = server.query_url();
    assert!(listens(&url));
    if env::var_os("HOLD_SERVER").is_some() {
        println!("\n{url}");
        io::stdin().read_to_end(&mut Vec::new()).unwrap();
    }
    drop(server);
    assert!(!listens(&url));
}

#[test]
fn a_server_ends_when_its_test_is_killed() {
    if Oxigraph::start().is_none() {
        return;
    }
    let mut test = first_test();
    test.arg("--nocapture").env("HOLD_SERVER", "1").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut test = test.spawn().unwrap();
    let mut lines = BufReader::new(test.stdout.take().unwrap()).lines().map_while(Result::ok);
    let url = lines.find(|line| line.starts_with("http://")).unwrap();
    assert!(listens(&url));

    test.kill().unwrap();
    test.wait().unwrap();
    let deadline = Instant::now() + Duration::from_secs(60);
    while listens(&url) {
        assert!(Instant::now() < deadline, "the server is still there");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn a_missing_server_is_a_named_skip_and_in_ci_a_failure() {
    let local = first_test().env("PATH", "").env_remove("CI").output().unwrap();
    assert!(local.status.success());
    let said = String::from_utf8_lossy(&local.stderr);
    assert!(said.contains("SKIPPED") && said.contains("`oxigraph` is not installed"), "{said}");
    assert!(!first_test().env("PATH", "").env("CI", "true").output().unwrap().status.success());
}

fn first_test() -> Command {
    let mut command = Command::new(env::current_exe().expect("the test binary has a path"));
    command.args(["--exact", "a_server_listens_until_it_is_dropped"]);
    command
}

fn listens(url: &str) -> bool {
    url.split('/').nth(2).is_some_and(|address| TcpStream::connect(address).is_ok())
}
