//! One query across files and real stores, some of them faulty.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use qel_conformance::{cases, library, ntriples};
use qel_test_servers::{Oxigraph, Postgres};

use crate::cases::check;
use crate::support::Sandbox;

#[test]
fn the_cases_hold_over_a_file_sqlite_postgres_and_oxigraph_together() {
    let Some(postgres) = Postgres::shared() else { return };
    // PostgreSQL holds the blank nodes for half the cases, and Oxigraph for the rest.
    for (turn, cases) in cases().chunks(cases().len().div_ceil(2)).enumerate() {
        let sandbox = Sandbox::new();
        let mut shares = vec![Vec::new(); 4];
        for (index, quad) in library().into_iter().enumerate() {
            if quad.subject.is_blank_node() || quad.object.is_blank_node() {
                shares[2 + turn].push(quad);
                continue;
            }
            // Oxigraph respells typed literals, so it gets none.
            let is_typed = quad.object.to_string().contains("\"^^");
            shares[index % 3].extend((index % 5 == 0).then(|| quad.clone()));
            shares[(index + 1) % if is_typed { 3 } else { 4 }].push(quad);
        }
        for (index, share) in shares.iter().enumerate() {
            sandbox.write(format!("{index}.nt"), ntriples(share));
        }
        let Some(oxigraph) = Oxigraph::holding(&sandbox.path("3.nt")) else { return };
        let (database, endpoint) = (postgres.fresh_database(), oxigraph.query_url());
        sandbox.run("load --source sqlite:1.db 1.nt").output();
        sandbox.run(&format!("load --source {database} 2.nt")).output();
        let sources = format!(
            "--data 0.nt --source sqlite:1.db --source {database} --source sparql+{endpoint}"
        );
        cases.iter().for_each(|case| check(&sandbox, case, &sources));
    }
}

#[test]
fn a_faulty_endpoint_never_gives_a_wrong_answer_or_outlives_the_deadline() {
    let check = |fault: Fault, summary_is_cached: bool| {
        let Some(Setting { sandbox, proxy, query }) = Setting::new() else { return };
        if summary_is_cached {
            assert_eq!(sandbox.run(&query).output(), RIGHT);
        }
        proxy.set(fault);
        let started = Instant::now();
        let run = sandbox.run(&format!("{query} --timeout 3s"));
        // The margin is for starting a process on a loaded machine.
        assert!(started.elapsed() < Duration::from_secs(15), "{fault:?}");
        assert_eq!(run.ends(1, &[&proxy.address]).stdout.lines().nth(1), None, "{fault:?}");

        let run = sandbox.run(&format!("{query} --timeout 6s --allow-partial"));
        let run = run.ends(3, &["partial answer", &proxy.address, "wrong"]);
        assert!(run.stdout.contains("\"Ann\""), "{fault:?}: {run:?}");
    };
    std::thread::scope(|scope| {
        for fault in [Fault::Down, Fault::Hangs, Fault::CutShort, Fault::Truncates, Fault::Busy] {
            scope.spawn(move || [false, true].map(|is_cached| check(fault, is_cached)));
        }
    });
}

#[test]
fn a_moment_of_overload_costs_no_row() {
    let Some(Setting { sandbox, proxy, query }) = Setting::new() else { return };
    for _ in ["making the summary", "with the summary"] {
        proxy.set(Fault::BusyOnce);
        assert_eq!(sandbox.run(&query).output(), RIGHT);
    }
}

#[test]
fn the_command_line_shows_sources_costs_and_the_age_of_summaries() {
    let Some(Setting { sandbox, proxy: _proxy, query }) = Setting::new() else { return };
    let traced = sandbox.run(&format!("{query} --provenance")).output();
    assert_eq!(traced, "?N\t?sources\n\"Ann\"\t\"names.ttl\"\n");
    let kept = query.replacen("query", "explain --summary-lifetime 1h", 1);
    assert!(!sandbox.run(&kept).output().contains(" old)"));
    assert!(sandbox.run(&kept).output().contains(" old)"));
    assert_eq!(sandbox.run(&format!("{query} --refresh")).stderr, "");
    assert_eq!(sandbox.run(&format!("{query} --mode each")).output().lines().count(), 5);
    let plan = sandbox.run(&query.replacen("query", "explain --analyze", 1)).output();
    for expected in ["as sparql", "names.ttl: 1 request, 4 rows, ", "Answer: 1 row in "] {
        assert!(plan.contains(expected), "{plan}");
    }
}

/// The one name that the endpoint does not ban.
const RIGHT: &str = "?N\n\"Ann\"\n";

/// A file of names, and an endpoint behind a proxy that bans most of them.
struct Setting {
    sandbox: Sandbox,
    proxy: Proxy,
    query: String,
}

impl Setting {
    fn new() -> Option<Self> {
        let sandbox = Sandbox::new();
        sandbox
            .write("names.ttl", r#"<x:a> <x:name> "Ann" . <x:b> <x:name> "Bo" . <x:c> <x:name> "Cy" . <x:d> <x:name> "Di" ."#)
            .write("bans.ttl", "<x:b> <x:banned> true . <x:c> <x:banned> true . <x:d> <x:banned> true .")
            .write("q.qel", "?(N) :- <x:name>(X, N), not <x:banned>(X, _) .");
        let proxy = Proxy::before(Oxigraph::holding(&sandbox.path("bans.ttl"))?);
        let query =
            format!("query q.qel --data names.ttl --source sparql+http://{}/query", proxy.address);
        Some(Self { sandbox, proxy, query })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    None,
    /// It closes each connection at once.
    Down,
    Hangs,
    /// The body stops halfway, and no length tells.
    CutShort,
    /// Like Virtuoso with a limit of one row, whatever part of the result is asked for.
    Truncates,
    Busy,
    BusyOnce,
}

/// Passes SPARQL requests on to a real server, with a fault.
pub(crate) struct Proxy {
    pub(crate) address: String,
    queries: Arc<Mutex<Vec<String>>>,
    fault: Arc<Mutex<Fault>>,
    _server: Oxigraph,
}

impl Proxy {
    pub(crate) fn before(server: Oxigraph) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let fault = Arc::new(Mutex::new(Fault::None));
        let queries = Arc::<Mutex<Vec<_>>>::default();
        let (current, url, log) = (fault.clone(), server.query_url(), queries.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (mut current, url) = (current.lock().unwrap(), url.clone());
                let fault = *current;
                if fault == Fault::BusyOnce {
                    *current = Fault::None;
                }
                let log = log.clone();
                std::thread::spawn(move || relay(client, &url, fault, &log));
            }
        });
        Self { address, queries, fault, _server: server }
    }

    /// The queries that have arrived since the last call.
    pub(crate) fn take_queries(&self) -> Vec<String> {
        std::mem::take(&mut self.queries.lock().unwrap())
    }

    fn set(&self, fault: Fault) {
        *self.fault.lock().unwrap() = fault;
    }
}

fn relay(mut client: TcpStream, url: &str, fault: Fault, log: &Mutex<Vec<String>>) -> Option<()> {
    let mut reader = BufReader::new(&client);
    let head: Vec<_> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |name: &str| {
        head.iter().find_map(|line| Some(line.to_lowercase().strip_prefix(name)?.trim().to_owned()))
    };
    let mut body = vec![0; header("content-length:")?.parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    let form = reqwest::Url::parse(&format!("x:?{}", String::from_utf8_lossy(&body))).ok()?;
    log.lock().unwrap().extend(form.query_pairs().map(|(_, query)| query.into_owned()).take(1));
    let answer = || {
        let request = reqwest::blocking::Client::new().post(url).body(body.clone());
        let request =
            request.header("Content-Type", header("content-type:")?).header("Accept", JSON);
        serde_json::from_slice::<serde_json::Value>(&request.send().ok()?.bytes().ok()?).ok()
    };
    let (status, text) = match fault {
        Fault::Down => return None,
        Fault::Hangs => return reader.read_to_end(&mut Vec::new()).map(drop).ok(),
        Fault::Busy | Fault::BusyOnce => ("429 Too Many Requests\r\nRetry-After: 1", String::new()),
        Fault::None => ("200 OK", answer()?.to_string()),
        Fault::CutShort => {
            let text = answer()?.to_string();
            ("200 OK", text[..text.len() / 2].to_owned())
        }
        Fault::Truncates => {
            let mut answer = answer()?;
            answer["results"]["bindings"].as_array_mut()?.truncate(1);
            ("200 OK\r\nX-SPARQL-MaxRows: 1", answer.to_string())
        }
    };
    write!(client, "HTTP/1.1 {status}\r\nContent-Type: {JSON}\r\nConnection: close\r\n\r\n{text}")
        .ok()
}

const JSON: &str = "application/sparql-results+json";
