//! Answers that stream, fail, lack a source or lose their client.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use qel_peer::Limits;
use qel_peer::backend::{Backend, Error, ErrorKind, Result, RowStream, Translation, async_trait};
use qel_peer::model::{Capabilities, EncodedTerm, Query, RowBatch};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

/// A source whose one answer the test sends batch by batch.
struct Scripted(Mutex<Option<UnboundedReceiver<Result<RowBatch>>>>);

#[async_trait]
impl Backend for Scripted {
    fn capabilities(&self) -> Capabilities {
        Capabilities::all()
    }

    fn translate(&self, _: &Query) -> Result<Translation> {
        Ok(Translation::new("none", ""))
    }

    async fn execute(&self, _: &Query, _: &Context) -> Result<RowStream> {
        Ok(self.0.lock().unwrap().take().ok_or_else(broken)?.boxed())
    }
}

type RowSender = UnboundedSender<Result<RowBatch>>;

async fn scripted_site(limits: &str) -> (Site, RowSender) {
    let (sender, batches) = unbounded();
    let limits: Limits = toml::from_str(limits).unwrap();
    let builder = Peer::builder().backend("puppet", Arc::new(Scripted(Mutex::new(Some(batches)))));
    (Site::of(builder.limits(limits), &http::Config::default()).await, sender)
}

fn send_row(sender: &RowSender, term: &str) {
    let mut row = RowBatch::new(1);
    row.push([EncodedTerm::new(term)]);
    sender.unbounded_send(Ok(row)).unwrap();
}

fn broken() -> Error {
    Error::new(ErrorKind::Truncated, "the cable is out")
}

async fn until_metric(site: &Site, line: &str) {
    let appears = async {
        while !text(200, site.get("/metrics", &[])).await.contains(line) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), appears).await.expect(line);
}

/// Starts an answer, and reads until its first row has come.
async fn first_row(site: &Site, sender: &RowSender, format: &str) -> Response {
    send_row(sender, "\"first\"");
    let request = site.get("/query", &[("query", TITLES), ("format", format)]);
    let mut response = expect(200, request).await;
    while !String::from_utf8_lossy(&response.chunk().await.unwrap().unwrap()).contains("first") {}
    response
}

#[tokio::test]
async fn rows_arrive_before_the_answer_has_ended() {
    let (site, sender) = scripted_site("").await;
    let response = first_row(&site, &sender, "tsv").await;
    send_row(&sender, "\"last\"");
    drop(sender);
    assert_eq!(response.text().await.unwrap(), "\"last\"\n");
}

#[tokio::test]
async fn a_failure_before_the_first_row_is_a_status() {
    let (site, sender) = scripted_site("").await;
    sender.unbounded_send(Err(broken())).unwrap();
    let problem = text(502, site.get("/query", &[("query", TITLES)])).await;
    assert!(problem.contains("puppet") && problem.contains("the cable is out"), "{problem}");
}

#[tokio::test]
async fn a_later_failure_spoils_both_the_document_and_the_transfer() {
    let (site, sender) = scripted_site("").await;
    let mut response = first_row(&site, &sender, "csv").await;
    sender.unbounded_send(Err(broken())).unwrap();
    assert!(response.chunk().await.unwrap().unwrap().starts_with(b"\"INCOMPLETE ANSWER"));
    assert!(response.text().await.is_err());
    until_metric(&site, "{outcome=\"failed\"} 1").await;
}

#[tokio::test]
async fn events_end_with_the_cause_of_a_later_failure() {
    let (site, sender) = scripted_site("rows = 1").await;
    let response = first_row(&site, &sender, "ndjson").await;
    send_row(&sender, "\"one too many\"");
    let last: Value = response.text().await.unwrap().parse().unwrap();
    assert!(last["error"]["detail"].as_str().unwrap().contains("`rows` is 1 "), "{last}");
}

#[tokio::test]
async fn an_old_client_gets_no_byte_until_the_ending_is_known() {
    let (site, sender) = scripted_site("").await;
    send_row(&sender, &format!("\"{}\"", "long ".repeat(100_000)));
    sender.unbounded_send(Err(broken())).unwrap();
    let mut socket = TcpStream::connect(site.server.address()).await.unwrap();
    socket.write_all(b"GET /query?query=%3F(T):-dc:title(_,T). HTTP/1.0\r\n\r\n").await.unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.0 502"), "{reply:.100}");
}

#[tokio::test]
async fn a_client_that_leaves_cancels_its_query_before_or_after_the_first_row() {
    for has_row in [false, true] {
        let (site, sender) = scripted_site("").await;
        if has_row {
            drop(first_row(&site, &sender, "json").await);
        } else {
            tokio::select! {
                _ = site.get("/query", &[("query", TITLES)]).send() => panic!("there is no row"),
                () = until_metric(&site, "queries_running 1") => {}
            }
        }
        until_metric(&site, "{outcome=\"cancelled\"} 1").await;
    }
}

#[tokio::test]
async fn a_client_that_stops_reading_loses_its_connection() {
    let (site, sender) = scripted_site("time = '2s'").await;
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    let idle = tasks();
    // More than the sockets hold.
    send_row(&sender, &format!("\"{}\"", "x".repeat(16 << 20)));
    let mut socket = TcpStream::connect(site.server.address()).await.unwrap();
    let request = b"GET /query?format=tsv&query=%3F(T):-dc:title(_,T). HTTP/1.1\r\n\
                    Connection: close\r\n\r\n";
    socket.write_all(request).await.unwrap();
    socket.read_exact(&mut [0]).await.unwrap();
    let closing = async {
        while tasks() > idle {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), closing).await.unwrap();
}

#[tokio::test]
async fn a_server_that_stops_ends_its_answers_and_waits_for_no_idle_client() {
    let (site, sender) = scripted_site("").await;
    let mut idle = TcpStream::connect(site.server.address()).await.unwrap();
    let response = first_row(&site, &sender, "tsv").await;
    let stopping = tokio::spawn(site.server.stop());
    assert_eq!(idle.read(&mut [0]).await.unwrap(), 0);
    send_row(&sender, "\"last\"");
    drop(sender);
    assert_eq!(response.text().await.unwrap(), "\"last\"\n");
    stopping.await.unwrap();
}

#[tokio::test]
async fn the_limits_of_remote_peers_hold() {
    let (site, _sender) = scripted_site("time = '100ms'").await;
    let problem = text(504, site.get("/query", &[("query", TITLES)])).await;
    assert!(problem.contains("the limit `time` is 100ms"), "{problem}");

    let (site, _sender) = scripted_site("rate = 1").await;
    let checks = (0..20).map(|_| site.get("/check", &[("query", TITLES)]).send());
    let replies = futures::future::try_join_all(checks).await.unwrap();
    let refusal = replies.iter().find(|reply| reply.status() == 429).unwrap();
    assert!(refusal.headers().contains_key("retry-after"));
}

#[tokio::test]
async fn a_partial_answer_is_given_only_on_request_and_says_so() {
    let builder = Peer::builder().backend("puppet", Arc::new(Scripted(Mutex::default())));
    let site = Site::start(builder, &http::Config::default()).await;
    expect(502, site.get("/query", &[("query", TITLES)])).await;

    let partial =
        |format| site.get("/query", &[("query", TITLES), ("partial", "true"), ("format", format)]);
    let response = expect(200, partial("tsv")).await;
    assert!(response.headers()["qel-partial"].to_str().unwrap().contains("`puppet`"));
    assert_eq!(response.text().await.unwrap().lines().count(), 3);
    let last: Value = text(200, partial("ndjson")).await.lines().last().unwrap().parse().unwrap();
    assert_eq!(last["end"]["complete"], false);
    assert_eq!(last["end"]["notices"][0]["partial"]["source"], "puppet");
}

#[tokio::test]
async fn a_notice_stays_inside_its_header() {
    let name = "a\r\nset-cookie: é%";
    let builder = Peer::builder().backend(name, Arc::new(Scripted(Mutex::default())));
    let site = Site::start(builder, &http::Config::default()).await;
    let response = expect(200, site.get("/query", &[("query", TITLES), ("partial", "true")])).await;
    let notice = response.headers()["qel-partial"].to_str().unwrap();
    assert!(notice.contains("`a%0D%0Aset-cookie: %C3%A9%25`"), "{notice}");
}
