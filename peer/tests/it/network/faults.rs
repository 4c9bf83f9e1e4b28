//! Peers that die, hang and come back.

use std::io::{BufRead, BufReader};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{TITLES, eventually, joining};
use crate::support::{Run, Sandbox};

/// Kills the provider once its first rows have reached the consumer.
fn killed_mid_answer(flags: &str) -> (Run, String) {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let _steady = sandbox.provider("steady", "<x:steady> dc:creator 'A' .", &[&hub]);
    let books: String = (0..3000).map(|n| format!("<x:{n}> dc:title 'Book {n}' .\n")).collect();
    let doomed = sandbox.provider("doomed", &books, &[&hub]);
    let label = format!("doomed ({})", doomed.announced("id"));

    // Nine million rows, which is more than all buffers on the way hold.
    sandbox.write("pairs.qel", "?(A, B) :- dc:title(_, A), dc:title(_, B) .");
    let mut query =
        sandbox.command(&format!("query pairs.qel {flags} {}", joining(&[&hub]))).spawn().unwrap();
    let mut rows = BufReader::new(query.stdout.take().unwrap()).lines();
    assert!(rows.nth(1).unwrap().unwrap().contains("Book"));
    drop(doomed);
    assert!(rows.count() < 3000 * 3000 - 1);
    (Run::of(query), label)
}

#[test]
fn a_provider_killed_mid_answer_fails_the_query_by_name() {
    let (run, label) = killed_mid_answer("");
    run.ends(1, &["error:", &label]);
}

#[test]
fn a_provider_killed_mid_answer_marks_an_answer_that_may_be_partial() {
    let (run, label) = killed_mid_answer("--allow-partial");
    run.ends(3, &["partial answer", &label]);
}

#[test]
fn a_hub_that_is_killed_and_restarted_heals_and_never_answers_short() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let far = sandbox.hub("far", &[&hub]);
    let _a = sandbox.provider("a", "<x:a> dc:title 'A' .", &[&hub]);
    let _b = sandbox.provider("b", "<x:b> dc:title 'B' .", &[&far]);
    let address = hub.address().to_owned();
    drop(hub);
    sandbox.ask(&[&far], TITLES).ends(1, &[&address]);

    let listen = format!("--hub --listen {}", address.split("/p2p/").next().unwrap());
    let hub = sandbox.serve("hub", "network.settle = '10m'", &listen);
    assert_eq!(hub.address(), address);
    for hub in [&hub, &far] {
        assert_eq!(sandbox.ask(&[hub], TITLES).output(), "?T\n\"A\"\n\"B\"\n");
    }
}

#[test]
fn a_provider_may_start_before_its_hub() {
    let sandbox = Sandbox::new();
    let address = sandbox.hub("hub", &[]).address().to_owned();
    let config = format!("network.join = ['{address}']");
    let _early = sandbox.provider_with(&config, "early", "<x:a> dc:title 'A' .", &[]);
    let hub = sandbox.serve(
        "hub",
        "",
        &format!("--hub --listen {}", address.split("/p2p/").next().unwrap()),
    );
    eventually("it registers", || sandbox.ask(&[&hub], TITLES).output() == "?T\n\"A\"\n");
}

#[test]
fn a_dead_provider_is_missed_but_one_that_stops_cleanly_has_withdrawn() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let _a = sandbox.provider("a", "<x:a> dc:title 'A' .", &[&hub]);
    let mut b = sandbox.provider("b", "<x:b> dc:title 'B' .", &[&hub]);
    assert!(b.stop().unwrap().success());
    assert_eq!(sandbox.ask(&[&hub], TITLES).output(), "?T\n\"A\"\n");

    drop(sandbox.provider("c", "<x:a> dc:date 1 .", &[&hub]));
    assert_eq!(sandbox.ask(&[&hub], TITLES).output(), "?T\n\"A\"\n");
    let undated = "?(B) :- dc:title(B, _), not dc:date(B, _) .";
    sandbox.ask(&[&hub], undated).ends(1, &["`c (12D3"]);
    let partial = format!("query - --allow-partial {}", joining(&[&hub]));
    sandbox.run_with_input(&partial, undated).ends(3, &["`c (12D3", "wrong"]);
}

#[test]
fn a_linked_hub_that_hangs_leaves_time_for_a_partial_answer() {
    let sandbox = Sandbox::new();
    let near = sandbox.hub("near", &[]);
    let far = sandbox.hub("far", &[&near]);
    let _a = sandbox.provider("a", "<x:a> dc:title 'A' .", &[&near]);
    kill(Pid::from_raw(far.pid().cast_signed()), Signal::SIGSTOP).unwrap();
    let partial = format!("query - --allow-partial --timeout 8s {}", joining(&[&near]));
    let run = sandbox.run_with_input(&partial, TITLES).ends(3, &["`far (12D3"]);
    assert_eq!(run.stdout, "?T\n\"A\"\n");
}
