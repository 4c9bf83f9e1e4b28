use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use qel_backend::model::Summary;
use qel_backend::{Context, ErrorKind};
use qel_net::{Config, Identity, Node};

use crate::support::*;

async fn providers(node: &Node) -> usize {
    topology(node).await.peers.iter().filter(|peer| peer.offer().is_some()).count()
}

async fn lasting(config: &Config, state: &Path, handler: Arc<FakeProvider>) -> Node {
    let mut started = None;
    eventually("the port is free again", async || {
        let identity = Identity::claim(state).unwrap();
        started = Node::serve(config.clone(), identity, Arc::clone(&handler) as _).await.ok();
        started.is_some()
    })
    .await;
    started.unwrap()
}

#[tokio::test]
async fn a_provider_that_stops_is_gone_at_once() {
    let hub = hub("hub", &[]).await;
    let provider = provider("a", &[&hub]).await;
    assert_eq!(providers(&hub).await, 1);
    provider.stop().await;
    assert_eq!(providers(&hub).await, 0);
}

#[tokio::test]
async fn a_provider_that_dies_fails_its_queries_while_its_lease_runs() {
    let hub = hub("hub", &[]).await;
    drop(provider("a", &[&hub]).await);
    assert_eq!(ask(&hub, "a").await.err().unwrap().kind(), ErrorKind::Unavailable);
}

#[tokio::test]
async fn a_lease_lasts_only_while_it_is_renewed() {
    let mut config = hub_config(&[]);
    config.lease = Duration::from_secs(2);
    let hub = serve("hub", config, Arc::default()).await;
    let _alive = provider("alive", &[&hub]).await;
    drop(provider("dead", &[&hub]).await);
    eventually("the lease runs out", async || providers(&hub).await == 1).await;
    assert_eq!(ask_all(&hub).await, ["alive"]);
}

#[tokio::test]
async fn a_change_of_the_data_reaches_the_hub() {
    let (hub, handler) = (hub("hub", &[]).await, saying("a"));
    let _provider = serve("a", joining(&[&hub]), Arc::clone(&handler)).await;
    let mut summary = Summary::default();
    summary.properties.insert("http://a.example/terms#p".to_owned(), Default::default());
    *handler.summary.lock().unwrap() = Some(summary);
    eventually("the hub knows", async || {
        let topology = topology(&hub).await;
        topology.peers[0].offer().unwrap().schemas() == ["http://a.example/terms#"].into()
    })
    .await;
}

#[tokio::test]
async fn a_restarted_hub_waits_for_its_members() {
    let (state, mut config) = (tempfile::tempdir().unwrap(), hub_config(&[]));
    let hub = lasting(&config, state.path(), Arc::default()).await;
    let (_a, _b) = (provider("a", &[&hub]).await, provider("b", &[&hub]).await);
    let consumer = consumer(&[&hub]).await;
    (config.listen, config.settle) = (vec![without_id(&hub)], Duration::from_secs(600));
    drop(hub);
    eventually("the hub is down", async || !topology(&consumer).await.missing.is_empty()).await;

    let _hub = lasting(&config, state.path(), Arc::default()).await;
    assert_eq!(ask_all(&consumer).await, ["a", "b"]);
}

#[tokio::test]
async fn a_restarted_hub_names_the_member_that_does_not_return() {
    let (state, config) = (tempfile::tempdir().unwrap(), hub_config(&[]));
    let hub = lasting(&config, state.path(), Arc::default()).await;
    provider("left", &[&hub]).await.stop().await;
    let lost = provider("lost", &[&hub]).await;
    drop(hub);

    let hub = lasting(&config, state.path(), Arc::default()).await;
    let missing = &topology(&hub).await.missing;
    assert_eq!(missing.len(), 1);
    assert_eq!(missing[0].label, format!("lost ({})", lost.id()));
}

#[tokio::test]
async fn a_query_does_not_go_on_with_a_provider_that_has_restarted() {
    let (hub, state) = (hub("hub", &[]).await, tempfile::tempdir().unwrap());
    let provider = lasting(&joining(&[&hub]), state.path(), saying("before")).await;
    let planned = topology(&hub).await.peers[0].backend(hub.network());
    drop(provider);
    let _provider = lasting(&joining(&[&hub]), state.path(), saying("after")).await;

    let error = planned.execute(&query(), &Context::default()).await.err().unwrap();
    assert!(error.to_string().contains("restarted"), "{error}");
    assert_eq!(ask_all(&hub).await, ["after"]);
}
