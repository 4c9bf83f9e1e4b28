//! A repository made with `oai-repo`.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use qel_backend::{Context, SourceConfig};
use qel_backend_oai::Repository;
use qel_test_servers::OaiRepo;

use crate::{Harvester, assert_holds, titles};

/// A record for each letter, in a set of its own. A capital one is dated after any harvest.
fn records(letters: &str) -> String {
    let line = |letter: char| {
        let (year, id) = (if letter.is_uppercase() { 2999 } else { 2001 }, letter.to_lowercase());
        format!("oai:x:{id}\t{year}-01-01T00:00:00Z\t{id}\t{letter}\tnone\n")
    };
    letters.chars().map(line).collect()
}

async fn wait_until(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), waiting).await.unwrap();
}

fn starts(server: &OaiRepo) -> usize {
    server.requests().iter().filter(|request| request.contains("metadataPrefix")).count()
}

#[tokio::test]
async fn changes_come_at_a_refresh_and_silent_deletions_at_a_reconciliation() {
    let Some(server) = OaiRepo::holding(&records("abcde")) else { return };
    let (mut harvester, url) = (Harvester::new(), server.url());
    assert_eq!(harvester.titles(&url).await.unwrap(), "a b c d e");

    server.replace(&records("BcdeF"));
    assert_eq!(harvester.titles(&url).await.unwrap(), "a b c d e");
    assert_holds(&harvester.notices, "/oai: harvested ");
    assert_eq!(starts(&server), 1);

    let url = format!("{url}?refresh=0s");
    assert_eq!(harvester.titles(&url).await.unwrap(), "B F a c d e");
    assert_eq!(harvester.titles(&format!("{url}&reconcile=0s")).await.unwrap(), "B F c d e");
    assert_eq!(harvester.titles(&format!("{url}&set=c&set=none&set=e")).await.unwrap(), "c e");
}

#[tokio::test]
async fn a_token_that_expires_restarts_the_list_and_a_second_harvester_waits() {
    let Some(server) = OaiRepo::holding(&records("abcde")) else { return };
    let (harvester, lines) = (Harvester::new(), Arc::new(Mutex::new(String::new())));
    let shared = Arc::clone(&lines);
    let context = Context::default().with_progress(move |line| *shared.lock().unwrap() += line);
    let harvest = async || {
        let repository = Repository::open(&harvester.source(&server.url()), &context).await;
        titles(&repository.unwrap(), &context).await
    };
    server.hold_later_pages(true);
    let meddle = async {
        let has_seen = |part| lines.lock().unwrap().contains(part);
        wait_until(async || has_seen("2 of 5 records") && has_seen("Waiting for another")).await;
        server.replace(&records("bcdef"));
        server.hold_later_pages(false);
    };
    let (first, second, ()) = tokio::join!(harvest(), harvest(), meddle);
    assert_eq!([first, second], ["b c d e f"; 2]);
    assert_eq!(starts(&server), 2);
}

#[tokio::test]
async fn an_open_repository_refreshes_itself_even_without_a_state_folder() {
    let Some(server) = OaiRepo::holding(&records("a")) else { return };
    let source = SourceConfig::new(server.url()).with_option("refresh", "100ms");
    let context = Context::default();
    let repository = Repository::open(&source, &context).await.unwrap();
    assert_eq!(titles(&repository, &context).await, "a");
    server.replace(&records("aB"));
    wait_until(async || titles(&repository, &context).await == "B a").await;
}
