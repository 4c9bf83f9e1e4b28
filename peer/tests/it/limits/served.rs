//! One served peer, and everything that is past a limit.

use std::fs;
use std::time::{Duration, Instant};

use qel_peer::Limit;
use qel_test_servers::Qel;
use reqwest::blocking::Client;

use super::shapes::{LIMITS, RUNAWAY, UPDATES, WRITTEN, endless};
use super::*;

struct Served {
    qel: Qel,
    client: Client,
}

impl Served {
    fn start(sandbox: &Sandbox, mebibytes: usize, arguments: &str) -> Self {
        let mut command = sandbox.capped(mebibytes, &format!("serve --http 0 {arguments}"));
        let qel = Qel::start(command.env("KEY", "sesame")).unwrap();
        let client = Client::builder().no_proxy().tls_built_in_root_certs(false).timeout(None);
        Self { qel, client: client.build().unwrap() }
    }

    /// The body of the reply. It tells of a failure whether or not rows came before that.
    fn post(&self, path: &str, text: String) -> String {
        let request = self.client.post(format!("{}{path}", self.qel.announced("http")));
        let request = request.header("content-type", "text/plain").bearer_auth("sesame");
        let reply = request.header("accept", "application/x-ndjson").body(text).send();
        reply.and_then(|reply| reply.text()).unwrap_or_else(|error| format!("{error:?}"))
    }

    #[track_caller]
    fn answers_rightly(&self) {
        let answer = self.post("query?format=tsv", "?(B) :- <x:next>(<x:41>, B) .".to_owned());
        assert_eq!(answer, "?B\n<x:42>\n", "{}", self.qel.log());
    }

    /// Waits until no query that was refused is still at work.
    fn comes_to_rest(&self) {
        let is_running = |task: fs::DirEntry| {
            fs::read_to_string(task.path().join("stat")).is_ok_and(|stat| stat.contains(") R "))
        };
        let (tasks, started) = (format!("/proc/{}/task", self.qel.pid()), Instant::now());
        let mut calm_looks = 0;
        while calm_looks < 10 {
            assert!(started.elapsed() < Duration::from_secs(60), "a thread is still running");
            let is_busy = fs::read_dir(&tasks).unwrap().flatten().any(is_running);
            calm_looks = if is_busy { 0 } else { calm_looks + 1 };
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

#[test]
fn a_peer_refuses_everything_by_name_and_still_answers() {
    let sandbox = sandbox();
    sandbox.store_ring("link");
    let config =
        "http.write-token-env = 'KEY'\n[[source]]\nurl = 'sqlite:ring.db'\nwritable = true";
    sandbox.write("peer.toml", config);
    let arguments = format!("--data ring.nt --config peer.toml --limit {LIMITS},time=60s");
    let served = Served::start(&sandbox, CAP, &arguments);
    let routes =
        [("query", WRITTEN), ("plan", &WRITTEN[..8]), ("query", RUNAWAY), ("update", UPDATES)];
    let requests = routes.iter().flat_map(|(path, shapes)| shapes.iter().map(move |it| (path, it)));
    assert_none(requests.filter_map(|(path, shape)| {
        let reply =
            served.post(&format!("{path}?lang={}", shape.language), (shape.text)(shape.past));
        served.answers_rightly();
        let end = &reply[reply.len().saturating_sub(300)..];
        (!reply.contains(&named(shape.limit))).then(|| format!("/{path} {}\n{end}", shape.name()))
    }));
    served.comes_to_rest();
}

#[test]
fn work_stops_at_the_limits_on_time_and_rows() {
    let sandbox = sandbox();
    let served = Served::start(&sandbox, CAP, "--data ring.nt --limit time=500ms");
    for (language, text) in endless() {
        let reply = served.post(&format!("query?lang={language}"), text);
        assert!(reply.contains(&named(Limit::Time)), "{reply}");
        served.comes_to_rest();
    }
    let served = Served::start(&sandbox, CAP, "--data ring.nt --limit rows=100");
    let all = served.post("query", "?- <x:next>(A, B) .".to_owned());
    assert!(all.contains(r#""complete":true"#), "{all}");
    let more = served.post("query", "?- <x:next>(A, B), <x:next>(C, D) .".to_owned());
    assert!(more.contains(&named(Limit::Rows)), "{more}");
}

#[test]
fn runaway_queries_at_once_share_one_budget() {
    let sandbox = sandbox();
    // Each alone may take a third of the cap.
    let served = Served::start(&sandbox, 600, "--data ring.nt");
    let shape = RUNAWAY.iter().find(|shape| (shape.text)(1).contains("STR(RAND())")).unwrap();
    let wide = format!(
        "SELECT * {{ ?a <x:next> ?b . ?c <x:next> ?d . ?e <x:next> ?f \
        BIND(CONCAT('{}', STR(?a), STR(?c), STR(?e)) AS ?long) }} ORDER BY ?long",
        "a".repeat(20_000)
    );
    std::thread::scope(|scope| {
        for text in [wide, (shape.text)(shape.past)].iter().cycle().take(8).cloned() {
            scope.spawn(|| {
                let reply = served.post("query?lang=sparql", text);
                assert!(reply.contains(&named(Limit::Memory)), "{reply}\n{}", served.qel.log());
            });
        }
    });
    served.answers_rightly();
}
