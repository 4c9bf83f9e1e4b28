//! Who may change a serving peer's data.

use qel_test_servers::Qel;
use reqwest::blocking::Client;

use crate::support::Sandbox;

const STORE: &str = "sqlite:c.db";
const MEL: &str = "update <x:tag>(B, 'new') :- <x:tag>(B, _) .";
const SPARQL: &str = "DELETE WHERE { ?s ?p ?o }";
const UNCHANGED: [&str; 1] = ["x:a x:tag old"];

/// Serves a store with one triple to peers and over HTTP, with the tokens `read` and `write` at hand.
fn serve(sandbox: &Sandbox, settings: &str, writable: bool, arguments: &str) -> Qel {
    sandbox.update(STORE, "", "insert <x:tag>(<x:a>, 'old') .").output();
    let source = format!("[[source]]\nname = 'main'\nurl = '{STORE}'\nwritable = {writable}");
    sandbox.write("owner.toml", format!("{settings}\n{source}"));
    let mut command = sandbox.command(&format!(
        "serve --config owner.toml --state owner --http 0 --listen /ip4/127.0.0.1/tcp/0 {arguments}"
    ));
    Qel::start(command.env("READ", "read").env("WRITE", "write")).unwrap()
}

fn id(sandbox: &Sandbox, state: &str) -> String {
    sandbox.run(&format!("id --state {state}")).output().trim().to_owned()
}

fn post(owner: &Qel, path: &str, token: Option<&str>, text: &str) -> (u16, String) {
    let client = Client::builder().no_proxy().tls_built_in_root_certs(false).build().unwrap();
    let request = client.post(format!("{}{path}", owner.announced("http")));
    let request = request.header("content-type", "application/sparql-update").body(text.to_owned());
    let response =
        token.into_iter().fold(request, |it, token| it.bearer_auth(token)).send().unwrap();
    (response.status().as_u16(), response.text().unwrap())
}

#[test]
fn a_writable_source_alone_grants_others_nothing() {
    let sandbox = Sandbox::new();
    let owner = serve(&sandbox, "", true, "");
    sandbox.update(owner.address(), "", MEL).ends(2, &["qel id"]);
    id(&sandbox, "state");
    sandbox.update(owner.address(), "", MEL).ends(1, &["not among the writers"]);
    for token in [None, Some("write")] {
        assert_eq!(post(&owner, "update", token, SPARQL).0, 403);
    }
    assert_eq!(sandbox.triples(STORE), UNCHANGED);
}

#[test]
fn a_grant_reaches_only_writable_sources() {
    let sandbox = Sandbox::new();
    let writer = id(&sandbox, "state");
    let grants = format!("network.writers = ['{writer}']\nhttp.write-token-env = 'WRITE'");
    let owner = serve(&sandbox, &grants, false, "");
    sandbox.update(&format!("{}#main", owner.address()), "", MEL).ends(1, &["no writable source"]);
    assert_eq!(post(&owner, "update?source=main", Some("write"), SPARQL).0, 422);
    assert_eq!(sandbox.triples(STORE), UNCHANGED);
}

#[test]
fn only_a_writer_changes_anything_by_any_route() {
    let sandbox = Sandbox::new();
    let hub = "serve --hub --state hub --listen /ip4/127.0.0.1/tcp/0";
    let hub = Qel::start(&mut sandbox.command(hub)).unwrap();
    let [writer, hub_id, _] = ["writer", "hub", "state"].map(|state| id(&sandbox, state));
    let grants = format!(
        "network.writers = ['{writer}', '{hub_id}']
         http = {{ token-env = 'READ', write-token-env = 'WRITE' }}"
    );
    let owner = serve(&sandbox, &grants, true, &format!("--join {}", hub.address()));

    for peer in [&owner, &hub] {
        for arguments in ["", "--dry-run"] {
            sandbox.update(peer.address(), arguments, MEL).ends(1, &["not among the writers"]);
        }
        sandbox.run_with_input(&format!("query - --join {}", peer.address()), MEL).ends(2, &[]);
    }
    for token in [None, Some("read"), Some("writ")] {
        assert_eq!(post(&owner, "update", token, SPARQL).0, 401);
    }
    for (path, text) in [("sparql", SPARQL), ("query?lang=sparql", SPARQL), ("query?lang=qel", MEL)]
    {
        assert_eq!(post(&owner, path, Some("read"), text).0, 400, "{path}");
        assert_eq!(post(&owner, path, None, text).0, 401, "{path}");
    }
    let patch = sandbox.update(owner.address(), "--state writer --dry-run", MEL).output();
    assert_eq!(patch, "D <x:a> <x:tag> \"old\" .\nA <x:a> <x:tag> \"new\" .\n");
    assert_eq!(post(&owner, "update?lang=mel&dry-run=true", Some("write"), MEL), (200, patch));
    assert_eq!(sandbox.triples(STORE), UNCHANGED);

    sandbox.update(owner.address(), "--state writer", MEL).ends(0, &["1 deleted, 1 inserted"]);
    assert_eq!(sandbox.triples(STORE), ["x:a x:tag new"]);
    let (status, counts) = post(&owner, "update", Some("write"), SPARQL);
    assert!(status == 200 && counts.contains(r#""deleted":1"#), "{counts}");
    assert!(sandbox.triples(STORE).is_empty());
}
