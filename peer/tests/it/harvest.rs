//! Harvests from a real OAI-PMH server.

use std::thread;
use std::time::{Duration, Instant};

use qel_test_servers::OaiRepo;

use crate::support::Sandbox;

pub(crate) const THESES: &str = "\
oai:x:1\t2001-01-01T00:00:00Z\ttheses\tTabling in Prolog\tLogic programming
oai:x:2\t2001-01-01T00:00:00Z\ttheses\tFrames revisited\tKnowledge representation
oai:x:3\t2001-01-01T00:00:00Z\ttheses\tJoin orders\tDatabases
oai:x:4\t2001-01-01T00:00:00Z\ttheses\tSorting networks\tAlgorithms
oai:x:5\t2001-01-01T00:00:00Z\treports\tOur servers\tDatabases
";

#[test]
fn a_harvest_that_is_killed_goes_on_from_its_last_page() {
    let Some(server) = OaiRepo::holding(THESES) else { return };
    let (sandbox, url) = (Sandbox::new(), server.url());
    let query =
        format!("query --format csv -e '?(count(X) as N) :- dc:title(X, _) .' --source {url}");
    let asked_for = |part| server.requests().iter().filter(|line| line.contains(part)).count();

    server.hold_later_pages(true);
    let (mut first, started) = (sandbox.command(&query).spawn().unwrap(), Instant::now());
    while asked_for("resumptionToken") == 0 {
        assert!(started.elapsed() < Duration::from_secs(120), "{:?}", server.requests());
        thread::sleep(Duration::from_millis(20));
    }
    first.kill().and_then(|()| first.wait()).unwrap();
    let unfinished = sandbox.run(&format!("{query} --timeout 2s"));
    assert!(unfinished.status != Some(0) && unfinished.stdout.is_empty(), "{unfinished:?}");

    server.hold_later_pages(false);
    assert_eq!(sandbox.run(&query).output(), "N\r\n5\r\n");
    assert_eq!(asked_for("metadataPrefix"), 1);
    drop(server);
    assert_eq!(sandbox.run(&query).ends(0, &["harvested", "ago"]).stdout, "N\r\n5\r\n");
}
