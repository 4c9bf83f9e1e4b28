//! No answer is short without saying so.

use std::fs;

use qel_test_servers::Relay;

use super::{ANY_PORT, TITLES, eventually, joining, titles};
use crate::support::Sandbox;

const SHORT_LEASE: &str = "[network]\nlease = '500ms'\nsettle = '0s'";

#[test]
fn a_provider_outlives_a_copy_of_its_state_folder() {
    let sandbox = Sandbox::new();
    let hub = sandbox.serve("hub", SHORT_LEASE, &format!("--hub {ANY_PORT}"));
    let _a = sandbox.provider("a", "<x:a> dc:title 'A' .", &[&hub]);
    sandbox.write(
        "copy/network/identity.json",
        fs::read(sandbox.path("a/network/identity.json")).unwrap(),
    );
    for is_killed in [false, true] {
        let mut copy = sandbox.provider("copy", "<x:a> dc:title 'Copy' .", &[&hub]);
        eventually("it warns", || {
            sandbox.ask(&[&hub], TITLES).stderr.contains("two peers serve as")
        });
        if !is_killed {
            copy.stop().unwrap();
        }
        drop(copy);
        eventually("the first answers again", || {
            let run = sandbox.ask(&[&hub], TITLES);
            (run.stdout, run.stderr) == (titles(&["A"]), String::new())
        });
    }
}

#[test]
fn a_provider_outlives_either_of_two_paths_to_its_hub() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let paths = [(); 3].map(|()| Relay::to(hub.address()));
    let config = format!("network.join = {:?}", paths.each_ref().map(Relay::address));
    let _a = sandbox.provider_with(&config, "a", "<x:a> dc:title 'A' .", &[]);
    paths[0].cut("");
    paths[2].stall();
    for _ in 0..3 {
        assert_eq!(sandbox.ask(&[&hub], TITLES).output(), titles(&["A"]));
    }
}

#[test]
fn a_member_that_vanished_is_a_warning_until_it_returns() {
    let sandbox = Sandbox::new();
    let start_hub = || sandbox.serve("hub", SHORT_LEASE, &format!("--hub {ANY_PORT}"));
    let hub = start_hub();
    drop(sandbox.provider("a", "<x:a> dc:title 'A' .", &[&hub]));
    eventually("its lease ends", || sandbox.ask(&[&hub], TITLES).status == Some(0));
    let words = ["warning", "`a (12D3", "vanished", "last seen at 2"];
    sandbox.ask(&[&hub], TITLES).ends(0, &words);
    drop(hub);

    let hub = start_hub();
    sandbox.ask(&[&hub], TITLES).ends(0, &words);
    sandbox.run(&format!("peers {}", joining(&[&hub]))).ends(0, &words);
    sandbox.provider("a", "<x:a> dc:title 'A' .", &[&hub]).stop().unwrap();
    assert!(!sandbox.ask(&[&hub], TITLES).ends(0, &[]).stderr.contains("vanished"));
}

#[test]
fn a_hub_that_stops_leaves_a_warning_of_its_members() {
    let sandbox = Sandbox::new();
    let near = sandbox.hub("near", &[]);
    let mut far = sandbox.hub("far", &[&near]);
    let _stranded = sandbox.provider("stranded", "<x:a> dc:title 'A' .", &[&far]);
    let _both = sandbox.provider("both", "<x:b> dc:title 'B' .", &[&near, &far]);
    far.stop().unwrap();
    let run = sandbox.ask(&[&near], TITLES).ends(0, &["`stranded (12D3"]);
    assert_eq!((run.stdout, run.stderr.lines().count()), (titles(&["B"]), 1));
}

#[test]
fn each_query_sees_the_write_before_it() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let _other = sandbox.provider("other", "<x:a> dc:title 'A' .", &[&hub]);
    // No refresh comes to its aid.
    let config = format!(
        "[network]\nrefresh = '1h'\nwriters = ['{}']\n[[source]]\nurl = 'sqlite:store.db'\nwritable = true",
        sandbox.id_of("state")
    );
    sandbox.run("load --source sqlite:store.db examples/data/topics.ttl").output();
    let store = sandbox.serve("store", &config, &format!("{ANY_PORT} {}", joining(&[&hub])));
    for (number, target) in [store.address(), "sqlite:store.db"].repeat(2).into_iter().enumerate() {
        sandbox
            .run(&format!("update --source {target} -e 'insert <x:p{number}>(<x:s>, <x:o>) .'"))
            .output();
        let answer = sandbox.ask(&[&hub], &format!("?(O) :- <x:p{number}>(_, O) .")).output();
        assert_eq!(answer, "?O\n<x:o>\n");
    }
}
