//! The SPARQL protocol: requests, and what their status lines and headers mean.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use qel_backend::{Context, Error, ErrorKind, Result};
use reqwest::header::{ACCEPT, CONTENT_TYPE, LOCATION, RETRY_AFTER};
use reqwest::{Response, StatusCode, redirect};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use url::{Host, Origin, Url};

use crate::options::{Credentials, Settings};

const USER_AGENT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"), " (federated query client)");

/// The header by which a qel server notices a query that it has sent itself.
const VIA: &str = "qel-via";

/// The only result format that shows where it ends and keeps every character.
const RESULTS: &str = "application/sparql-results+json, application/json;q=0.5";

/// How often a busy server is asked, and the longest that it may make a request wait.
const TRIES: u32 = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// How much of a reply is read at once. The rows start well within it.
const START: usize = 32 << 10;

/// The header in which Virtuoso says that an answer has as many rows as it allows.
pub(crate) const ROW_LIMIT: &str = "x-sparql-maxrows";

pub(crate) struct Client {
    http: reqwest::Client,
    pub(crate) settings: Settings,
    /// The most solutions in one reply so far. The server has no row limit below it.
    pub(crate) longest_reply: AtomicU64,
    slots: Arc<Semaphore>,
}

/// A response of whose body only the start has been read.
pub(crate) struct Reply {
    pub(crate) response: Response,
    pub(crate) start: Vec<u8>,
    /// Its place among the host's connections.
    pub(crate) slot: OwnedSemaphorePermit,
}

impl Client {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        let urls = [Some(&settings.query_url), settings.update_url.as_ref()];
        let mut builder = reqwest::Client::builder()
            .user_agent(USER_AGENT)
            .connect_timeout(Duration::from_secs(15))
            .tcp_keepalive(Duration::from_secs(30))
            // Following a redirect would turn the POST into a GET without its query.
            .redirect(redirect::Policy::none())
            // Reading the system's certificates takes longer than a small query.
            .tls_built_in_root_certs(urls.iter().flatten().any(|url| url.scheme() == "https"));
        if is_loopback(&settings.query_url) {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| Error::caused_by(ErrorKind::Config, &error))?;
        let slots = slots_of(&settings.query_url, settings.connections);
        Ok(Self { http, settings, longest_reply: AtomicU64::new(0), slots })
    }

    /// Sends a query. It is a POST, because a long URL is refused.
    pub(crate) async fn query(&self, text: &str, context: &Context) -> Result<Reply> {
        let graphs = self.settings.graphs.iter().map(|graph| ("default-graph-uri", graph.as_str()));
        let form: Vec<_> = [("query", text)].into_iter().chain(graphs).collect();
        let mut reply = context.run(self.post(&self.settings.query_url, &form, context)).await?;
        check_results(&reply.response)?;
        while reply.start.len() < START
            && let Some(chunk) = next_chunk(&mut reply.response, context).await?
        {
            reply.start.extend_from_slice(&chunk);
        }
        Ok(reply)
    }

    /// Sends an update. A server may send its status before it has finished, so the end is awaited.
    pub(crate) async fn update(&self, url: &Url, text: &str, context: &Context) -> Result<()> {
        let mut reply = context.run(self.post(url, &[("update", text)], context)).await?;
        check_finished(&reply.response)?;
        while next_chunk(&mut reply.response, context).await?.is_some() {}
        Ok(())
    }

    async fn post(&self, url: &Url, form: &[(&str, &str)], context: &Context) -> Result<Reply> {
        // Kept while waiting, so that a busy host is not sent other requests instead.
        let slot = Arc::clone(&self.slots).acquire_owned().await;
        let slot = slot.map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        let mut tries = 1;
        loop {
            let request = self.http.post(url.clone()).header(ACCEPT, RESULTS).form(form);
            let request = match context.via() {
                [] => request,
                via => {
                    request.header(VIA, Vec::from_iter(via.iter().map(u32::to_string)).join(","))
                }
            };
            let request = match &self.settings.credentials {
                Credentials::None => request,
                Credentials::Basic { user, password } => {
                    request.basic_auth(user, password.as_ref())
                }
                Credentials::Bearer(token) => request.bearer_auth(token),
            };
            let response = request.send().await.map_err(|error| {
                Error::caused_by(ErrorKind::Unavailable, &error.without_url())
                    .retry_after(Duration::ZERO)
            })?;
            if response.status().is_success() {
                return Ok(Reply { response, start: Vec::new(), slot });
            }
            let patience = context.remaining().unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT);
            match wait_before_retry(&response, tries) {
                Some(wait) if tries < TRIES && wait < patience => tokio::time::sleep(wait).await,
                _ => return Err(refusal(response).await),
            }
            tries += 1;
        }
    }
}

/// The next part of a body, or `None` at its end.
pub(crate) async fn next_chunk(
    response: &mut Response,
    context: &Context,
) -> Result<Option<Bytes>> {
    let broke_off = |error: reqwest::Error| {
        Error::caused_by(ErrorKind::Truncated, &error.without_url()).context("the answer broke off")
    };
    let chunk = context.run(async { response.chunk().await.map_err(broke_off) }).await?;
    context.add_received(chunk.as_ref().map_or(0, Bytes::len));
    Ok(chunk)
}

pub(crate) fn header(response: &Response, name: impl AsRef<str>) -> Option<&str> {
    response.headers().get(name.as_ref())?.to_str().ok()
}

/// The connections that all sources on one host share. The first to open sets their number.
fn slots_of(url: &Url, connections: usize) -> Arc<Semaphore> {
    static HOSTS: LazyLock<Mutex<HashMap<Origin, Weak<Semaphore>>>> = LazyLock::new(Mutex::default);
    let mut hosts = HOSTS.lock().unwrap_or_else(PoisonError::into_inner);
    hosts.retain(|_, slots| slots.strong_count() > 0);
    let known = hosts.entry(url.origin()).or_default();
    let slots = known.upgrade().unwrap_or_else(|| Arc::new(Semaphore::new(connections)));
    *known = Arc::downgrade(&slots);
    slots
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// Refuses a successful response to a request that the server gave up.
fn check_finished(response: &Response) -> Result<()> {
    // Newer versions of Virtuoso can send 206 for their row limit too.
    let is_partial =
        response.status() == StatusCode::PARTIAL_CONTENT && header(response, ROW_LIMIT).is_none();
    if is_partial
        || header(response, "x-sql-state") == Some("S1TAT")
        || header(response, "x-sparql-anytime").is_some()
    {
        let message = "the endpoint ran out of time, and did only part of the work";
        return Err(Error::new(ErrorKind::Truncated, message));
    }
    Ok(())
}

/// Refuses a successful response that is known to be partial, or is no result at all.
fn check_results(response: &Response) -> Result<()> {
    check_finished(response)?;
    match header(response, CONTENT_TYPE) {
        Some(other) if !other.contains("json") => Err(Error::new(
            ErrorKind::Data,
            format!(
                "the reply is {other}, not SPARQL results in JSON: is this the endpoint's URL?"
            ),
        )),
        _ => Ok(()),
    }
}

/// How long a busy server wants to be left alone. `None` if it is not busy but refuses.
fn wait_before_retry(response: &Response, tries: u32) -> Option<Duration> {
    let asked = header(response, RETRY_AFTER).and_then(|text| {
        let until_date =
            || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
        text.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
    });
    [StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE]
        .contains(&response.status())
        .then(|| asked.unwrap_or(Duration::from_millis(125) * 2_u32.pow(tries)))
}

async fn refusal(mut response: Response) -> Error {
    let status = response.status();
    let kind = match status.as_u16() {
        401 | 403 => ErrorKind::Denied,
        413 | 414 => ErrorKind::Limit,
        404 | 429 | 502..=504 => ErrorKind::Unavailable,
        _ => ErrorKind::Failed,
    };
    let detail = match (header(&response, LOCATION), header(&response, RETRY_AFTER)) {
        (Some(moved), _) => format!("it has moved to {}", qel_backend::redact(moved)),
        (_, Some(wait)) => format!("it asks to be left alone (Retry-After: {wait})"),
        _ => first_line(&response.chunk().await.ok().flatten().unwrap_or_default()),
    };
    let separator = if detail.is_empty() { "" } else { ": " };
    let error = Error::new(kind, format!("the endpoint answered {status}{separator}{detail}"));
    // A proxy has lost one of its servers, and may have others.
    if status == StatusCode::BAD_GATEWAY { error.retry_after(Duration::ZERO) } else { error }
}

/// The start of a server's message, unless that is a web page. It may be in RFC 9457's JSON.
fn first_line(body: &[u8]) -> String {
    let (text, problem) = (String::from_utf8_lossy(body), serde_json::from_slice(body));
    let problem: serde_json::Value = problem.unwrap_or_default();
    let text = problem["detail"].as_str().unwrap_or(&text);
    let line = text.trim_start().lines().next().filter(|line| !line.starts_with('<'));
    line.unwrap_or_default().chars().filter(|c| !c.is_control()).take(600).collect()
}
