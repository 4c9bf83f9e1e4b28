//! A harvest that loses records says so, and follows the guidelines for harvesters.

use axum::http::StatusCode;
use qel_backend::{Context, SourceConfig};
use qel_backend_oai::Offer;

use crate::scripted::{SECONDS, Scripted, envelope, error, page};
use crate::{Harvester, assert_holds};

async fn start() -> (Scripted, Harvester) {
    (Scripted::start(SECONDS).await, Harvester::new())
}

fn formats(all: &[(&str, &str)]) -> String {
    let one = |(prefix, namespace): &(&str, &str)| {
        format!(
            "<metadataFormat><metadataPrefix>{prefix}</metadataPrefix><metadataNamespace>{namespace}</metadataNamespace></metadataFormat>"
        )
    };
    envelope(&format!(
        "<ListMetadataFormats>{}</ListMetadataFormats>",
        all.iter().map(one).collect::<String>()
    ))
}

#[tokio::test]
async fn an_empty_harvest_and_an_empty_set_are_named() {
    let (server, mut harvester) = start().await;
    harvester.titles(&server.then(error("noRecordsMatch")).url).await.unwrap();
    assert_holds(&harvester.notices, "the harvest has no records");
    server.then(page("a", "")).then(error("noRecordsMatch"));
    assert_eq!(harvester.titles(&format!("{}?set=all&set=typo", server.url)).await.unwrap(), "a");
    assert_holds(&harvester.notices, "the set `typo` had no records");
}

#[tokio::test]
async fn a_full_harvest_drops_records_only_if_its_list_is_whole() {
    let (server, mut harvester) = start().await;
    let url = format!("{}?refresh=0s&reconcile=0s", server.url);
    let short =
        page("a", "").replace("<resumptionToken>", "<resumptionToken completeListSize='3'>");
    for (reply, titles, warning) in [
        (page("a b c", ""), "a b c", ""),
        (
            error("noRecordsMatch"),
            "a b c",
            "now lists no record at all, so the 3 of the last harvest are kept",
        ),
        (short, "a b c", "ended its list after 1 of 3"),
        (page("a", ""), "a", "dropped 2 of 3 records"),
        (page("-a", ""), "", "the harvest has no records"),
    ] {
        server.then(reply);
        assert_eq!(harvester.titles(&url).await.unwrap(), titles);
        assert_holds(&harvester.notices, warning);
    }
}

#[tokio::test]
async fn a_bad_record_costs_only_itself_if_lenient() {
    let unclosed = page("a b c", "1").replacen("b</dc:title></o:dc></metadata></record>", "b", 1);
    for bad in [page("a b c", "1").replace(">b<", ">x<br>y<"), unclosed] {
        let (server, mut harvester) = start().await;
        assert_holds(
            harvester.titles(&server.then(bad.clone()).url).await.unwrap_err(),
            "`--lenient`",
        );
        server.then(bad).then(page("d", ""));
        assert_eq!(harvester.titles(&format!("{}?lenient", server.url)).await.unwrap(), "a c d");
        assert_holds(&harvester.notices, "skipped the record oai:x:b");
    }
}

#[tokio::test]
async fn seconds_fall_back_to_days() {
    let (server, mut harvester) = start().await;
    let url = format!("{}?refresh=0s", server.url);
    server.then(page("a", "")).then(error("badArgument")).then(page("b", ""));
    harvester.titles(&url).await.unwrap();
    assert_eq!(harvester.titles(&url).await.unwrap(), "a b");
    assert_eq!(server.requests()[2], "metadataPrefix=oai_dc&from=2003-04-29");
}

#[tokio::test]
async fn until_and_the_contact_are_sent() {
    for (until, refreshes) in [("2999-01-01", &["&from=2003-04-29"][..]), ("2001-01-01", &[])] {
        let (server, mut harvester) = start().await;
        let url = format!("{}?refresh=0s&until={until}&contact=ana@sea.example", server.url);
        server.then(page("a", "")).then(page("", ""));
        harvester.titles(&url).await.unwrap();
        assert_eq!(harvester.titles(&url).await.unwrap(), "a");
        let request =
            |from: &&str| format!("metadataPrefix=oai_dc{from}&until={until} by ana@sea.example");
        assert_eq!(
            server.requests(),
            [""].iter().chain(refreshes).map(request).collect::<Vec<_>>()
        );
    }
}

#[tokio::test]
async fn retry_after_is_obeyed_more_often_than_a_failure_is_retried() {
    let (server, mut harvester) = start().await;
    for _ in 0..4 {
        server.then((StatusCode::SERVICE_UNAVAILABLE, [("retry-after", "1")]));
    }
    assert_eq!(harvester.titles(&server.then(page("a", "")).url).await.unwrap(), "a");
}

#[tokio::test]
async fn the_richest_format_is_chosen_and_kept_for_refreshes() {
    let (server, mut harvester) = start().await;
    let offered = [
        ("oai_dc", "http://www.openarchives.org/OAI/2.0/oai_dc/"),
        ("own", "urn:x"),
        ("m", "http://www.loc.gov/mods/v3"),
    ];
    let url = format!("{}?metadata-prefix=richest&refresh=0s", server.url);
    server.then(formats(&offered)).then(page("a", "")).then(page("b", ""));
    harvester.titles(&url).await.unwrap();
    assert_eq!(harvester.titles(&url).await.unwrap(), "a b");
    assert!(server.requests()[1..].iter().all(|request| request.starts_with("metadataPrefix=m")));

    let sets = |spec, token| {
        envelope(&format!(
            "<ListSets><set><setSpec>{spec}</setSpec></set><resumptionToken>{token}</resumptionToken></ListSets>"
        ))
    };
    server.then(formats(&offered)).then(sets("a", "1")).then(sets("b", ""));
    let offer = Offer::of(&SourceConfig::new(&server.url), &Context::default()).await.unwrap();
    assert_eq!(Vec::from_iter(offer.formats.iter().map(|it| &*it.prefix)), ["m", "oai_dc", "own"]);
    assert_eq!(Vec::from_iter(offer.sets.iter().map(|it| &*it.spec)), ["a", "b"]);
}
