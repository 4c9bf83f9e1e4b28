//! One session, as a real ConceptBase answered it.
//!
//! To record it again, start an empty server and set `QEL_RECORD_CONCEPTBASE` to its address.

use std::{env, fs};

use futures::{StreamExt, stream};
use qel_backend::model::oxrdf::{GraphName, Quad, Triple};
use qel_backend::{Backend, Change, Context, ErrorKind, SourceConfig};
use qel_conformance::{batch_of, inserting, rows_of};

use crate::server::{Exchange, Replies, Server};
use crate::{open, query};

const RECORDING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/session.jsonl");

const DATA: &str = r#"<x:a> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <x:Map> .
<x:a> <x:title> "Karte_ü, \"1|2\" $this\n"@de .
<x:b> <x:title> "" .
<x:b> <x:year> "01570"^^<x:year> .
<x:a> <x:cites> <x:b> .
<x:b> <x:cites> _:c .
_:c <x:cites> <x:b> .
_:c <x:title> "LONG" ."#;

const QUERIES: [&str; 6] = [
    "?- s(S, P, O) .",
    "?(X, Y) :- <x:cites>(X, Y), <x:cites>(Y, X), X != <x:b> .",
    "r(X, 1) :- <x:year>(X, _) . r(X, T) :- rdf:type(X, <x:Map>), <x:title>(X, T) . ?- r(X, Y) .",
    "r(X, Y) :- <x:cites>(X, Y) . r(X, Z) :- r(X, Y), r(Y, Z) . ?(X) :- <x:title>(X, _), not r(X, X) .",
    "?() :- <x:title>(_, \"\") .",
    "?- <x:unknown>(<x:nobody>, X) .",
];

#[tokio::test]
async fn the_recorded_session_gives_the_right_answers() {
    if let Ok(address) = env::var("QEL_RECORD_CONCEPTBASE") {
        let server = Server::start(Replies::Of(address)).await;
        session(server.address.clone()).await;
        let line = |exchange: &Exchange| serde_json::to_string(exchange).unwrap() + "\n";
        fs::write(RECORDING, server.exchanges().iter().map(line).collect::<String>()).unwrap();
    }
    let recording = fs::read_to_string(RECORDING).unwrap();
    let recorded: Vec<Exchange> =
        recording.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    let server =
        Server::start(Replies::From(recorded.iter().map(|it| it[1].clone()).collect())).await;
    let outcome = tokio::spawn(session(server.address.clone())).await;
    // A changed request is the cause of whatever followed, so it is reported first.
    for ([sent, _], [expected, _]) in server.exchanges().iter().zip(&recorded) {
        assert_eq!(sent, expected, "the server was never asked this: record the session again");
    }
    outcome.unwrap();
    assert_eq!(server.exchanges().len(), recorded.len());
}

async fn session(address: String) {
    let config = SourceConfig::new(format!("telos://{address}/atlas")).with_option("rules", true);
    let missing = open(config.clone()).await.err().unwrap();
    assert_eq!(missing.kind(), ErrorKind::Unavailable);
    assert!(missing.to_string().contains("atlas"), "{missing}");

    let store = open(config.writable()).await.unwrap();
    let text = DATA.replace("LONG", &"ab".repeat(300));
    let triples = text.lines().map(|line| line.parse::<Triple>().unwrap());
    let mut data: Vec<Quad> = triples.map(|it| it.in_graph(GraphName::DefaultGraph)).collect();
    store.write(inserting(&data), &Context::default()).await.unwrap();
    for text in QUERIES {
        ask(&*store, text, &data).await;
    }

    // One is gone, one was never there, and one is told again.
    let absent = Quad { object: data[0].subject.clone().into(), ..data[0].clone() };
    let changes =
        [Change::Delete(batch_of(&[data.remove(0), absent])), Change::Insert(batch_of(&data[..1]))];
    store.write(stream::iter(changes).map(Ok).boxed(), &Context::default()).await.unwrap();
    ask(&*store, "?- s(<x:a>, P, O) .", &data).await;
}

async fn ask(store: &dyn Backend, text: &str, data: &[Quad]) {
    let query = query(text);
    let rows = rows_of(store.execute(&query, &Context::default()).await.unwrap()).await.unwrap();
    let outcome = qel_oracle::evaluate(&query, data).unwrap().check(&rows);
    outcome.unwrap_or_else(|difference| panic!("{text}\n{difference}"));
}
