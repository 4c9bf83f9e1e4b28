//! The protocol as `docs/protocol.md` gives it, spoken by a client that shares no code with the crate.

use std::sync::Arc;
use std::time::Duration;

use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::swarm::SwarmEvent;
use libp2p::{PeerId, Stream, StreamProtocol};
use libp2p_stream::{Behaviour, Control};
use qel_backend::{Context, ErrorKind};
use qel_net::Node;
use serde_json::{Value, json};

use crate::support::*;

const PROTOCOL: StreamProtocol = StreamProtocol::new("/qel/1");

struct Client {
    id: PeerId,
    server: PeerId,
    control: Control,
    /// Ends when the connection does.
    connection: tokio::task::JoinHandle<()>,
}

impl Client {
    async fn of(server: &Node) -> Self {
        let mut swarm = bare_swarm(|_| Behaviour::new());
        swarm.dial(server.addresses()[0].clone()).unwrap();
        while !matches!(swarm.select_next_some().await, SwarmEvent::ConnectionEstablished { .. }) {}
        let (id, control) = (*swarm.local_peer_id(), swarm.behaviour().new_control());
        let connection = tokio::spawn(async move {
            while !matches!(swarm.select_next_some().await, SwarmEvent::ConnectionClosed { .. }) {}
        });
        Self { id, server: server.id(), control, connection }
    }

    async fn send(&mut self, frames: &[Vec<u8>]) -> Stream {
        let mut stream = self.control.open_stream(self.server, PROTOCOL).await.unwrap();
        stream.write_all(&frames.concat()).await.unwrap();
        stream
    }
}

fn frame(kind: u8, bytes: &[u8]) -> Vec<u8> {
    [&[kind], &u32::try_from(bytes.len()).unwrap().to_be_bytes()[..], bytes].concat()
}

fn message(json: Value) -> Vec<u8> {
    frame(b'M', json.to_string().as_bytes())
}

async fn read(stream: &mut Stream) -> (u8, Vec<u8>) {
    let mut header = [0; 5];
    stream.read_exact(&mut header).await.unwrap();
    let [kind, length @ ..] = header;
    let mut bytes = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut bytes).await.unwrap();
    (kind, bytes)
}

async fn read_message(stream: &mut Stream) -> Value {
    serde_json::from_slice(&read(stream).await.1).unwrap()
}

const ONE_ROW: &[u8] = b"\x01\x01\x04\"AI\"\x01\x04";

#[tokio::test]
async fn a_query_is_answered_in_each_of_its_forms() {
    let hub = serve("hub", hub_config(&[]), saying("AI")).await;
    let mut client = Client::of(&hub).await;
    let xml = qel_languages::qel_xml::write(&query()).unwrap();
    for (language, text) in [
        (None, include_str!("../samples/query-1.json")),
        (Some("qel"), "?(T) :- dc:title(_, T) ."),
        (Some("qel-xml"), &xml),
    ] {
        let head = message(json!({ "request": "query", "language": language }));
        let mut stream = client.send(&[head, frame(b'Q', text.as_bytes())]).await;
        assert_eq!(read_message(&mut stream).await, json!({ "columns": ["T"] }));
        assert_eq!(read(&mut stream).await, (b'R', ONE_ROW.to_vec()));
        assert_eq!(read_message(&mut stream).await, json!({ "end": { "count": 1 } }));
    }
}

#[tokio::test]
async fn an_entity_does_not_open_a_file() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    std::io::Write::write_all(&mut file, b"true").unwrap();
    let xml = qel_languages::qel_xml::write(&query()).unwrap();
    let root = &xml[xml.find("<rdf:RDF").unwrap()..];
    let entity = format!("<!ENTITY name SYSTEM 'file://{}'>", file.path().display());
    let xml = format!("<!DOCTYPE rdf:RDF [{entity}]>{}", root.replace(">true<", ">&name;<"));

    let hub = serve("hub", hub_config(&[]), saying("AI")).await;
    let mut client = Client::of(&hub).await;
    let head = message(json!({ "request": "query", "language": "qel-xml" }));
    let reply = read_message(&mut client.send(&[head, frame(b'Q', xml.as_bytes())]).await).await;
    assert_eq!(reply["error"]["kind"], "query");
}

#[tokio::test]
async fn large_requests_share_a_budget_that_small_ones_do_not_need() {
    let hub = serve("hub", hub_config(&[]), saying("hub")).await;
    let mut client = Client::of(&hub).await;
    let head = message(json!({ "request": "query", "language": "qel" }));
    let mut unfinished = Vec::new();
    for _ in 0..16 {
        unfinished.push(client.send(&[head.clone(), b"Q\x01\0\0\0".to_vec()]).await);
    }
    let padded = format!("?(T) :- dc:title(_, T) .{}", " ".repeat(100_000));
    let large = [head, frame(b'Q', padded.as_bytes())];
    let mut ask = async || read_message(&mut client.send(&large).await).await;
    eventually("it is refused", async || ask().await["error"]["kind"] == "unavailable").await;
    assert_eq!(ask_all(&consumer(&[&hub]).await).await, ["hub"]);
    drop(unfinished);
    eventually("it is taken", async || ask().await == json!({ "columns": ["T"] })).await;
}

#[tokio::test]
async fn a_caller_that_reads_only_after_writing_much_still_gets_its_refusal() {
    let mut config = hub_config(&[]);
    config.hub = false;
    let plain = serve("plain", config, saying("plain")).await;
    let mut client = Client::of(&plain).await;
    let request = [message(json!({ "request": "register" })), frame(b'M', &vec![b' '; 1 << 20])];
    let refusal = read_message(&mut client.send(&request).await).await;
    assert_eq!(refusal["error"]["message"], "that peer is not a hub");
}

#[tokio::test]
async fn a_later_kind_of_request_and_a_route_in_circles_are_declined() {
    let hub = hub("hub", &[]).await;
    let a = provider("a", &[&hub]).await;
    let mut client = Client::of(&hub).await;
    for (head, kind) in [
        (json!({ "request": "teleport" }), "unsupported"),
        (json!({ "request": "register", "route": [a.id()] }), "unsupported"),
        (json!({ "request": "list", "route": [a.id(), hub.id(), a.id()] }), "limit"),
        (json!({ "request": "list", "route": [PeerId::random()] }), "unavailable"),
    ] {
        let mut stream = client.send(&[message(head)]).await;
        assert_eq!(read_message(&mut stream).await["error"]["kind"], kind);
    }
}

#[tokio::test]
async fn a_caller_that_violates_the_protocol_is_dropped() {
    let hub = serve("hub", hub_config(&[]), saying("hub")).await;
    for violation in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        b"M\xff\xff\xff\xff".to_vec(),
        frame(b'M', "[".repeat(50_000).as_bytes()),
        frame(b'R', ONE_ROW),
    ] {
        let mut client = Client::of(&hub).await;
        let _stream = client.send(&[violation]).await;
        eventually("the hub hangs up", async || client.connection.is_finished()).await;
    }
    assert_eq!(ask_all(&consumer(&[&hub]).await).await, ["hub"]);
}

#[tokio::test]
async fn a_provider_that_violates_the_protocol_is_named_and_loses_its_registration() {
    let mut config = hub_config(&[]);
    config.lease = Duration::from_secs(3600);
    let hub = serve("hub", config, Arc::default()).await;
    let card: Value = serde_json::from_str(include_str!("../samples/card-1.json")).unwrap();
    for violation in
        [frame(b'R', b"\x01\x01\x02AI\x01\x02"), message(json!({ "end": { "count": 7 } }))]
    {
        let mut client = Client::of(&hub).await;
        let mut queries = client.control.accept(PROTOCOL).unwrap();
        let head = message(json!({ "request": "register" }));
        let mut lease = client.send(&[head, message(card.clone())]).await;
        assert_eq!(read_message(&mut lease).await, json!({ "lease": { "ms": 3_600_000 } }));

        let backend = topology(&hub).await.peers[0].backend(hub.network());
        let asking = async { texts(backend.execute(&query(), &Context::default()).await?).await };
        let lying = async {
            let (_, mut stream) = queries.next().await.unwrap();
            stream
                .write_all(&[message(json!({ "columns": ["T"] })), violation].concat())
                .await
                .unwrap();
            stream
        };
        let error = tokio::join!(asking, lying).0.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Data);
        assert!(error.to_string().contains(&client.id.to_string()), "{error}");
        eventually("it is gone", async || topology(&hub).await.peers.is_empty()).await;
    }
}

#[tokio::test]
async fn a_hub_that_may_write_forwards_no_update() {
    let hub = hub("hub", &[]).await;
    let mut config = joining(&[&hub]);
    config.writers.insert(hub.id());
    let owner = serve("owner", config, saying("a")).await;
    let head = message(json!({ "request": "update", "language": "mel", "route": [owner.id()] }));
    let mut client = Client::of(&hub).await;
    let mut stream = client.send(&[head, frame(b'Q', b"insert <x:p>(<x:s>, 1) .")]).await;
    let refusal = read_message(&mut stream).await;
    assert_eq!(refusal["error"]["message"], "this peer does not know or forward that request");
}
