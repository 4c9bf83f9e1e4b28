//! The HTTP server, as its clients meet it.

mod command;
mod endings;
mod guard;
mod protocol;

use qel_peer::{Context, Peer, PeerBuilder, http};
use reqwest::{Client, RequestBuilder, Response};
use serde_json::Value;
use tokio::net::TcpListener;

use crate::support::Sandbox;

const LIBRARY: &str = r#"
    @prefix dc: <http://purl.org/dc/elements/1.1/> .
    <urn:graph:old> { <urn:book:1> dc:title "Prolog"@en ; dc:date 1981 . }
    <urn:graph:new> { <urn:book:2> dc:title "Größe + 100%" . }
"#;
const TITLES: &str = "?(T) :- dc:title(_, T) .";
const TSV: &str = "text/tab-separated-values";

/// A server in this process, and a client for it.
struct Site {
    server: http::Server,
    client: Client,
    _files: Option<Sandbox>,
}

impl Site {
    async fn library() -> Self {
        Self::start(Peer::builder(), &http::Config::default()).await
    }

    /// Serves [`LIBRARY`] beside the sources that `builder` has.
    async fn start(builder: PeerBuilder, config: &http::Config) -> Self {
        let sandbox = Sandbox::new();
        let file = sandbox.write("library.trig", LIBRARY).path("library.trig");
        Self { _files: Some(sandbox), ..Self::of(builder.data(file), config).await }
    }

    async fn of(builder: PeerBuilder, config: &http::Config) -> Self {
        let peer = builder.open(&Context::default()).await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = http::Server::start(listener, peer, config).unwrap();
        Self { server, client: client(), _files: None }
    }

    fn get(&self, path: &str, parameters: &[(&str, &str)]) -> RequestBuilder {
        self.client.get(self.url(path)).query(parameters)
    }

    fn post(&self, path: &str, media_type: &str, body: impl Into<reqwest::Body>) -> RequestBuilder {
        self.client.post(self.url(path)).header("content-type", media_type).body(body)
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.server.address())
    }
}

fn client() -> Client {
    Client::builder().no_proxy().tls_built_in_root_certs(false).build().unwrap()
}

/// Sends a request, and asserts its status.
async fn expect(status: u16, request: RequestBuilder) -> Response {
    let response = request.send().await.unwrap();
    assert!(response.status() == status, "not {status}: {:?}", response.text().await);
    response
}

async fn text(status: u16, request: RequestBuilder) -> String {
    expect(status, request).await.text().await.unwrap()
}

async fn json(status: u16, request: RequestBuilder) -> Value {
    serde_json::from_str(&text(status, request).await).unwrap()
}

/// The rows of an answer in TSV, sorted.
async fn rows(request: RequestBuilder) -> Vec<String> {
    let body = text(200, request.header("accept", TSV)).await;
    let mut rows: Vec<_> = body.lines().skip(1).map(str::to_owned).collect();
    rows.sort();
    rows
}
