use std::sync::Arc;

use qel_net::{Identity, Node};

use crate::support::*;

#[tokio::test]
async fn cycles_and_several_memberships_show_each_provider_once() {
    let north = serve("north", hub_config(&[]), saying("north")).await;
    let east = hub("east", &[&north]).await;
    let west = hub("west", &[&north, &east]).await;
    let far = hub("far", &[&west]).await;
    let a = provider("a", &[&north, &east, &west]).await;
    let _b = provider("b", &[&east]).await;
    let _c = provider("c", &[&far]).await;

    for hubs in [&[&north][..], &[&far], &[&north, &east, &west, &far]] {
        assert_eq!(ask_all(&consumer(hubs).await).await, ["a", "b", "c", "north"]);
    }
    assert_eq!(ask_all(&north).await, ["a", "b", "c"]);
    assert_eq!(ask_all(&a).await, ["b", "c", "north"]);
}

#[tokio::test]
async fn a_topology_is_reused_until_a_member_changes() {
    let near = hub("near", &[]).await;
    let far = hub("far", &[&near]).await;
    let _a = provider("a", &[&far]).await;
    let consumer = consumer(&[&near]).await;
    assert!(Arc::ptr_eq(&topology(&consumer).await, &topology(&consumer).await));
    let _b = provider("b", &[&far]).await;
    assert_eq!(ask_all(&consumer).await, ["a", "b"]);
}

#[tokio::test]
async fn a_linked_hub_that_is_down_is_missing_by_name() {
    let near = hub("near", &[]).await;
    let far = hub("far", &[&near]).await;
    let consumer = consumer(&[&near]).await;
    let label = format!("far ({})", far.id());
    drop(far);
    let topology = topology(&consumer).await;
    assert_eq!(topology.missing.iter().map(|missing| &missing.label).collect::<Vec<_>>(), [&label]);
}

#[tokio::test]
async fn only_a_node_with_one_hub_and_no_data_lets_the_hub_plan() {
    let (one, other) = (hub("one", &[]).await, hub("other", &[]).await);
    assert!(consumer(&[&one]).await.network().sole_hub().is_some());
    assert!(consumer(&[&one, &other]).await.network().sole_hub().is_none());
    assert!(provider("a", &[&one]).await.network().sole_hub().is_none());
}

#[tokio::test]
async fn kademlia_finds_hubs_and_providers_that_no_link_leads_to() {
    let discovering = |mut config: qel_net::Config| {
        config.discover = true;
        config
    };
    let listening = |hubs: &[&Node]| {
        let mut config = discovering(hub_config(hubs));
        config.hub = false;
        config
    };
    // It serves the DHT, and takes no registration from the others.
    let mut closed = discovering(hub_config(&[]));
    let asker = Identity::temporary();
    closed.allow = Some([asker.id()].into());
    let seed = serve("seed", closed, Arc::default()).await;
    let hidden = serve("hidden", discovering(hub_config(&[&seed])), Arc::default()).await;
    let _behind = provider("behind", &[&hidden]).await;
    let mut alone = listening(&[&seed]);
    alone.allow = Some([asker.id()].into());
    let _alone = serve("alone", alone, saying("alone")).await;

    let consumer = Node::connect(discovering(joining(&[&seed])), asker).await.unwrap();
    eventually("both are found", async || ask_all(&consumer).await == ["alone", "behind"]).await;
}

#[tokio::test]
async fn to_know_no_peer_is_not_to_know_an_empty_network() {
    assert_eq!(topology(&consumer(&[]).await).await.missing[0].cause, "no peer was found");
}
