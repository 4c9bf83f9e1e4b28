//! The SPARQL protocol: requests, and what their status lines and headers mean.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use bytes::Bytes;
use futures::{FutureExt, TryFutureExt};
use qel_backend::{Context, Error, ErrorKind, Result};
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{RequestBuilder, Response, StatusCode, redirect};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use url::{Host, Origin, Url};

use crate::options::{Credentials, Method, Settings};
use crate::refusal::Refusal;
use crate::select::Select;

/// The header by which a qel server notices a query that it has sent itself.
const VIA: &str = "qel-via";

/// The only result format that shows where it ends and keeps every character.
const RESULTS: &str = "application/sparql-results+json, application/json;q=0.5";

/// The waits for a busy server that does not say how long it needs.
const BUSY_RETRIES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(250)).with_max_times(3);
/// Without a deadline, a server that asks for a longer wait has failed.
const MAX_WAIT: Duration = Duration::from_secs(300);
/// Servers and proxies commonly refuse a URL beyond this many bytes.
const MAX_URL_BYTES: usize = 60_000;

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
    uses_get: AtomicBool,
    /// When the latest `Retry-After` ends. It binds every request, not only the one that got it.
    busy_until: Mutex<Option<Instant>>,
}

/// A response of whose body only the start has been read.
pub(crate) struct Reply {
    pub(crate) response: Response,
    pub(crate) start: Vec<u8>,
    /// Whether the start is the whole body.
    pub(crate) is_complete: bool,
    /// Its place among the host's connections.
    pub(crate) slot: OwnedSemaphorePermit,
}

impl Client {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        let urls = [Some(&settings.query_url), settings.update_url.as_ref()];
        let mut builder = reqwest::Client::builder()
            .user_agent(settings.user_agent.clone())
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
        let uses_get = (settings.method == Some(Method::Get)).into();
        Ok(Self {
            http,
            settings,
            longest_reply: AtomicU64::new(0),
            slots,
            uses_get,
            busy_until: Mutex::default(),
        })
    }

    /// Sends a query, and reads the start of its results.
    pub(crate) async fn query(&self, select: &Select, context: &Context) -> Result<Reply, Refusal> {
        let text = select.text();
        let mut form = vec![("query", text.as_str())];
        for graph in &self.settings.graphs {
            form.push(("default-graph-uri", graph.as_str()));
            form.extend(select.reads_named_graphs.then_some(("named-graph-uri", graph.as_str())));
        }
        let mut reply = context.run(self.send_query(&form, context).map(Ok)).await??;
        check_results(&reply.response)?;
        while reply.start.len() < START && !reply.is_complete {
            let chunk = next_chunk(&mut reply.response, context).await?;
            reply.is_complete = chunk.is_none();
            reply.start.extend_from_slice(&chunk.unwrap_or_default());
        }
        Ok(reply)
    }

    /// Sends an update. A server may send its status before it has finished, so the end is awaited.
    pub(crate) async fn update(&self, url: &Url, text: &str, context: &Context) -> Result<()> {
        let request = || self.http.post(url.clone()).form(&[("update", text)]);
        let mut reply = context.run(self.send(request, context).err_into()).await?;
        check_finished(&reply.response)?;
        while next_chunk(&mut reply.response, context).await?.is_some() {}
        Ok(())
    }

    /// POST comes first, because it has room for any query.
    async fn send_query(&self, form: &[(&str, &str)], context: &Context) -> Result<Reply, Refusal> {
        let mut url = self.settings.query_url.clone();
        if !self.uses_get.load(Ordering::Relaxed) {
            match self.send(|| self.http.post(url.clone()).form(form), context).await {
                Err(refusal) if refusal.is_of_method() && self.settings.method.is_none() => {}
                outcome => return outcome,
            }
        }
        url.query_pairs_mut().extend_pairs(form);
        if url.as_str().len() > MAX_URL_BYTES {
            let message = "the query is too long for an endpoint that takes only GET";
            return Err(Error::new(ErrorKind::Limit, message).into());
        }
        let reply = self.send(|| self.http.get(url.clone()), context).await?;
        self.uses_get.store(true, Ordering::Relaxed);
        Ok(reply)
    }

    /// Sends the request that `build` makes, and again while the server is busy.
    async fn send(
        &self,
        build: impl Fn() -> RequestBuilder,
        context: &Context,
    ) -> Result<Reply, Refusal> {
        // Kept while waiting, so that a busy host is not sent other requests instead.
        let slot = Arc::clone(&self.slots).acquire_owned().await;
        let slot = slot.map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        let response = (|| self.send_once(build(), context))
            .retry(BUSY_RETRIES)
            .when(Refusal::is_busy)
            .adjust(|refusal, scheduled| {
                let wait = scheduled.map(|scheduled| refusal.retry_after.unwrap_or(scheduled));
                wait.filter(|&wait| wait < context.remaining().unwrap_or(MAX_WAIT))
            })
            .notify(|_, wait| {
                context.report_progress(&format!("an endpoint is busy: waiting {wait:?}"))
            })
            .await?;
        Ok(Reply { response, start: Vec::new(), is_complete: false, slot })
    }

    async fn send_once(
        &self,
        request: RequestBuilder,
        context: &Context,
    ) -> Result<Response, Refusal> {
        self.wait_while_busy(context).await?;
        let request = match context.via() {
            [] => request,
            via => request.header(VIA, Vec::from_iter(via.iter().map(u32::to_string)).join(",")),
        };
        let request = match &self.settings.credentials {
            Credentials::None => request,
            Credentials::Basic { user, password } => request.basic_auth(user, password.as_ref()),
            Credentials::Bearer(token) => request.bearer_auth(token),
        };
        let response = request.header(ACCEPT, RESULTS).send().await.map_err(|error| {
            Error::caused_by(ErrorKind::Unavailable, &error.without_url())
                .retry_after(Duration::ZERO)
        })?;
        if response.status().is_success() {
            return Ok(response);
        }
        let refusal = Refusal::of(response).await;
        if let Some(wait) = refusal.retry_after.filter(|_| refusal.is_busy()) {
            *self.busy_until() = Instant::now().checked_add(wait);
        }
        Err(refusal)
    }

    async fn wait_while_busy(&self, context: &Context) -> Result<()> {
        let Some(wait) =
            self.busy_until().and_then(|end| end.checked_duration_since(Instant::now()))
        else {
            return Ok(());
        };
        if wait >= context.remaining().unwrap_or(MAX_WAIT) {
            let message =
                format!("the endpoint is busy, and asks to be left alone for {wait:.0?} more");
            return Err(Error::new(ErrorKind::Unavailable, message));
        }
        context.report_progress(&format!("an endpoint is busy: waiting {wait:.0?}"));
        tokio::time::sleep(wait).await;
        Ok(())
    }

    fn busy_until(&self) -> MutexGuard<'_, Option<Instant>> {
        self.busy_until.lock().unwrap_or_else(PoisonError::into_inner)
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
