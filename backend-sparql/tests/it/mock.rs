//! An HTTP server that says exactly what a test tells it to.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use qel_backend::{Context, SourceConfig};
use qel_backend_sparql::Endpoint;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    /// How many came before it.
    pub(crate) number: usize,
    /// The request line and the headers, whose names are in lower case.
    pub(crate) head: String,
    /// The form's fields, decoded, a line each.
    pub(crate) form: String,
}

pub(crate) enum Reply {
    /// Sends these bytes and closes.
    Close(String),
    /// Sends these bytes and waits for the client to leave.
    Hang(String),
}

#[derive(Default)]
pub(crate) struct Log {
    pub(crate) requests: Vec<Request>,
    /// How many clients have left a hanging reply.
    pub(crate) left: usize,
}

pub(crate) struct Mock {
    pub(crate) address: String,
    log: watch::Receiver<Log>,
}

impl Mock {
    pub(crate) async fn start(reply: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port is free");
        let address = listener.local_addr().expect("it is bound").to_string();
        let (log, receiver) = watch::channel(Log::default());
        let shared = Arc::new((reply, log, AtomicUsize::new(0)));
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let shared = Arc::clone(&shared);
                tokio::spawn(async move {
                    let (reply, log, count) = &*shared;
                    let mut socket = BufReader::new(socket);
                    let request = read(&mut socket, count.fetch_add(1, Ordering::Relaxed)).await?;
                    let reply = reply(&request);
                    log.send_modify(|log| log.requests.push(request));
                    let (Reply::Close(bytes) | Reply::Hang(bytes)) = &reply;
                    socket.write_all(bytes.as_bytes()).await?;
                    if matches!(reply, Reply::Hang(_)) {
                        socket.read_u8().await.ok();
                        log.send_modify(|log| log.left += 1);
                    }
                    io::Result::Ok(())
                });
            }
        });
        Self { address, log: receiver }
    }

    /// A source whose dialect is given, so that opening it sends nothing.
    pub(crate) fn source(&self) -> SourceConfig {
        SourceConfig::new(format!("sparql+http://{}/sparql", self.address))
            .with_option("dialect", "standard")
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.log.borrow().requests.clone()
    }

    pub(crate) async fn wait_for(&self, condition: impl Fn(&Log) -> bool) {
        let (mut log, limit) = (self.log.clone(), std::time::Duration::from_secs(60));
        let waited = tokio::time::timeout(limit, log.wait_for(condition)).await;
        assert!(waited.is_ok(), "the mock waited in vain");
    }
}

pub(crate) async fn open(source: &SourceConfig) -> Endpoint {
    Endpoint::open(source, &Context::default()).await.expect("the source opens")
}

/// A response without a length, so that only its content can show that it was cut.
pub(crate) fn response(status: u16, headers: &[&str], body: &str) -> String {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    format!("HTTP/1.1 {status} X\r\nConnection: close\r\n{headers}\r\n{body}")
}

/// Results that bind `variable` to each of `values`, which are of the type `kind`.
pub(crate) fn results(variable: &str, kind: &str, values: &[impl AsRef<str>]) -> String {
    let solution = |value: &str| serde_json::json!({ variable: { "type": kind, "value": value } });
    let solutions: Vec<_> = values.iter().map(|value| solution(value.as_ref())).collect();
    serde_json::json!({ "head": { "vars": [variable] }, "results": { "bindings": solutions } })
        .to_string()
}

async fn read(socket: &mut BufReader<TcpStream>, number: usize) -> io::Result<Request> {
    let mut head = String::new();
    while socket.read_line(&mut head).await? > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or_default()];
    socket.read_exact(&mut body).await?;
    let fields = url::form_urlencoded::parse(&body).map(|(key, value)| format!("{key}={value}\n"));
    Ok(Request { number, head, form: fields.collect() })
}
