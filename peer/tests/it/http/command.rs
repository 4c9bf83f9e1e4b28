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

#[tokio::test]
async fn callers_learn_no_folder_and_the_log_does() {
    let sandbox = Sandbox::new();
    let file = sandbox.write("private/a.trig", LIBRARY).path("private/a.trig");
    let mut command = sandbox.command("serve --http 0 --listen /ip4/127.0.0.1/tcp/0 --data");
    let qel = Qel::start(command.arg(&file).env_remove("QEL_LOG")).unwrap();
    let ask = |path, more: &[(&str, &str)]| get(&qel, path).query(&[("query", TITLES)]).query(more);
    let mut told = vec![
        text(200, get(&qel, "sources")).await,
        text(200, ask("plan", &[])).await,
        text(200, ask("query", &[("provenance", "true")])).await,
    ];

    sandbox.write("private/a.trig", "This is no TriG.");
    let partial = expect(200, ask("query", &[("partial", "true"), ("format", "ndjson")])).await;
    told.push(format!("{:?}", partial.headers()));
    told.push(partial.text().await.unwrap());
    told.push(text(502, ask("query", &[])).await);
    told.push(text(200, get(&qel, "sources?probe=true")).await);
    for flag in ["", "--allow-partial"] {
        let query = format!("query -e '{TITLES}' --join {} {flag}", qel.address());
        told.push(sandbox.run(&query).stderr);
    }
    for text in told {
        assert!(text.contains("a.trig") && !text.contains("private"), "{text}");
    }
    assert!(qel.log().contains(&format!("{}:1:", file.display())), "{}", qel.log());
}
