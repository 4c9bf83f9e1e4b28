//! Networks in this process, through the library.

use std::time::Duration;

use qel_conformance::nquads;
use qel_model::Capabilities;
use qel_oracle::{random_graph, random_query};
use qel_peer::net::{self, Server};
use qel_peer::{Context, Peer, PeerBuilder, Preparer};

use super::scatter;

fn joining(hubs: &[&Server]) -> PeerBuilder {
    hubs.iter().fold(Peer::builder(), |builder, hub| builder.join(hub.addresses()[0].clone()))
}

async fn hub(hubs: &[&Server]) -> Server {
    let mut config = net::Config::default();
    (config.hub, config.settle) = (true, Duration::ZERO);
    config.listen = vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()];
    config.join = hubs.iter().map(|hub| hub.addresses()[0].clone()).collect();
    Peer::builder().network(config).serve(&Context::default()).await.unwrap()
}

#[tokio::test]
async fn random_queries_get_the_oracles_answers_from_a_cycle_of_hubs() {
    let (folder, context) = (tempfile::tempdir().unwrap(), Context::default());
    let a = hub(&[]).await;
    let b = hub(&[&a]).await;
    let c = hub(&[&a, &b]).await;
    let (data, mut providers) = (random_graph(1), Vec::new());
    assert!(data.iter().any(|quad| quad.subject.is_blank_node()));
    for (part, hubs) in scatter(&data).iter().zip([&[&b, &c][..], &[&a], &[&c]]) {
        let file = folder.path().join(format!("part{}.nq", providers.len()));
        std::fs::write(&file, nquads(part)).unwrap();
        providers.push(joining(hubs).data(file).serve(&context).await.unwrap());
    }
    // The first leaves the plan to its hub, and the second plans itself.
    for (hubs, seeds) in [(&[&a][..], 0..12), (&[&a, &b, &c], 12..24)] {
        let consumer = joining(hubs).open(&context).await.unwrap();
        for seed in seeds {
            let (query, expected) = random_query(seed, &data, &Capabilities::all());
            let prepared = Preparer::default().prepare_query(query).unwrap();
            let rows = async { consumer.execute(&prepared, &context).await?.to_rows().await }.await;
            assert_eq!(rows.is_ok(), expected.undefined().is_empty(), "seed {seed}: {rows:?}");
            if let Ok(rows) = rows {
                expected
                    .check(&rows)
                    .unwrap_or_else(|difference| panic!("seed {seed}: {difference}"));
            }
        }
    }
}

#[tokio::test]
async fn a_provider_that_asks_the_network_meets_its_own_data_once() {
    let (folder, context) = (tempfile::tempdir().unwrap(), Context::default());
    let file = folder.path().join("blank.nt");
    std::fs::write(&file, "_:b <x:p> <x:o> .").unwrap();
    let hub = hub(&[]).await;
    let provider = joining(&[&hub]).data(file.clone()).serve(&context).await.unwrap();
    let _other = joining(&[&hub]).data(file).serve(&context).await.unwrap();
    let mut answer = provider.peer().query("?(B) :- <x:p>(B, _) .", &context).await.unwrap();
    assert_eq!(answer.to_rows().await.unwrap().len(), 2);
}
