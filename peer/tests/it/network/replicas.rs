//! An origin and its follower.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::process::Child;
use std::time::{Duration, Instant};

use qel_test_servers::Qel;

use super::{ANY_PORT, eventually, get_json, integer, joining, queries_logged};
use crate::support::{Run, Sandbox};

const BOOKS: &str = "@prefix : <x:> . :a :by [ :name 'Ana' ] . :b :by [ :name 'Bo' ], :cy .";
const AUTHORS: &str = "?(count(A) as N) :- <x:by>(B, A) .";
const NAMES: &str = "?(B, N) :- <x:by>(B, A), <x:name>(A, N) .";

impl Sandbox {
    /// Serves `NAME.db`.
    fn serve_store(&self, name: &str, network: &str, arguments: &str) -> Qel {
        let source = format!("[[source]]\nurl = 'sqlite:{name}.db'\nwritable = true");
        self.serve(name, &format!("[network]\n{network}\n{source}"), arguments)
    }

    /// Loads `turtle` into `origin.db`, and gives the settings that let `replica` follow it.
    fn prepare_origin(&self, turtle: &str) -> String {
        self.write("origin.ttl", turtle).run("load origin.ttl --source origin.db").output();
        format!("followers = ['{}']", self.id_of("replica"))
    }

    /// The position, and the checksum that the statements really have.
    fn position(&self, name: &str) -> Vec<String> {
        let lines = self.run(&format!("position --verify --source {name}.db")).output();
        lines.lines().take(2).map(str::to_owned).collect()
    }

    fn await_replica(&self) {
        eventually("the replica is current", || {
            self.position("replica") == self.position("origin")
        });
    }
}

fn following(origin: &Qel) -> String {
    format!("follow = '{}'", origin.address())
}

#[track_caller]
fn assert_whole(ask: impl Fn(&str) -> Run, warnings: &[&str]) {
    let count = ask(AUTHORS).ends(0, warnings);
    assert_eq!(count.stderr.is_empty(), warnings.is_empty(), "{count:?}");
    assert_eq!(count.stdout.lines().nth(1), Some(&*integer(3)));
    let names = ask(NAMES).ends(0, warnings).stdout;
    let mut names: Vec<_> = names.lines().skip(1).collect();
    names.sort_unstable();
    assert_eq!(names, ["<x:a>\t\"Ana\"", "<x:b>\t\"Bo\""]);
}

#[test]
fn copies_count_once_share_the_load_and_outlive_their_origin() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let (grant, join) = (sandbox.prepare_origin(BOOKS), joining(&[&hub]));
    let listening = format!("{ANY_PORT} {join}");
    let origin = sandbox.serve_store("origin", &grant, &listening);
    let replica = sandbox.serve_store("replica", &following(&origin), &listening);
    let _other = sandbox.provider("other", "<x:cy> <x:born> 1970 .", &[&hub]);
    sandbox.await_replica();

    let ask = |query: &str| sandbox.ask(&[&hub], query);
    eventually("both copies have answered", || {
        assert_whole(ask, &[]);
        queries_logged(&origin) > 0 && queries_logged(&replica) > 0
    });
    let born = "?(B, Y) :- <x:by>(B, A), <x:born>(A, Y) .";
    assert_eq!(ask(born).output().lines().count(), 2);
    // The replica's own store is one more copy to a planner that has it at hand.
    let own = format!("query - --config replica.toml {join}");
    assert_whole(|query| sandbox.run_with_input(&own, query), &[]);
    assert_whole(|query| sandbox.ask(&[&replica], query), &["a replica answered", "s old"]);
    sandbox.run("load origin.ttl --source replica.db").ends(1, &["is a replica of"]);

    // A killed origin is still listed, and one that was stopped is not.
    drop(origin);
    assert_whole(ask, &["`origin (", "its replica `replica (", "at position 0", "s old"]);
    assert_eq!(ask(born).output().lines().count(), 2);
    sandbox.serve_store("origin", &grant, &listening).stop().unwrap();
    assert_whole(ask, &["no hub lists it", "s old"]);
}

#[test]
fn a_replica_that_is_behind_is_not_asked_while_its_origin_is_up() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let (grant, join) = (sandbox.prepare_origin("<x:b> <x:by> <x:cy> ."), joining(&[&hub]));
    let listening = format!("{ANY_PORT} {join}");
    let mut origin = sandbox.serve_store("origin", &grant, ANY_PORT);
    let replica = sandbox.serve_store("replica", &following(&origin), &join);
    sandbox.await_replica();

    // The origin returns with more data, at a port that its follower does not know.
    origin.stop().unwrap();
    sandbox.write("more.ttl", BOOKS).run("load more.ttl --source origin.db").output();
    let _origin = sandbox.serve_store("origin", &grant, &listening);
    (0..5).for_each(|_| assert_whole(|query| sandbox.ask(&[&hub], query), &[]));
    assert_eq!(queries_logged(&replica), 0);
}

#[test]
fn an_origin_may_have_mappings_if_its_replicas_have_the_same() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let (grant, join) = (sandbox.prepare_origin(BOOKS), joining(&[&hub]));
    sandbox.write("dc.qel", "dc:creator(B, A) :- <x:by>(B, A) .");
    let serve = |name: &str, network: &str, mappings: &str| {
        let source = format!(
            "[[source]]\nurl = 'sqlite:{name}.db'\nwritable = true\nmappings = [{mappings}]"
        );
        sandbox.serve(
            name,
            &format!("[network]\n{network}\n{source}"),
            &format!("{ANY_PORT} {join} --http 0"),
        )
    };
    let origin = serve("origin", &grant, "'dc.qel'");
    let unmapped = serve("replica", &following(&origin), "");
    eventually("it is refused", || unmapped.log().contains("the same mappings"));
    drop(unmapped);
    let _replica = serve("replica", &following(&origin), "'dc.qel'");
    sandbox.await_replica();

    let gateway = sandbox.serve("gateway", "", &format!("--http 0 {join}"));
    assert_eq!(get_json(&gateway, "sources").1["sources"][0]["contents"]["properties"]["x:by"], 3);
    drop(origin);
    let count =
        sandbox.ask(&[&hub], "?(count(A) as N) :- dc:creator(B, A) .").ends(0, &["its replica"]);
    assert_eq!(count.stdout.lines().nth(1), Some(&*integer(3)));
}

#[test]
fn only_a_follower_gets_the_data() {
    let sandbox = Sandbox::new();
    let origin = sandbox.serve_store("origin", &sandbox.prepare_origin(BOOKS), ANY_PORT);
    let stranger = sandbox.serve_store("stranger", &following(&origin), ANY_PORT);
    eventually("it is refused", || stranger.log().contains("not among the followers"));
    assert_eq!(sandbox.position("stranger")[0], "position none");
    sandbox.ask(&[&stranger], AUTHORS).ends(1, &["no snapshot yet"]);
}

#[test]
fn settings_that_cannot_replicate_are_refused() {
    let sandbox = Sandbox::new();
    let grant = format!("network.{}", sandbox.prepare_origin(BOOKS));
    let address = "network.follow = '/ip4/127.0.0.1/tcp/1";
    let follow = format!("{address}/p2p/{}'", sandbox.id_of("origin"));
    let store = "[[source]]\nurl = 'origin.db'";
    for (config, cause) in [
        (format!("{grant}\n{store}"), "writable = true"),
        (format!("{grant}\ndata = ['origin.ttl']"), "only qel's own store"),
        (format!("{grant}\noffer.schemas = ['dc']\n{store}"), "serves one store whole"),
        (format!("{address}'\n{store}"), "must end in the origin's id"),
        (format!("{follow}\n{store}\nwritable = true"), "statements of its own"),
    ] {
        sandbox.write("peer.toml", config);
        sandbox.run(&format!("serve --config peer.toml {ANY_PORT}")).ends(2, &[cause]);
    }
}

/// The statements that each numbered write adds.
const PARTS: usize = 100;

/// Starts write `number`, which also moves the one head to that number.
fn start_write(sandbox: &Sandbox, store: &str, number: usize) -> Child {
    let parts: String = (0..PARTS).map(|part| format!("<x:{number}> <x:part> {part} . ")).collect();
    let head = "<x:head> <x:at>";
    let text = format!(
        "DELETE {{ {head} ?n }} INSERT {{ {head} {number} . {parts} }} WHERE {{ {head} ?n }}"
    );
    let command = format!("update - --lang sparql --state writer --source {store}");
    let mut writer = sandbox.command(&command).spawn().unwrap();
    writer.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    writer
}

/// The writes that the store called `name` shows, each of which must be whole.
fn whole_writes(sandbox: &Sandbox, name: &str) -> BTreeSet<usize> {
    let query = "?(S, count(O) as N, max(O) as M) :- qel:s(S, P, O) .";
    let command = format!("query - --format csv --source {name}.db");
    let answer = sandbox.run_with_input(&command, query).output();
    let mut subjects = BTreeMap::new();
    for row in answer.lines().skip(1) {
        let cells: Vec<_> = row.trim_start_matches("x:").split(',').collect();
        subjects.insert(cells[0], [cells[1], cells[2]].map(|cell| cell.parse::<usize>().unwrap()));
    }
    let head = subjects.remove("head");
    assert!(
        subjects.values().all(|&[count, _]| count == PARTS),
        "{name} has half a write: {answer}"
    );
    let writes: BTreeSet<_> = subjects.keys().map(|number| number.parse().unwrap()).collect();
    let is_unfilled = head.is_none() && writes.is_empty() && name == "replica";
    let last = writes.last().copied().unwrap_or_default();
    assert!(is_unfilled || head == Some([1, last]), "{name} has half a write: {answer}");
    writes
}

/// `QEL_KILLS=200` makes it a soak.
#[test]
fn kills_lose_no_acknowledged_write_and_show_no_half_change() {
    let kills = std::env::var("QEL_KILLS").map_or(12, |kills| kills.parse().unwrap());
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(8));
    let grant = sandbox.prepare_origin("<x:head> <x:at> 0 .");
    // The log holds two writes, so a follower that misses more takes a snapshot.
    let settings = format!("{grant}\nwriters = ['{}']\nlog-size = 250", sandbox.id_of("writer"));
    let mut origin = sandbox.serve_store("origin", &settings, ANY_PORT);
    let (address, follow) = (origin.address().to_owned(), following(&origin));
    let same_port = format!("--listen {}", address.split_once("/p2p").unwrap().0);
    let mut replica = sandbox.serve_store("replica", &follow, ANY_PORT);

    let (mut acknowledged, mut cut_short) = (BTreeSet::new(), 0);
    for round in 0..kills {
        // The first write is timed, so that the kill falls into the second, or just after it.
        let [first, second] = [2 * round + 1, 2 * round + 2];
        let store = if random.bool() { &address } else { "origin.db" };
        let started = Instant::now();
        Run::of(start_write(&sandbox, store, first)).output();
        acknowledged.insert(first);
        let lag = if round % 3 == 2 { Duration::from_millis(250) } else { Duration::ZERO };
        let delay = (started.elapsed() + lag).mul_f64(1.2 * random.f64());
        let mut writer = start_write(&sandbox, store, second);
        std::thread::sleep(delay);
        match round % 3 {
            0 => writer.kill().unwrap(),
            1 => {
                drop(origin);
                origin = sandbox.serve_store("origin", &settings, &same_port);
            }
            _ => {
                drop(replica);
                replica = sandbox.serve_store("replica", &follow, ANY_PORT);
            }
        }
        if writer.wait().unwrap().success() {
            acknowledged.insert(second);
        } else {
            cut_short += 1;
        }
        let [copied, stored] = ["replica", "origin"].map(|name| whole_writes(&sandbox, name));
        assert!(stored.is_superset(&acknowledged), "round {round} lost a write");
        assert!(copied.iter().eq(stored.iter().take(copied.len())), "round {round} left a gap");
    }
    sandbox.await_replica();
    assert!(whole_writes(&sandbox, "replica").is_superset(&acknowledged));
    println!("{kills} kills: {} writes acknowledged, {cut_short} cut short", acknowledged.len());
}
