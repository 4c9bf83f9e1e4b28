//! The addresses in a page's commands, and the servers on loopback that stand in for them.

use std::any::Any;

use qel_test_servers::{MariaDb, OaiRepo, Oxigraph, Postgres, Qel};

use crate::harvest::THESES;
use crate::support::repository;

const HUB: &str = "/ip4/127.0.0.1/tcp/7400";
const ANY_PORT: &str = "/ip4/127.0.0.1/tcp/0";
const HTTP: &str = "localhost:7480";

/// A word with one of these leads to a server.
const SIGNS: [&str; 11] = [
    "+http",
    "postgres:",
    "postgresql:",
    "mysql:",
    "mariadb:",
    "basex:",
    "telos:",
    "/dns",
    "/ip4/",
    "/ip6/",
    "localhost",
];

/// Starts a server, and gives its URL. It gives none if the server is not installed.
type Start = fn() -> Option<(String, Box<dyn Any>)>;

const STORES: [(&str, Start); 8] = [
    ("/dns/north.example/tcp/7400", place_for_a_hub),
    ("/dns/south.example/tcp/7400", place_for_a_hub),
    ("mysql://reader@db.example/moodle", moodle),
    ("oai+https://repository.example/oai", repository_of_theses),
    ("postgres://db.example/library", || database("")),
    ("postgres://db.example/old", || {
        database("CREATE SCHEMA rdf; CREATE TABLE rdf.triples (s text, p text, o text)")
    }),
    ("sparql+http://localhost:7878/query", endpoint),
    ("sparql+https://catalogue.example/sparql", endpoint),
];

#[derive(Default)]
pub(super) struct Addresses {
    /// What the page writes, and what is run in its place.
    replacements: Vec<(&'static str, String)>,
    servers: Vec<Box<dyn Any>>,
}

impl Addresses {
    /// Starts the stores that `commands` name. It gives nothing if one is not installed.
    pub(super) fn of(commands: &str) -> Option<Self> {
        let mut addresses = Self::default();
        for (written, start) in STORES.into_iter().filter(|(url, _)| commands.contains(url)) {
            let (url, server) = start()?;
            addresses.replacements.push((written, url));
            addresses.servers.push(server);
        }
        Some(addresses)
    }

    /// `text` with the servers of this test, and with free ports if it is a `qel serve` command.
    ///
    /// # Errors
    /// When it would reach any other address.
    pub(super) fn confine(&self, text: &str) -> Result<String, String> {
        let mut text = text.trim_end().replace("--http 7480", "--http 0");
        text = text.replace(&format!("--listen {HUB}"), &format!("--listen {ANY_PORT}"));
        let is_told =
            ["--listen", "--http", "--join", "--invitation"].iter().any(|flag| text.contains(flag));
        if text.starts_with("qel serve")
            && !text.contains("--listen")
            && (text.contains("--hub") || !is_told)
        {
            text = text.replacen("qel serve", &format!("qel serve --listen {ANY_PORT}"), 1);
        }
        for (written, real) in &self.replacements {
            text = text.replace(written, real);
        }

        let is_address = |word: &&str| {
            SIGNS.iter().any(|sign| word.contains(sign))
                || (text.contains("curl") && word.starts_with("http"))
        };
        let is_own = |word: &str| {
            word == ANY_PORT || self.replacements.iter().any(|(_, real)| word.contains(real))
        };
        let words = text.split(|c: char| c.is_whitespace() || "'\"".contains(c));
        match words.filter(is_address).find(|word| !is_own(word)) {
            Some(word) => Err(format!("no server of this test stands in for `{word}`")),
            None => Ok(text),
        }
    }

    /// Sends the page's later commands to `peer`, which `command` has started on free ports.
    pub(super) fn add(&mut self, command: &str, peer: Qel) {
        if command.contains("--http") {
            let url = peer.announced("http").trim_start_matches("http://").trim_end_matches('/');
            self.replacements.insert(0, (HTTP, url.to_owned()));
        }
        if command.contains("--listen") {
            let address = peer.address().split("/p2p/").next().unwrap_or_default();
            self.replacements.insert(0, (HUB, address.to_owned()));
        }
        self.servers.push(Box::new(peer));
    }
}

fn place_for_a_hub() -> Option<(String, Box<dyn Any>)> {
    Some((format!("/ip4/127.0.0.1/tcp/{}", qel_test_servers::free_port().unwrap()), Box::new(())))
}

fn repository_of_theses() -> Option<(String, Box<dyn Any>)> {
    let server = OaiRepo::holding(THESES)?;
    Some((server.url(), Box::new(server)))
}

fn endpoint() -> Option<(String, Box<dyn Any>)> {
    let server = Oxigraph::holding(&repository().join("examples/data/books.rdf"))?;
    Some((format!("sparql+{}", server.query_url()), Box::new(server)))
}

fn moodle() -> Option<(String, Box<dyn Any>)> {
    let server = MariaDb::shared()?;
    let url = server.fresh_database();
    server.sql(&url, "CREATE TABLE mdl_course (id BIGINT PRIMARY KEY, fullname VARCHAR(254))");
    Some((url, Box::new(())))
}

fn database(tables: &str) -> Option<(String, Box<dyn Any>)> {
    let server = Postgres::shared()?;
    let url = server.fresh_database();
    server.sql(&url, tables);
    Some((url, Box::new(())))
}

#[test]
fn a_command_that_would_leave_the_test_is_refused() {
    for command in [
        "qel query q.qel --source sparql+https://data.example/sparql",
        "qel peers --join /ip4/127.0.0.1/tcp/7400",
        "curl https://data.example/",
    ] {
        assert!(Addresses::default().confine(command).is_err(), "{command}");
    }
}
