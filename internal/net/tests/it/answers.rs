use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join_all;
use qel_backend::model::{Literal, Query};
use qel_backend::{Context, ErrorKind};

use crate::support::*;

fn endless() -> Arc<FakeProvider> {
    Arc::new(FakeProvider { text: "x".repeat(64 << 10), endless: true, ..FakeProvider::default() })
}

#[tokio::test]
async fn a_slow_reader_holds_the_provider_back_and_one_that_leaves_cancels_it() {
    let (hub, handler) = (hub("hub", &[]).await, endless());
    let _provider = serve("tap", joining(&[&hub]), Arc::clone(&handler)).await;
    let consumer = consumer(&[&hub]).await;
    let mut rows = ask(&consumer, "tap").await.unwrap();
    rows.next().await.unwrap().unwrap();

    let sent = || handler.batches.load(Ordering::Relaxed);
    eventually("the provider waits", async || {
        let before = sent();
        tokio::time::sleep(Duration::from_millis(300)).await;
        sent() == before
    })
    .await;
    assert!(sent() < 200, "{} batches of 64 KiB are in flight", sent());

    let context = handler.contexts.lock().unwrap()[0].clone();
    context.check().unwrap();
    drop(rows);
    eventually("the query is cancelled", async || context.check().is_err()).await;
}

#[tokio::test]
async fn an_answer_that_breaks_off_is_an_error() {
    let hub = hub("hub", &[]).await;
    let provider = serve("tap", joining(&[&hub]), endless()).await;
    let consumer = consumer(&[&hub]).await;
    let mut rows = ask(&consumer, "tap").await.unwrap();
    rows.next().await.unwrap().unwrap();
    drop(provider);
    assert_eq!(texts(rows).await.unwrap_err().kind(), ErrorKind::Unavailable);
}

#[tokio::test]
async fn the_deadline_travels_with_the_query() {
    let handler = saying("hub");
    let hub = serve("hub", hub_config(&[]), Arc::clone(&handler)).await;
    let consumer = consumer(&[&hub]).await;
    let (_, backend) = consumer.network().sole_hub().unwrap();
    let context = Context::default().with_timeout(Duration::from_secs(500));
    texts(backend.execute(&query(), &context).await.unwrap()).await.unwrap();
    let left = handler.contexts.lock().unwrap()[0].remaining().unwrap();
    assert!((400..=500).contains(&left.as_secs()), "{left:?}");
}

#[tokio::test]
async fn hundreds_of_queries_share_one_connection() {
    let hub = hub("hub", &[]).await;
    let _provider = provider("a", &[&hub]).await;
    let consumer = consumer(&[&hub]).await;
    let topology = topology(&consumer).await;
    let peer = topology.peers.iter().find(|peer| peer.offer().is_some()).unwrap();
    let (backend, query, context) = (peer.backend(consumer.network()), query(), Context::default());
    let asking = (0..600).map(|_| async { texts(backend.execute(&query, &context).await?).await });
    for answer in join_all(asking).await {
        assert_eq!(answer.unwrap(), ["a"]);
    }
}

#[tokio::test]
async fn a_query_that_is_unsafe_or_too_deep_is_refused_and_its_sender_may_go_on() {
    let handler = saying("hub");
    let hub = serve("hub", hub_config(&[]), Arc::clone(&handler)).await;
    let consumer = consumer(&[&hub]).await;
    let (_, backend) = consumer.network().sole_hub().unwrap();
    let negated = |times| -> Query {
        let mut query = query();
        for _ in 0..times {
            query.goal.body = vec![Literal::Not(std::mem::take(&mut query.goal.body))];
        }
        query
    };
    assert_eq!(backend.translate(&negated(100)).unwrap_err().kind(), ErrorKind::Unsupported);
    for query in [negated(1), negated(100)] {
        let error = backend.execute(&query, &Context::default()).await.err().unwrap();
        assert_eq!(error.kind(), ErrorKind::Query);
    }
    assert!(handler.contexts.lock().unwrap().is_empty());
    assert_eq!(ask_all(&consumer).await, ["hub"]);
}
