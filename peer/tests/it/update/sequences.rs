//! Requests of several operations, in which each sees what those before it have changed.

use std::collections::BTreeSet;

use fastrand::Rng;
use qel_peer::{Context, Input, Peer, SourceSpec, Update, UpdateLanguage};

use crate::support::Sandbox;

#[tokio::test]
async fn one_request_does_what_its_operations_do_one_at_a_time() {
    let sandbox = Sandbox::new();
    let (together, apart) = (open(&sandbox, "a.db").await, open(&sandbox, "b.db").await);
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let operations: Vec<_> = (0..5).map(|_| operation(&mut rng)).collect();
        let request = operations.join(" ;\n");
        apply(&together, &request).await;
        for operation in &operations {
            apply(&apart, operation).await;
        }
        assert_eq!(statements(&together).await, statements(&apart).await, "{request}");
    }
}

#[tokio::test]
async fn a_later_operation_sees_a_new_blank_node() {
    let sandbox = Sandbox::new();
    let peer = open(&sandbox, "a.db").await;
    apply(&peer, "INSERT DATA { [] <x:p> 1 } ; INSERT { ?s <x:q> 2 } WHERE { ?s <x:p> 1 }").await;
    let mut answer =
        peer.query("?- <x:p>(S, 1), <x:q>(S, 2) .", &Context::default()).await.unwrap();
    assert_eq!(answer.to_rows().await.unwrap().len(), 1);
}

fn operation(rng: &mut Rng) -> String {
    let mut iri = || format!("<x:{}>", rng.u8(..3));
    let [a, b, c, d, e] = [(); 5].map(|()| iri());
    let mut in_graph = |triples: String| match rng.u8(..3) {
        0 => triples,
        graph => format!("GRAPH <g:{graph}> {{ {triples} }}"),
    };
    let data = in_graph(format!("{a} {b} {c} . {d} {b} {e}"));
    let (pattern, template) = (in_graph(format!("?s {b} ?o")), in_graph(format!("?o {d} ?s")));
    match rng.u8(..10) {
        0..=2 => format!("INSERT DATA {{ {data} }}"),
        8 => {
            let verb = ["ADD", "COPY", "MOVE"][rng.usize(..3)];
            let [from, to] = [(); 2].map(|()| ["DEFAULT", "<g:1>", "<g:2>"][rng.usize(..3)]);
            format!("{verb} {from} TO {to}")
        }
        3 => format!("DELETE DATA {{ {data} }}"),
        4 => format!("DELETE WHERE {{ {pattern} }}"),
        5 => format!("DELETE {{ {pattern} }} INSERT {{ {template} }} WHERE {{ {pattern} }}"),
        6 => format!(
            "INSERT {{ {template} }} WHERE {{ {pattern} FILTER NOT EXISTS {{ ?o {e} ?x }} }}"
        ),
        7 => format!(
            "DELETE {{ GRAPH ?g {{ {a} ?p ?o }} }} WHERE {{ GRAPH ?g {{ {a} ?p ?o }} ?o {b}+ {c} }}"
        ),
        _ => format!("INSERT {{ {template} }} WHERE {{ ?s {a} {c} OPTIONAL {{ {pattern} }} }}"),
    }
}

async fn open(sandbox: &Sandbox, file: &str) -> Peer {
    let url = format!("sqlite:{}", sandbox.path(file).display());
    let source = SourceSpec::new(url).named("store").writable();
    Peer::builder().source(source).open(&Context::default()).await.unwrap()
}

async fn apply(peer: &Peer, text: &str) {
    let update = Update::parse(UpdateLanguage::Sparql, Input::new("update", text)).unwrap();
    peer.update("store", &update, &Context::default()).await.unwrap();
}

async fn statements(peer: &Peer) -> BTreeSet<String> {
    let mut answer = peer.query("?- qel:quad(S, P, O, G) .", &Context::default()).await.unwrap();
    let rows = answer.to_rows().await.unwrap();
    rows.iter().map(|row| row.iter().flatten().map(ToString::to_string).collect()).collect()
}
