//! Firewalls, proxies and slow links.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use qel_test_servers::{Qel, Relay, Tinyproxy, is_installed};

use super::{TITLES, get, joining, titles};
use crate::support::{Run, Sandbox};

const CERTIFICATE: &str = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 \
    -subj /CN=localhost -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE \
    -keyout hub.key -out hub.pem";

#[test]
fn peers_reach_a_hub_by_websocket_with_tls_and_through_a_proxy() {
    let Some(proxy) = Tinyproxy::start().filter(|_| is_installed("openssl")) else { return };
    let sandbox = Sandbox::new();
    Run::of(sandbox.program("openssl").args(CERTIFICATE.split_whitespace()).spawn().unwrap())
        .output();
    let config = "[network]\nsettle = '0s'\ntls-certificate = 'hub.pem'\ntls-key = 'hub.key'";
    let hub = sandbox.serve("hub", config, "--hub --listen /ip4/127.0.0.1/tcp/0/wss");
    let address = hub.address().replace("/ip4/127.0.0.1", "/dns4/localhost");
    let command = |arguments: &str, proxy: &str, trusted: &str| {
        let mut command = sandbox.command(&format!("{arguments} --join {address}"));
        command
            .env("SSL_CERT_FILE", trusted)
            .env("HTTPS_PROXY", proxy)
            .env("NO_PROXY", "")
            .env("ALL_PROXY", "");
        command
    };
    let _library = Qel::start(&mut command(
        "serve --state library --data examples/data",
        &proxy.url(),
        "hub.pem",
    ))
    .unwrap();
    assert!(proxy.log().contains("CONNECT localhost:"), "{}", proxy.log());

    let ask = |proxy: &str, trusted| {
        Run::of(command("query examples/queries/reading-list.qel", proxy, trusted).spawn().unwrap())
    };
    for proxy in ["", &proxy.url()] {
        assert!(ask(proxy, "hub.pem").output().contains("Prolog"));
    }
    ask("", "/dev/null").ends(1, &["certificate"]);
    let refused = ask(&proxy.url().replace("qel:", "qel:wrong"), "hub.pem")
        .ends(1, &["the proxy http://127.0.0.1:"]);
    assert!(!refused.stderr.contains("wrong"), "{refused:?}");
    sandbox.run("serve --hub --listen /ip4/127.0.0.1/tcp/0/wss").ends(2, &["tls-certificate"]);
}

/// Some megabytes of `<x:p>`, and the title A.
fn large() -> String {
    (0..8000).map(|n| format!("<x:{n}> <x:p> '{n:0>400}' .\n")).collect::<String>()
        + "<x:a> dc:title 'A' ."
}

#[test]
fn a_small_query_overtakes_large_ones_on_a_slow_link() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let link = Relay::to(hub.address());
    link.throttle(64_000);
    let _library = sandbox.provider_with(
        &format!("network.join = ['{}']", link.address()),
        "library",
        &large(),
        &[],
    );
    let all = format!("query -e '?(S, O) :- <x:p>(S, O) .' {}", joining(&[&hub]));
    let mut downloads = [(); 8].map(|()| sandbox.command(&all).spawn().unwrap());
    std::thread::sleep(Duration::from_secs(2));
    // Behind the eight windows of 256 kB, one round trip alone would take over half a minute.
    let small = format!("query - --timeout 25s {}", joining(&[&hub]));
    assert_eq!(sandbox.run_with_input(&small, TITLES).output(), titles(&["A"]));
    for download in &mut downloads {
        assert!(download.try_wait().unwrap().is_none());
        download.kill().and_then(|()| download.wait()).unwrap();
    }
}

#[test]
fn an_answer_goes_on_through_another_hub() {
    let sandbox = Sandbox::new();
    let mut hubs = Vec::from(["north", "south"].map(|name| {
        sandbox.serve(name, "network.settle = '0s'", "--hub --listen /ip4/127.0.0.1/tcp/0 --http 0")
    }));
    let both: Vec<_> = hubs.iter().collect();
    let _library = sandbox.provider("library", &large(), &both);
    let query = format!("query -e '?(S, O) :- <x:p>(S, O) order by S .' {}", joining(&both));
    let expected = sandbox.run(&query).output();

    let forwarded = |hub: &_| {
        let metrics = get(hub, "metrics").1;
        let is_count = |line: &&str| line.starts_with("qel_network_forwarded_queries_total");
        metrics.lines().find(is_count).unwrap().to_owned()
    };
    let before = Vec::from_iter(hubs.iter().map(forwarded));

    // The reader holds the answer up in the middle, and the hub that carries it dies.
    let mut asking = sandbox.command(&query).spawn().unwrap();
    let mut lines = BufReader::new(asking.stdout.take().unwrap()).lines().map(Result::unwrap);
    let first: Vec<_> = lines.by_ref().take(2).collect();
    // Both are read first, since the answer moves to the other hub as soon as one dies.
    let after = Vec::from_iter(hubs.iter().map(forwarded));
    let mut is_idle = before.iter().zip(&after).map(|(before, after)| before == after);
    hubs.retain(|_| is_idle.next().unwrap());
    assert_eq!(hubs.len(), 1);
    assert!(first.into_iter().chain(lines).eq(expected.lines()));
    Run::of(asking).output();
}
