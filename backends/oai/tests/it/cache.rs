//! The cache's file.

use std::fs;

use rusqlite::Connection;

use crate::scripted::{SECONDS, Scripted, page};
use crate::{Harvester, assert_holds};

/// A server and a harvester whose cache is what `sql` makes.
async fn with_cache(sql: &str) -> (Scripted, Harvester) {
    let (server, mut harvester) = (Scripted::start(SECONDS).await, Harvester::new());
    harvester.titles(&server.then(page("", "")).url).await.unwrap();
    server.requests();
    let files = fs::read_dir(harvester.state.path().join("oai")).unwrap();
    let path = files.map(|file| file.unwrap().path()).next().unwrap().with_extension("sqlite");
    fs::remove_file(&path).unwrap();
    Connection::open(path).unwrap().execute_batch(sql).unwrap();
    (server, harvester)
}

#[tokio::test]
async fn version_1_opens_with_its_unfinished_pass() {
    let (server, mut harvester) = with_cache(include_str!("../samples/cache-1.sql")).await;
    assert_eq!(harvester.titles(&format!("{}?refresh=100y", server.url)).await.unwrap(), "Kept");
    assert_holds(&harvester.notices, " days ago");
    // The pass is finished, and then the overdue reconciliation fails.
    server.then(page("new", ""));
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "new");
    assert_eq!(server.requests(), ["resumptionToken=t2", "metadataPrefix=oai_dc"]);
}

#[tokio::test]
async fn text_that_the_first_release_may_have_garbled_is_harvested_again() {
    let sql = include_str!("../samples/cache-1.sql").replace("[]", r#"["read as Windows-1252"]"#);
    let (server, mut harvester) = with_cache(&sql).await;
    let url = format!("{}?refresh=100y&reconcile=100y", server.url);
    server.then(page("", "")).then(page("sound", ""));
    for _ in 0..2 {
        assert_eq!(harvester.titles(&url).await.unwrap(), "sound");
    }
    assert_eq!(server.requests(), ["resumptionToken=t2", "metadataPrefix=oai_dc"]);
}

#[tokio::test]
async fn a_newer_version_is_refused() {
    let (server, mut harvester) = with_cache("PRAGMA user_version = 2").await;
    assert_holds(harvester.titles(&server.url).await.unwrap_err(), "version 2 of the format");
}

#[tokio::test]
async fn a_new_mapping_needs_no_new_harvest() {
    let (server, mut harvester) = (Scripted::start(SECONDS).await, Harvester::new());
    assert_eq!(harvester.titles(&server.then(page("a", "")).url).await.unwrap(), "a");
    let path = harvester.state.path().join("own.toml");
    let fields = "fields = [{ property = 'dc:title', path = 'identifier' }]";
    fs::write(&path, format!("version = 1\n[[record]]\npath = 'header'\n{fields}")).unwrap();
    let url = format!("{}?mapping={}", server.url, path.display());
    assert_eq!(harvester.titles(&url).await.unwrap(), "oai:x:a");
    assert_eq!(server.requests().len(), 1);
}
