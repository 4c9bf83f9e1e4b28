//! Networks on loopback. Unless a module says otherwise, each peer is a `qel serve` process.

mod absences;
mod access;
mod answers;
mod chaos;
mod control;
mod embedded;
mod faults;
mod named;
mod operation;
mod replicas;
mod routing;
mod shortages;
mod transport;

use std::time::{Duration, Instant};

use qel_model::oxrdf::Quad;
use qel_test_servers::Qel;

use crate::support::{Run, Sandbox};

const ANY_PORT: &str = "--listen /ip4/127.0.0.1/tcp/0";
const TITLES: &str = "?(T) :- dc:title(_, T) order by T .";

impl Sandbox {
    fn id_of(&self, name: &str) -> String {
        self.run(&format!("id --state {name}")).output().trim().to_owned()
    }

    /// Starts a peer called `name`, with `config` as its `peer.toml`.
    fn serve(&self, name: &str, config: &str, arguments: &str) -> Qel {
        self.write(format!("{name}.toml"), config);
        let arguments =
            format!("serve --name {name} --state {name} --config {name}.toml {arguments}");
        Qel::start(self.command(&arguments).env_remove("QEL_LOG")).unwrap()
    }

    /// A hub that answers at once, because these tests start its providers before they ask.
    fn hub(&self, name: &str, hubs: &[&Qel]) -> Qel {
        self.serve(name, "network.settle = '0s'", &format!("--hub {ANY_PORT} {}", joining(hubs)))
    }

    /// A provider of `turtle`. It does not listen.
    fn provider(&self, name: &str, turtle: &str, hubs: &[&Qel]) -> Qel {
        self.provider_with("", name, turtle, hubs)
    }

    fn provider_with(&self, config: &str, name: &str, turtle: &str, hubs: &[&Qel]) -> Qel {
        let prefix = "@prefix dc: <http://purl.org/dc/elements/1.1/> .";
        self.write(format!("{name}.ttl"), format!("{prefix}\n{turtle}"));
        self.serve(name, config, &format!("--data {name}.ttl {}", joining(hubs)))
    }

    fn ask(&self, hubs: &[&Qel], query: &str) -> Run {
        self.run_with_input(&format!("query - {}", joining(hubs)), query)
    }
}

fn joining(hubs: &[&Qel]) -> String {
    hubs.iter().map(|hub| format!(" --join {}", hub.address())).collect()
}

/// The answer to [`TITLES`].
fn titles(titles: &[&str]) -> String {
    titles.iter().fold("?T\n".to_owned(), |all, title| format!("{all}\"{title}\"\n"))
}

/// The status and the body that `peer` gives for `path`.
fn get(peer: &Qel, path: &str) -> (u16, String) {
    let client = reqwest::blocking::Client::builder().no_proxy().tls_built_in_root_certs(false);
    let response =
        client.build().unwrap().get(peer.announced("http").to_owned() + path).send().unwrap();
    (response.status().as_u16(), response.text().unwrap())
}

fn get_json(peer: &Qel, path: &str) -> (u16, serde_json::Value) {
    let (status, body) = get(peer, path);
    (status, serde_json::from_str(&body).unwrap())
}

/// An integer as TSV writes it.
fn integer(value: u32) -> String {
    format!("\"{value}\"^^<http://www.w3.org/2001/XMLSchema#integer>")
}

/// A peer logs each query before it sends the end of the answer.
fn queries_logged(peer: &Qel) -> usize {
    peer.log().matches(" query ").count()
}

/// Deals `data` out to three stores. Blank nodes stay in one, and some other statements go to two.
fn scatter(data: &[Quad]) -> [Vec<Quad>; 3] {
    let mut parts = [const { Vec::new() }; 3];
    for (index, quad) in data.iter().enumerate() {
        let has_blank = quad.subject.is_blank_node() || quad.object.is_blank_node();
        parts[if has_blank { 0 } else { index % 3 }].push(quad.clone());
        if !has_blank && index % 5 == 0 {
            parts[(index + 1) % 3].push(quad.clone());
        }
    }
    parts
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < deadline, "never: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}
