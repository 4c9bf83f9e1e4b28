//! Messages past the limit are refused by its name, and nobody is dropped for them.

use std::sync::Arc;

use qel_backend::model::{Limit, Limits, Query, SourceText, Summary};
use qel_backend::{Context, Error, ErrorKind};
use qel_net::Config;

use crate::support::*;

/// More than Yamux lets a sender write before the receiver reads.
const LARGE: usize = 1 << 20;

fn strict(mut config: Config) -> Config {
    config.limits = Limits::default().with(Limit::Message, 100_000);
    config
}

fn large_query() -> Query {
    let text = format!("?(B) :- dc:title(B, \"{}\") .", "x".repeat(LARGE));
    qel_languages::qel::parse_query(&SourceText::new("test", text)).unwrap()
}

#[track_caller]
fn assert_refused(error: &Error, words: [&str; 2]) {
    let names_all = words.iter().all(|word| error.to_string().contains(word));
    assert!(error.kind() == ErrorKind::Limit && names_all, "{error}");
}

#[tokio::test]
async fn each_receiver_holds_a_query_to_its_own_limit() {
    let hub = hub("hub", &[]).await;
    let _lax = provider("lax", &[&hub]).await;
    let _strict = serve("strict", strict(joining(&[&hub])), saying("strict")).await;
    let consumer = consumer(&[&hub]).await;
    let topology = topology(&consumer).await;
    let ask = async |name| {
        let peer = topology.peers.iter().find(|peer| peer.name() == Some(name)).unwrap();
        let backend = peer.backend(consumer.network());
        texts(backend.execute(&large_query(), &Context::default()).await?).await
    };
    assert_eq!(ask("lax").await.unwrap(), ["lax"]);
    assert_refused(
        &ask("strict").await.unwrap_err(),
        ["receiving a request", "`message` is 100kB"],
    );
    assert_eq!(ask_all(&consumer).await, ["lax", "strict"]);
}

#[tokio::test]
async fn a_row_past_the_limit_fails_its_answer_alone() {
    let hub = hub("hub", &[]).await;
    let _giant = serve("giant", joining(&[&hub]), saying(&"x".repeat(64 << 20))).await;
    let consumer = consumer(&[&hub]).await;
    for _ in 0..2 {
        let error = texts(ask(&consumer, "giant").await.unwrap()).await.unwrap_err();
        assert_refused(&error, ["a row", "`message` is 64MiB"]);
    }
}

#[tokio::test]
async fn a_low_limit_lets_ordinary_rows_through() {
    let text = "x".repeat(LARGE);
    let hub = serve("hub", strict(hub_config(&[])), Arc::default()).await;
    let _provider = serve("a", joining(&[&hub]), saying(&text)).await;
    assert!(ask_all(&hub).await == [text]);
}

#[tokio::test]
async fn a_provider_whose_summary_outgrows_the_limit_stays_without_one() {
    let (hub, handler) = (serve("hub", strict(hub_config(&[])), Arc::default()).await, saying("a"));
    *handler.summary.lock().unwrap() = Some(Summary::empty());
    let _provider = serve("a", joining(&[&hub]), Arc::clone(&handler)).await;
    let has_summary = async || topology(&hub).await.peers[0].offer().unwrap().summary.is_some();
    assert!(has_summary().await);
    let mut summary = Summary::empty();
    summary.properties.insert("x".repeat(LARGE), Default::default());
    *handler.summary.lock().unwrap() = Some(summary);
    eventually("the old summary is gone", async || !has_summary().await).await;
    assert_eq!(ask_all(&hub).await, ["a"]);
}
