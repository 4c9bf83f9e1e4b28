//! `qel` with SQLite and PostgreSQL: loads that are cut short or race, and mapped tables.

use std::ops::Range;
use std::time::Duration;

use qel_test_servers::Postgres;

use crate::support::{QEL, Run, Sandbox};

pub(crate) fn stores() -> impl Iterator<Item = String> {
    ["sqlite:c.db".to_owned()].into_iter().chain(Postgres::shared().map(Postgres::fresh_database))
}

fn statements(numbers: Range<u32>) -> String {
    numbers.map(|n| format!("<x:{n}> <x:p> \"value {n}\" .\n")).collect()
}

fn count(sandbox: &Sandbox, store: &str) -> u32 {
    let query = "query -e '?(count(S) as N) :- <x:p>(S, O), qel:like(O, \"value\") .' --format csv";
    let rows = sandbox.run(&format!("{query} --source {store}")).output();
    rows.lines().nth(1).unwrap().parse().unwrap()
}

#[test]
fn a_killed_load_leaves_all_or_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("none.nt", "").write("many.nt", statements(0..20_000));
    for store in stores() {
        sandbox.run(&format!("load --source {store} none.nt")).output();
        // Each kill comes later than the last, until a load gets through.
        let mut delay = Duration::from_millis(20);
        loop {
            let mut load =
                sandbox.command(&format!("load --source {store} many.nt")).spawn().unwrap();
            std::thread::sleep(delay);
            load.kill().unwrap();
            let run = Run::of(load);
            match (count(&sandbox, &store), run.status) {
                (20_000, None | Some(0)) => break,
                (0, None) => delay = delay * 3 / 2,
                (count, _) => panic!("{count} statements after {run:?}"),
            }
        }
    }
}

#[test]
fn a_full_disk_fails_the_load_and_keeps_the_store() {
    let sandbox = Sandbox::new();
    sandbox.write("few.nt", statements(0..10)).write("many.nt", statements(10..20_000));
    sandbox.run("load --source sqlite:c.db few.nt").output();
    // A cap on the size of files fails a write as a full disk does.
    let capped = "trap '' XFSZ; ulimit -f 400; exec \"$0\" load --source sqlite:c.db many.nt";
    Run::of(sandbox.program("sh").args(["-c", capped, QEL]).spawn().unwrap())
        .ends(1, &["c.db: ", "disk"]);
    assert_eq!(count(&sandbox, "sqlite:c.db"), 10);
    sandbox.run("load --source sqlite:c.db many.nt").output();
    assert_eq!(count(&sandbox, "sqlite:c.db"), 20_000);
}

#[test]
fn two_processes_that_create_and_load_one_store_both_succeed() {
    let sandbox = Sandbox::new();
    sandbox.write("a.nt", statements(0..12_000)).write("b.nt", statements(8000..20_000));
    for store in stores() {
        let loads = ["a.nt", "b.nt"]
            .map(|file| sandbox.command(&format!("load --source {store} {file}")).spawn().unwrap());
        for load in loads {
            Run::of(load).output();
        }
        assert_eq!(count(&sandbox, &store), 20_000);
    }
}

#[test]
fn libpqs_variables_for_tls_hold_unless_the_source_says_otherwise() {
    let (sandbox, Some(server)) = (Sandbox::new(), Postgres::shared()) else { return };
    let (url, root) = (server.fresh_database(), server.root_certificate());
    let load = |options: &str, root: &str| {
        let mut load = sandbox.command(&format!("load --source {url}{options} examples/data"));
        Run::of(load.env("PGSSLMODE", "verify-full").env("PGSSLROOTCERT", root).spawn().unwrap())
    };
    load("", "").ends(1, &["UnknownIssuer"]);
    load("", root.to_str().unwrap()).ends(0, &[]);
    load("?sslmode=require", "").ends(0, &[]);
}

#[test]
fn a_drafted_mapping_serves_from_the_url_and_from_the_configuration() {
    let (sandbox, Some(server)) = (Sandbox::new(), Postgres::shared()) else { return };
    let url = server.fresh_database();
    server.sql(&url, "CREATE TABLE book (id INTEGER PRIMARY KEY, title TEXT); INSERT INTO book VALUES (7, 'Logic')");
    let draft = sandbox.run(&format!("map --source {url} --base https://lib.example/")).output();
    sandbox.write("conf/books.ttl", draft);
    sandbox.write(
        "conf/peer.toml",
        format!("[[source]]\nurl = '{url}'\noptions.mapping = 'books.ttl'\n"),
    );
    for source in
        [format!("--source {url}?mapping=conf/books.ttl"), "--config conf/peer.toml".to_owned()]
    {
        let rows = sandbox
            .run(&format!("query -e '?- <https://lib.example/book#title>(B, T) .' {source}"))
            .output();
        assert_eq!(rows, "?B\t?T\n<https://lib.example/book/7>\t\"Logic\"\n");
    }
    sandbox
        .run(&format!("load --source {url}?mapping=conf/books.ttl examples/data"))
        .ends(1, &["read-only"]);
}
