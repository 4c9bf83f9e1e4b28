//! Updates on each kind of store.

use qel_test_servers::Oxigraph;

use crate::databases::stores;
use crate::support::{Run, Sandbox};

#[test]
fn racing_writers_lose_no_increment() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "add.ru",
        "DELETE { ?c <x:n> ?n } INSERT { ?c <x:n> ?m } WHERE { ?c <x:n> ?n BIND(?n + 1 AS ?m) }",
    );
    for store in stores() {
        sandbox.update(&store, "", "insert <x:n>(<x:counter>, 0) .").output();
        let add = |_| sandbox.command(&format!("update add.ru --source {store}")).spawn().unwrap();
        for writer in (0..8).map(add).collect::<Vec<_>>() {
            Run::of(writer).ends(0, &["1 deleted, 1 inserted"]);
        }
        assert_eq!(sandbox.triples(&store), ["x:counter x:n 8"]);
    }
}

#[test]
fn a_sparql_store_is_sent_the_change_unless_it_names_a_blank_node() {
    let Some(server) = Oxigraph::start() else { return };
    let (sandbox, url) = (Sandbox::new(), format!("sparql+{}", server.query_url()));
    let config = format!(
        "[[source]]\nname = 'far'\nurl = '{url}'\nwritable = true\noptions.update-url = '{}'",
        server.update_url()
    );
    sandbox.write("peer.toml", config);
    let update = |text| sandbox.update("far", "--config peer.toml", text);
    update("insert <x:tag>(<x:a>, 'ai'), <x:tag>(<x:b>, 'db') .").output();
    update("update <x:tag>(B, 'AI') :- <x:tag>(B, 'ai') .").output();
    assert_eq!(sandbox.triples(&url), ["x:a x:tag AI", "x:b x:tag db"]);

    sandbox
        .update("far", "--config peer.toml --lang sparql", "INSERT DATA { [] <x:p> 1 }")
        .output();
    update("insert <x:q>(N, 2) :- <x:p>(N, _) .").ends(1, &["blank nodes"]);
    update("delete qel:quad(<x:a>, <x:tag>, 'AI', <x:g>) .").ends(1, &["no named graphs"]);
    assert_eq!(sandbox.triples(&url).len(), 3);
}
