//! What an owner decides.

use super::{ANY_PORT, eventually, joining};
use crate::support::{Run, Sandbox};

#[test]
fn an_allow_list_admits_the_id_of_a_state_folder() {
    let sandbox = Sandbox::new();
    let id = sandbox.run("id --state friend").output();
    let library =
        sandbox.serve("library", "", &format!("--data examples/data {ANY_PORT} --allow {id}"));
    let query = format!("query examples/queries/reading-list.qel {}", joining(&[&library]));
    assert!(sandbox.run(&format!("{query} --state friend")).output().contains("Prolog"));
    sandbox.run(&query).ends(1, &["not on the allow-list"]);
    assert!(!sandbox.path("state/network").exists(), "a one-off query made an identity");
}

#[test]
fn each_limit_refuses_by_name_and_the_peer_goes_on() {
    let sandbox = Sandbox::new();
    let chain: String = (0..2000).map(|n| format!("<x:{n}> <x:next> <x:{}> .\n", n + 1)).collect();
    sandbox.write("chain.nt", chain);
    let closure = "path(A, B) :- <x:next>(A, B) . path(A, C) :- path(A, B), path(B, C) . \
                   ?(count(A)) :- path(A, B) .";
    for (name, limit, query, cause) in [
        ("rows", "10", "?(A) :- <x:next>(A, _) .", "`rows` is 10"),
        ("time", "'200ms'", closure, "`time` is 200ms"),
        ("memory", "'1MB'", closure, "memory"),
    ] {
        let peer = sandbox.serve(
            name,
            &format!("limits.{name} = {limit}"),
            &format!("--data chain.nt {ANY_PORT}"),
        );
        sandbox.ask(&[&peer], query).ends(1, &[cause]);
        eventually("it answers", || {
            sandbox.ask(&[&peer], "?(B) :- <x:next>(<x:0>, B) .").stdout == "?B\n<x:1>\n"
        });
    }
}

#[test]
fn a_listing_counts_against_the_rate() {
    let sandbox = Sandbox::new();
    let hub = sandbox.serve("hub", "limits.rate = 1", &format!("--hub {ANY_PORT}"));
    eventually("one is refused", || {
        let list = |_| sandbox.command(&format!("peers {}", joining(&[&hub]))).spawn().unwrap();
        let runs: Vec<_> = Vec::from_iter((0..6).map(list)).into_iter().map(Run::of).collect();
        runs.iter().any(|run| format!("{run:?}").contains("the limit `rate` is 1"))
    });
}

#[test]
fn a_message_is_held_to_the_receivers_limit() {
    let sandbox = Sandbox::new();
    let arguments = format!("--data examples/data {ANY_PORT}");
    let peer = sandbox.serve("peer", "limits.message = '10kB'", &arguments);
    let query = |length| format!("?(B) :- dc:title(B, \"{}\") .", "x".repeat(length));
    sandbox.ask(&[&peer], &query(20_000)).ends(1, &["the limit `message` is 10kB"]);
    assert_eq!(sandbox.ask(&[&peer], &query(5000)).output(), "?B\n");
}

#[test]
fn peers_that_use_each_other_fail_at_once() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let to_hub = joining(&[&hub]);
    let library = sandbox.serve("library", "", &format!("--data examples/data --http 0 {to_hub}"));
    let endpoint = format!("sparql+{}sparql", library.announced("http"));
    let _mirror = sandbox.serve("mirror", "", &format!("--source {endpoint} {to_hub}"));
    let query = "?(T) :- dc:title(_, T) .";
    sandbox.ask(&[&hub], query).ends(1, &["mirror", "in a loop"]);
    sandbox.run_with_input(&format!("query - --source {endpoint}"), query).ends(1, &["in a loop"]);
}

#[test]
fn a_query_that_names_a_file_does_not_open_it() {
    let sandbox = Sandbox::new();
    sandbox.write("secret.nt", "<x:s> <x:p> \"secret\" .");
    let peer = sandbox.serve("peer", "", &format!("--data examples/data {ANY_PORT}"));
    let file = format!("<file://{}>", sandbox.path("secret.nt").display());
    let query = format!("@base {file} . ?(O) :- qel:quad(_, _, O, {file}) .");
    assert_eq!(sandbox.ask(&[&peer], &query).output(), "?O\n");
}

#[test]
fn two_peers_cannot_serve_from_one_state_folder() {
    let sandbox = Sandbox::new();
    let _hub = sandbox.hub("hub", &[]);
    sandbox
        .run(&format!("serve --hub --state hub {ANY_PORT}"))
        .ends(1, &["another peer is serving"]);
}

#[test]
fn the_log_can_be_json() {
    let sandbox = Sandbox::new();
    let peer =
        sandbox.serve("peer", "", &format!("--data examples/data {ANY_PORT} --log-format json"));
    sandbox.ask(&[&peer], "?(T) :- dc:title(_, T) limit 2 .").output();
    let entry: serde_json::Value =
        serde_json::from_str(peer.log().lines().last().unwrap()).unwrap();
    assert_eq!((&entry["message"], &entry["rows"]), (&"query answered".into(), &2.into()));
}

#[test]
fn mistakes_are_explained() {
    let sandbox = Sandbox::new();
    sandbox.run("serve").ends(2, &["nothing to serve"]);
    sandbox.run("peers").ends(2, &["--join"]);
    sandbox.run("peers --join 127.0.0.1:7400").ends(2, &["/ip4/127.0.0.1/tcp/7400"]);
    sandbox.run("peers --join /ip4/127.0.0.1/udp/7400").ends(2, &["a TCP port"]);
    for (config, words) in [
        ("[network]\njion = []", &["peer.toml:2:1", "did you mean `join`?"][..]),
        ("[network]\nallow = ['nobody']", &["peer.toml:2:", "peer id"]),
        ("[network]\njoin = ['hub.example:7400']", &["peer.toml:2:", "multiaddress"]),
        ("[limits]\nmemory = 'lots'", &["peer.toml:2:10", "such as 500MB"]),
        ("[offer]\npatterns = ['dc:title(<x:a>, Y)']", &["peer.toml:2:", "any subject"]),
        ("[offer]\nschemas = ['dublin core']", &["peer.toml:2:", "namespace"]),
        ("[offer]\nschemas = []", &["selects nothing"]),
    ] {
        sandbox.write("peer.toml", config);
        sandbox.run(&format!("serve --hub --config peer.toml {ANY_PORT}")).ends(2, words);
    }
}
