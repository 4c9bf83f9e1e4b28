//! HTTP requests, retried while the server is busy.

use std::time::{Duration, SystemTime};

use backon::{ExponentialBuilder, Retryable};
use qel_backend::{Context, Error, ErrorKind, Result};
use qel_model::Limit;
use reqwest::header::{FROM, RETRY_AFTER};
use reqwest::{Response, StatusCode};
use url::{Host, Url};

use crate::options::Settings;
use crate::response::Reply;

const USER_AGENT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"), " (OAI-PMH harvester)");

const MAX_RETRIES: usize = 3;
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
/// `Retry-After` is the protocol's flow control and no failure, so it is obeyed beyond
/// [`MAX_RETRIES`], until the waits for one request add up to this.
const MAX_TOTAL_DELAY: Duration = Duration::from_secs(60 * 60);

/// Repositories take minutes over a page.
const READ_TIMEOUT: Duration = Duration::from_secs(5 * 60);

pub(crate) struct Client {
    http: reqwest::Client,
    url: Url,
    lenient: bool,
}

impl Client {
    pub(crate) async fn new(settings: &Settings, context: &Context) -> Result<Self> {
        let (url, contact, lenient) =
            (settings.url.clone(), settings.options.contact.clone(), settings.options.lenient);
        // Loading the system's certificates blocks.
        context.run_blocking(move |_| Self::build(url, contact.as_deref(), lenient)).await
    }

    fn build(url: Url, contact: Option<&str>, lenient: bool) -> Result<Self> {
        let contact = contact.and_then(|address| Some((FROM, address.parse().ok()?)));
        let mut builder = reqwest::Client::builder()
            .default_headers(contact.into_iter().collect())
            .user_agent(USER_AGENT)
            .connect_timeout(Duration::from_secs(15))
            .read_timeout(READ_TIMEOUT)
            // After a redirect it would tell another host the keys in the URL.
            .referer(false);
        if matches!(url.host(), Some(Host::Domain("localhost")))
            || matches!(url.host(), Some(Host::Ipv4(address)) if address.is_loopback())
            || matches!(url.host(), Some(Host::Ipv6(address)) if address.is_loopback())
        {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        Ok(Self { http, url, lenient })
    }

    /// Sends a request, again if the server is busy or the reply breaks off.
    pub(crate) async fn request(
        &self,
        arguments: &[(&str, &str)],
        context: &Context,
    ) -> Result<Reply> {
        let backoff =
            ExponentialBuilder::new().with_min_delay(FIRST_RETRY_DELAY).with_max_times(MAX_RETRIES);
        let mut total_delay = Duration::ZERO;
        let retrying = (|| self.request_once(arguments, context))
            .retry(backoff)
            .adjust(|error, backoff| {
                let asked = error.retry_delay()?;
                let delay = if asked.is_zero() { backoff? } else { asked };
                total_delay = total_delay.saturating_add(delay);
                let has_time = context.remaining().is_none_or(|left| delay <= left);
                (has_time && total_delay <= MAX_TOTAL_DELAY).then_some(delay)
            })
            .notify(|error, delay| {
                let delay = humantime::format_duration(delay);
                context.report_progress(&format!("Waiting {delay}: {error}"));
            });
        // The new error has no retry delay, so that callers do not retry as well.
        context.run(retrying).await.map_err(|error| Error::new(error.kind(), error.to_string()))
    }

    async fn request_once(&self, arguments: &[(&str, &str)], context: &Context) -> Result<Reply> {
        let mut response =
            self.http.get(self.url_for(arguments)).send().await.map_err(connection_error)?;
        let status = response.status();
        let status_error = (!status.is_success()).then(|| status_error(&response));
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(connection_error)? {
            context.add_received(chunk.len());
            body.extend_from_slice(&chunk);
            context.limits().check(Limit::RecordSize, body.len())?;
        }
        let lenient = self.lenient;
        let reply = context
            .run_blocking(move |context| Reply::parse(&body, *context.limits(), lenient))
            .await;
        match (status_error, reply) {
            (None, reply) => reply,
            // The protocol sends its errors with 200, but Zenodo and others use 4xx.
            (Some(error), Ok(reply)) if reply.is_error() && error.retry_delay().is_none() => {
                Ok(reply)
            }
            (Some(error), _) => Err(error),
        }
    }

    /// The protocol spells a space `%20`. A `+` stands for one only in HTML's forms.
    fn url_for(&self, arguments: &[(&str, &str)]) -> Url {
        let mut url = self.url.clone();
        url.query_pairs_mut().extend_pairs(arguments);
        let query = url.query().map(|query| query.replace('+', "%20"));
        url.set_query(query.as_deref());
        url
    }
}

fn connection_error(error: reqwest::Error) -> Error {
    Error::caused_by(ErrorKind::Unavailable, &error.without_url()).retry_after(Duration::ZERO)
}

fn status_error(response: &Response) -> Error {
    let status = response.status();
    let message = format!("the repository answered {status}");
    match (status.as_u16(), retry_after_header(response)) {
        (401 | 403, _) => Error::new(ErrorKind::Denied, message),
        (429 | 502..=504, Some(wait)) => {
            let message = format!("{message}, and asks for a pause of {} s", wait.as_secs());
            Error::new(ErrorKind::Unavailable, message).retry_after(wait)
        }
        (429 | 502..=504, None) => {
            Error::new(ErrorKind::Unavailable, message).retry_after(Duration::ZERO)
        }
        _ if status == StatusCode::INTERNAL_SERVER_ERROR => {
            Error::new(ErrorKind::Failed, message).retry_after(Duration::ZERO)
        }
        _ => Error::new(ErrorKind::Failed, message),
    }
}

fn retry_after_header(response: &Response) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
