//! `qel serve --http`.

use qel_test_servers::Qel;
use serde_json::json;

use super::*;

fn get(qel: &Qel, path: &str) -> RequestBuilder {
    client().get(format!("{}{path}", qel.announced("http")))
}

#[tokio::test]
async fn http_alone_opens_no_door_for_peers() {
    let sandbox = Sandbox::new();
    let mut command = sandbox
        .write("library.trig", LIBRARY)
        .command("serve --http 0 --data library.trig --token-env KEY --log debug");
    let mut qel = Qel::start(command.env("KEY", "sesame")).unwrap();
    let titles = || get(&qel, "query").query(&[("query", TITLES)]);
    expect(401, titles()).await;
    assert_eq!(rows(titles().bearer_auth("sesame")).await.len(), 2);
    assert_eq!(json(200, get(&qel, "peers").bearer_auth("sesame")).await["peers"], json!([]));
    assert!(qel.stop().unwrap().success());
    assert!(!qel.log().contains("sesame") && !qel.log().contains("12D3"), "{}", qel.log());
}

#[tokio::test]
async fn a_peer_without_data_is_a_window_on_its_network() {
    let sandbox = Sandbox::new();
    let start = |arguments: &str| Qel::start(&mut sandbox.command(arguments)).unwrap();
    sandbox.write("library.trig", LIBRARY);
    let hub = start("serve --hub --name centre --listen /ip4/127.0.0.1/tcp/0 --data library.trig");
    let window =
        start(&format!("serve --http localhost:0 --state window --join {}", hub.address()));
    assert_eq!(rows(get(&window, "query").query(&[("query", TITLES)])).await.len(), 2);
    assert_eq!(json(200, get(&window, "peers")).await["peers"][0]["name"], "centre");
}

#[tokio::test]
async fn a_server_that_could_not_work_does_not_start() {
    let (site, sandbox) = (Site::library().await, Sandbox::new());
    let serve = |arguments: &str| sandbox.run(&format!("serve --data examples/data {arguments}"));
    serve("--http 0 --token-env QEL_NO_SUCH_VARIABLE").ends(2, &["not set"]);
    serve("--http 0 --cors example.org").ends(2, &["no origin"]);
    serve("--cors '*'").ends(2, &["need --http"]);
    serve(&format!("--http {}", site.server.address())).ends(1, &["cannot listen"]);
    sandbox.write("peer.toml", "[offer]\nschemas = ['dc']");
    serve("--http 0 --host data.example --hub --config peer.toml").ends(2, &["--token-env"]);
}
