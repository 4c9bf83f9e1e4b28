//! What repositories get wrong.

use std::time::{Duration, Instant};

use axum::http::StatusCode;
use qel_backend::{Context, ErrorKind, SourceConfig};
use qel_backend_oai::Repository;

use crate::scripted::{SECONDS, Scripted, error, page};
use crate::{Harvester, assert_holds, cells};

const FIRST: &str = "metadataPrefix=oai_dc";

async fn start() -> (Scripted, Harvester) {
    (Scripted::start(SECONDS).await, Harvester::new())
}

fn announcing(size: u32, page: &str) -> String {
    page.replace("<resumptionToken>", &format!("<resumptionToken completeListSize='{size}'>"))
}

#[tokio::test]
async fn a_token_may_repeat_and_a_page_may_be_empty() {
    let (server, mut harvester) = start().await;
    server
        .then(page("a", "t|1&amp;"))
        .then(page("", "t"))
        .then(page("b", "t"))
        .then(page("c", " "));
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a b c");
    assert_eq!(server.requests()[..2], [FIRST, "resumptionToken=t|1&"]);
    assert_eq!(harvester.notices, "");
}

#[tokio::test]
async fn a_token_is_found_wherever_it_stands_and_goes_back_as_it_came() {
    let (server, mut harvester) = start().await;
    let token = "<resumptionToken>2</resumptionToken>";
    let beside = page("b", "2")
        .replace(&format!("{token}</ListRecords>"), &format!("</ListRecords>{token}"));
    server.then(page("a", "\n<!-- next -->1 + 1")).then(beside).then(page("c", ""));
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a b c");
    assert_eq!(server.requests(), [FIRST, "resumptionToken=1 + 1", "resumptionToken=2"]);
}

#[tokio::test]
async fn no_records_is_no_end_beside_another_error_or_for_an_old_token() {
    let (server, mut harvester) = start().await;
    server.then(error("noRecordsMatch'/><error code='badArgument"));
    assert_holds(harvester.titles(&server.url).await.unwrap_err(), "badArgument");

    server.then(page("a", "1")).then(StatusCode::FORBIDDEN);
    harvester.titles(&server.url).await.unwrap_err();
    server.then(error("noRecordsMatch")).then(page("a b", ""));
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a b");
}

#[tokio::test]
async fn a_redirect_is_followed_without_naming_the_first_url() {
    let ((server, mut harvester), moved) = (start().await, Scripted::start(SECONDS).await);
    let location = format!("{}?{FIRST}", moved.url.trim_start_matches("oai+"));
    server.then((StatusCode::FOUND, [("location", location)]));
    moved.then(page("a", ""));
    assert_eq!(harvester.titles(&format!("{}?key=hush", server.url)).await.unwrap(), "a");
}

#[tokio::test]
async fn a_loop_is_an_error_and_the_next_try_starts_afresh() {
    let (server, mut harvester) = start().await;
    server.then(page("a", "1")).then(page("b", "2")).then(page("a", "3")).then(page("c", ""));
    let error = harvester.titles(&server.url).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Truncated);
    assert_holds(error, "loop");
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "c");
}

#[tokio::test]
async fn tokens_that_always_expire_are_an_error() {
    let (server, mut harvester) = start().await;
    for _ in 0..4 {
        server.then(page("a", "1")).then(error("badResumptionToken"));
    }
    assert_holds(
        harvester.titles(&server.url).await.unwrap_err(),
        "badResumptionToken (in 4 tries)",
    );
}

#[tokio::test]
async fn errors_come_with_any_status() {
    for status in [StatusCode::OK, StatusCode::UNPROCESSABLE_ENTITY] {
        let (server, mut harvester) = start().await;
        server.then((status, error("cannotDisseminateFormat")));
        let refusal = harvester.titles(&server.url).await.unwrap_err();
        assert_eq!(refusal.option(), Some("metadata-prefix"));
        server.then(page("gone", "1")).then((status, error("badResumptionToken")));
        server.then((status, error("noRecordsMatch")));
        assert_eq!(harvester.titles(&server.url).await.unwrap(), "");
    }
}

#[tokio::test]
async fn a_list_that_ends_early_is_not_taken_in_silence() {
    let (server, mut harvester) = start().await;
    server.then(announcing(3, &page("a", "1"))).then(error("noRecordsMatch"));
    server.then(announcing(3, &page("a", "1"))).then(page("b", ""));
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a b");
    assert_holds(&harvester.notices, "ended its list after 2 of 3 records");
}

#[tokio::test]
async fn forbidden_characters_and_junk_are_repaired_with_a_warning() {
    let (server, mut harvester) = start().await;
    server.then(page("a", "").replace(">a<", ">R&D\u{1}&#11;<") + "<b>Notice</b>: undefined index");
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "R&D\u{FFFD}\u{FFFD}");
    assert_holds(&harvester.notices, "/oai: ");
}

#[tokio::test]
async fn an_unfinished_harvest_is_no_answer_and_is_resumed() {
    let (server, mut harvester) = start().await;
    server.then(page("a", "1")).then(page("b", "").replace("</OAI-PMH>", "")).then(page("b", ""));
    let error = harvester.titles(&server.url).await.unwrap_err();
    assert_holds(error, "stopped after 1 records, and will go on from there");
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a b");
    assert_eq!(server.requests(), [FIRST, "resumptionToken=1", "resumptionToken=1"]);
}

#[tokio::test]
async fn a_server_that_fails_on_an_old_token_is_asked_from_the_start() {
    let (server, mut harvester) = start().await;
    server.then(page("a", "1")).then(StatusCode::NOT_FOUND).then(StatusCode::NOT_FOUND);
    server.then(page("b", ""));
    harvester.titles(&server.url).await.unwrap_err();
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "b");
}

#[tokio::test]
async fn a_failed_refresh_answers_from_the_last_complete_harvest_and_says_so() {
    let (server, mut harvester) = start().await;
    let url = format!("{}?refresh=0s", server.url);
    server
        .then(page("a b", ""))
        .then(page("-a c", "1"))
        .then(StatusCode::FORBIDDEN)
        .then(page("d", ""));
    harvester.titles(&url).await.unwrap();
    assert_eq!(harvester.titles(&url).await.unwrap(), "a b");
    assert_holds(&harvester.notices, " ago, and not refreshed: the harvest stopped");
    server.then(error("noRecordsMatch"));
    assert_eq!(harvester.titles(&url).await.unwrap(), "b c d");
    assert_eq!(harvester.notices, "");
}

#[tokio::test]
async fn windows_overlap_by_the_servers_clock_and_granularity() {
    for (granularity, from) in [(SECONDS, "2003-04-29T23:30:00Z"), ("YYYY-MM-DD", "2003-04-29")] {
        let (server, mut harvester) = (Scripted::start(granularity).await, Harvester::new());
        let url = format!("{}?refresh=0s&from=2001-01-01", server.url);
        server.then(page("a b", "")).then(page("-a c", ""));
        harvester.titles(&url).await.unwrap();
        assert_eq!(harvester.titles(&url).await.unwrap(), "b c");
        assert_eq!(
            server.requests(),
            ["2001-01-01", from].map(|day| format!("{FIRST}&from={day}"))
        );
    }
}

#[tokio::test]
async fn retry_after_is_honoured_unless_it_is_too_long() {
    let (server, mut harvester) = start().await;
    let busy = |status, seconds| (status, [("retry-after", seconds)]);
    server.then(busy(StatusCode::TOO_MANY_REQUESTS, "86400"));
    assert_holds(harvester.titles(&server.url).await.unwrap_err(), "a pause of 86400 s");
    server.then(busy(StatusCode::SERVICE_UNAVAILABLE, "1")).then(page("a", ""));
    let started = Instant::now();
    assert_eq!(harvester.titles(&server.url).await.unwrap(), "a");
    assert!(started.elapsed() >= Duration::from_secs(1));
}

#[tokio::test]
async fn secrets_reach_the_server_and_no_message() {
    let (server, mut harvester) = start().await;
    server.then("<html><p>Welcome</p></html>");
    let url = server.url.replace("://", "://ana:hush@") + "?key=hush&verb=Identify";
    let error = harvester.titles(&url).await.unwrap_err().to_string();
    assert!(error.contains("not OAI-PMH") && !error.contains("hush"), "{error}");
    assert_eq!(server.requests(), [format!("key=hush&{FIRST}")]);
}

#[tokio::test]
async fn odd_records_keep_their_header_and_are_counted() {
    let (server, context) = (Scripted::start(SECONDS).await, Context::default());
    server.then(page("a", "").replace("oai:x:a", "12 b").replace("o:dc", "marc"));
    let repository = Repository::open(&SourceConfig::new(&server.url), &context).await.unwrap();
    let query = "?(X) :- <http://www.openarchives.org/OAI/2.0/setSpec>(X, 'all') .";
    let subject = format!("<{}#12%20b>", server.url.trim_start_matches("oai+"));
    assert_eq!(cells(&repository, query, &context).await, subject);
    assert_holds(&context.notices()[0], "1 of the records fit no mapping");
}
