use std::sync::Arc;

use libp2p::multiaddr::Protocol;
use qel_net::{Config, Identity, Node};

use crate::support::*;

async fn refusal(config: Config) -> String {
    Node::serve(config, Identity::temporary(), saying("a")).await.unwrap_err().to_string()
}

#[tokio::test]
async fn an_address_may_omit_the_id_but_not_give_a_wrong_one() {
    let hub = hub("hub", &[]).await;
    let mut config = joining(&[]);
    config.join = vec![without_id(&hub)];
    let _provider = serve("a", config.clone(), saying("a")).await;
    assert_eq!(ask_all(&hub).await, ["a"]);

    config.join[0].push(Protocol::P2p(Identity::temporary().id()));
    let error = refusal(config).await;
    assert!(error.contains(&format!("the peer there is {}", hub.id())), "{error}");
}

#[tokio::test]
async fn only_a_hub_takes_registrations() {
    let mut config = hub_config(&[]);
    config.hub = false;
    let plain = serve("plain", config, saying("plain")).await;
    let error = refusal(joining(&[&plain])).await;
    assert!(error.ends_with("not a hub"), "{error}");
    assert_eq!(ask_all(&consumer(&[&plain]).await).await, ["plain"]);
}

#[tokio::test]
async fn two_nodes_cannot_share_a_port() {
    let hub = hub("hub", &[]).await;
    let mut config = hub_config(&[]);
    config.listen = vec![without_id(&hub)];
    let error = refusal(config).await;
    assert!(error.contains("in use"), "{error}");
}

#[tokio::test]
async fn an_allow_list_keeps_strangers_from_asking_and_from_registering() {
    let (friend, member) = (Identity::temporary(), Identity::temporary());
    let (mut config, handler) = (hub_config(&[]), saying("hub"));
    config.allow = Some([friend.id(), member.id()].into());
    let hub = serve("hub", config, Arc::clone(&handler)).await;
    let mut guarded = joining(&[&hub]);
    guarded.allow = Some([].into());
    let _member = Node::serve(guarded, member, saying("member")).await.unwrap();
    let _intruder = provider("intruder", &[&hub]).await;

    let stranger = consumer(&[&hub]).await;
    let (_, backend) = stranger.network().sole_hub().unwrap();
    let error = backend.execute(&query(), &Default::default()).await.err().unwrap();
    assert_eq!(error.kind(), qel_backend::ErrorKind::Denied);
    assert!(topology(&stranger).await.peers.is_empty());
    assert!(handler.contexts.lock().unwrap().is_empty());

    let friend = Node::connect(joining(&[&hub]), friend).await.unwrap();
    assert_eq!(ask_all(&friend).await, ["hub", "member"]);
}
