//! libp2p programs that do not speak this version of the protocol, and servers of other kinds.

use std::io::Write;
use std::net::TcpListener;

use futures::StreamExt;
use libp2p::kad::store::MemoryStore;
use libp2p::kad::{self, RecordKey};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, StreamProtocol, Swarm};
use qel_net::{Identity, Node};

use crate::support::*;

/// Makes `swarm` listen, and run until the test ends.
async fn run(mut swarm: Swarm<libp2p_stream::Behaviour>) -> Multiaddr {
    swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse().unwrap()).unwrap();
    loop {
        if let SwarmEvent::NewListenAddr { address, .. } = swarm.select_next_some().await {
            tokio::spawn(swarm.for_each(async |_| {}));
            return address;
        }
    }
}

async fn cause_of_missing(address: Multiaddr) -> String {
    let mut config = joining(&[]);
    config.join.push(address);
    let consumer = Node::connect(config, Identity::temporary()).await.unwrap();
    topology(&consumer).await.missing[0].cause.clone()
}

#[tokio::test]
async fn a_hub_of_a_newer_version_is_named_as_such() {
    let newer = bare_swarm(|_| libp2p_stream::Behaviour::new());
    let _requests = newer.behaviour().new_control().accept(StreamProtocol::new("/qel/2")).unwrap();
    let cause = cause_of_missing(run(newer).await).await;
    assert_eq!(cause, "it does not speak the protocol /qel/1: it may be a newer qel");
}

#[tokio::test]
async fn a_port_of_another_kind_is_named_as_such() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("/ip4/127.0.0.1/tcp/{}", listener.local_addr().unwrap().port());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let _ = client.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n");
        }
    });
    let cause = cause_of_missing(address.parse().unwrap()).await;
    assert!(cause.contains("may not be a qel peer"), "{cause}");
}

#[tokio::test]
async fn a_program_that_is_found_but_is_no_qel_fails_no_query() {
    let mut config = hub_config(&[]);
    config.discover = true;
    let hub = serve("hub", config, saying("hub")).await;
    let dht = kad::Config::new(StreamProtocol::new("/qel/kad/1"));
    let mut stranger = bare_swarm(|id| kad::Behaviour::with_config(id, MemoryStore::new(id), dht));
    stranger.behaviour_mut().add_address(&hub.id(), without_id(&hub));
    stranger.behaviour_mut().start_providing(RecordKey::new(b"/qel/providers")).unwrap();
    stranger.listen_on("/ip4/127.0.0.1/tcp/0".parse().unwrap()).unwrap();

    let mut config = joining(&[&hub]);
    config.discover = true;
    let (visit, mut visits) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        loop {
            match stranger.select_next_some().await {
                SwarmEvent::NewListenAddr { address, .. } => stranger.add_external_address(address),
                SwarmEvent::ConnectionEstablished { peer_id, .. } => drop(visit.send(peer_id)),
                _ => {}
            }
        }
    });
    eventually("a consumer finds it", async || {
        let consumer = Node::connect(config.clone(), Identity::temporary()).await.unwrap();
        assert_eq!(ask_all(&consumer).await, ["hub"]);
        std::iter::from_fn(|| visits.try_recv().ok()).any(|visitor| visitor == consumer.id())
    })
    .await;
}
