//! `qel load`.

use std::fmt::Write;

use qel_peer::backend::ErrorKind;
use qel_peer::{Context, Error, Peer, SourceSpec};

use crate::support::Sandbox;

fn count(sandbox: &Sandbox) -> String {
    let query = "query -e '?(count(S) as N) :- qel:s(S, P, O) .' --format csv --source sqlite:c.db";
    sandbox.run(query).output().lines().nth(1).unwrap().to_owned()
}

#[test]
fn a_loaded_store_answers_as_its_files_do_and_a_second_load_adds_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("load --source c.db examples/data").ends(0, &["Loaded", "into c.db"]);
    sandbox.run("load --source sqlite:c.db examples/data").ends(0, &["(0 new)"]);
    let query = "query examples/queries/prerequisites.qel";
    assert_eq!(
        sandbox.run(&format!("{query} --source c.db")).output(),
        sandbox.run(&format!("{query} --data examples/data")).output()
    );
}

#[test]
fn a_fault_after_many_statements_loads_none_of_them() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("load --source c.db -", "<x:a> <x:p> 0 .").ends(0, &["1 statement "]);
    let mut text = String::new();
    (0..10_000).for_each(|n| writeln!(text, "<x:s{n}> <x:p> <x:o> .").unwrap());
    sandbox.write("d.nt", text + "<x:a> oops .\n");

    sandbox.run("load --source c.db d.nt").ends(1, &["error: d.nt:10001:"]);
    assert_eq!(count(&sandbox), "1");
    sandbox.run("load --source c.db d.nt --lenient").ends(0, &["skipped 1", "(10,000 new)"]);
    assert_eq!(count(&sandbox), "10001");
}

#[test]
fn a_mistaken_command_creates_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("load --source c.db missing.ttl").ends(1, &["missing.ttl"]);
    sandbox.run("query -e '?- qel:s(S, P, O) .' --source c.db").ends(1, &["c.db"]);
    assert!(!sandbox.path("c.db").exists());
    sandbox.run("load --source examples/data/topics.ttl examples/data").ends(2, &["sqlite:PATH"]);
    sandbox.run("load --source file:examples/data examples/data").ends(1, &["read-only"]);
}

#[test]
fn a_configured_source_is_loaded_only_if_it_is_writable() {
    let sandbox = Sandbox::new();
    let source = "[[source]]\nname = 'main'\nurl = 'sqlite:c.db'\n";
    let load = "load --config site/peer.toml --source main examples/data";
    sandbox.write("site/peer.toml", source).run(load).ends(2, &["writable = true"]);
    sandbox.write("site/peer.toml", format!("{source}writable = true")).run(load).ends(0, &[]);
    assert!(sandbox.path("site/c.db").exists());
    sandbox.run(&load.replace("main", "other")).ends(2, &["site/peer.toml: main"]);
}

#[tokio::test]
async fn the_library_refuses_to_write_to_a_source_that_is_not_writable() {
    let (sandbox, context) = (Sandbox::new(), Context::default());
    sandbox.run_with_input("load --source c.db -", "<x:a> <x:p> 0 .").ends(0, &[]);
    let source = SourceSpec::new(format!("sqlite:{}", sandbox.path("c.db").display())).named("c");
    let peer = Peer::builder().source(source).open(&context).await.unwrap();
    let refusal = peer.load("c", sandbox.path("examples/data"), &context).await.unwrap_err();
    assert!(matches!(refusal, Error::Backend(error) if error.kind() == ErrorKind::Denied));
    assert_eq!(count(&sandbox), "1");
}
