use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use libp2p::swarm::NetworkBehaviour;
use libp2p::{PeerId, Swarm, SwarmBuilder, noise, tcp, yamux};
use qel_backend::model::oxrdf::LiteralRef;
use qel_backend::model::{Capabilities, Query, RowBatch, SourceText, Summary};
use qel_backend::{Context, Result, RowStream, async_trait, stream_of};
use qel_net::{Call, Config, Handler, Identity, Multiaddr, Node, Offer, Topology};

/// A provider whose every answer is its `text`: once, or without end.
#[derive(Default)]
pub(crate) struct FakeProvider {
    pub text: String,
    pub endless: bool,
    pub summary: Mutex<Option<Summary>>,
    pub batches: Arc<AtomicUsize>,
    pub contexts: Mutex<Vec<Context>>,
}

#[async_trait]
impl Handler for FakeProvider {
    async fn offer(&self) -> Result<Option<Offer>> {
        let summary = self.summary.lock().unwrap().clone().map(Arc::new);
        Ok((!self.text.is_empty()).then(|| Offer::new(Capabilities::all(), summary)))
    }

    async fn query(&self, _: Call, context: &Context) -> Result<RowStream> {
        self.contexts.lock().unwrap().push(context.clone());
        let mut rows = RowBatch::new(1);
        rows.push_terms([Some(LiteralRef::new_simple_literal(&self.text).into())]);
        if !self.endless {
            return Ok(stream_of(rows));
        }
        let batches = Arc::clone(&self.batches);
        let endless = stream::repeat_with(move || {
            batches.fetch_add(1, Ordering::Relaxed);
            Ok(rows.clone())
        });
        Ok(endless.boxed())
    }
}

pub(crate) fn saying(text: &str) -> Arc<FakeProvider> {
    Arc::new(FakeProvider { text: text.to_owned(), ..FakeProvider::default() })
}

pub(crate) fn joining(hubs: &[&Node]) -> Config {
    let mut config = Config::default();
    config.join = hubs.iter().map(|hub| hub.addresses()[0].clone()).collect();
    config.refresh = Duration::from_millis(20);
    config.settle = Duration::ZERO;
    config
}

pub(crate) fn hub_config(hubs: &[&Node]) -> Config {
    let mut config = joining(hubs);
    config.hub = true;
    config.listen = vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()];
    config
}

pub(crate) async fn serve(name: &str, mut config: Config, handler: Arc<FakeProvider>) -> Node {
    config.name = Some(name.to_owned());
    Node::serve(config, Identity::temporary(), handler).await.unwrap()
}

pub(crate) async fn hub(name: &str, hubs: &[&Node]) -> Node {
    serve(name, hub_config(hubs), Arc::default()).await
}

/// A provider that answers with its name, and does not listen.
pub(crate) async fn provider(name: &str, hubs: &[&Node]) -> Node {
    serve(name, joining(hubs), saying(name)).await
}

pub(crate) async fn consumer(hubs: &[&Node]) -> Node {
    Node::connect(joining(hubs), Identity::temporary()).await.unwrap()
}

/// A libp2p program that shares no code with the crate.
pub(crate) fn bare_swarm<B: NetworkBehaviour>(behaviour: impl FnOnce(PeerId) -> B) -> Swarm<B> {
    SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::new(), noise::Config::new, yamux::Config::default)
        .unwrap()
        .with_behaviour(|key| behaviour(key.public().to_peer_id()))
        .unwrap()
        .with_swarm_config(|config| config.with_idle_connection_timeout(Duration::MAX))
        .build()
}

pub(crate) fn without_id(node: &Node) -> Multiaddr {
    let mut address = node.addresses()[0].clone();
    address.pop();
    address
}

pub(crate) fn query() -> Query {
    qel_languages::qel::parse_query(&SourceText::new("test", "?(T) :- dc:title(_, T) .")).unwrap()
}

pub(crate) async fn topology(node: &Node) -> Arc<Topology> {
    node.network().topology(&Context::default()).await
}

/// The answer of the provider called `name`.
pub(crate) async fn ask(node: &Node, name: &str) -> Result<RowStream> {
    let topology = topology(node).await;
    let peer = topology.peers.iter().find(|peer| peer.name() == Some(name)).unwrap();
    peer.backend(node.network()).execute(&query(), &Context::default()).await
}

pub(crate) async fn texts(rows: RowStream) -> Result<Vec<String>> {
    let batches: Vec<_> = rows.try_collect().await?;
    let rows = batches.iter().flat_map(RowBatch::rows);
    Ok(rows.map(|row| row.get(0).unwrap().text().unwrap().to_owned()).collect())
}

/// What all providers answer, sorted.
pub(crate) async fn ask_all(node: &Node) -> Vec<String> {
    let (topology, mut all) = (topology(node).await, Vec::new());
    assert_eq!(topology.missing, []);
    for peer in topology.peers.iter().filter(|peer| peer.offer().is_some()) {
        let rows = peer.backend(node.network()).execute(&query(), &Context::default()).await;
        all.extend(texts(rows.unwrap()).await.unwrap());
    }
    all.sort();
    all
}

pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    assert!(tokio::time::timeout(Duration::from_secs(90), waiting).await.is_ok(), "never: {what}");
}
