//! Requests, and patience with a busy server.

use std::time::{Duration, SystemTime};

use qel_backend::{Context, Error, ErrorKind, Result};
use qel_model::Limit;
use reqwest::header::RETRY_AFTER;
use reqwest::{Response, StatusCode};
use url::{Host, Url};

use crate::response::Reply;

const USER_AGENT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"), " (OAI-PMH harvester)");

/// How often one request is sent, and the longest wait between two tries.
const TRIES: u32 = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 60);

/// Repositories take minutes over a page.
const LONGEST_SILENCE: Duration = Duration::from_secs(5 * 60);

pub(crate) struct Client {
    http: reqwest::Client,
    url: Url,
}

impl Client {
    pub(crate) fn new(url: &Url) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .user_agent(USER_AGENT)
            .connect_timeout(Duration::from_secs(15))
            .read_timeout(LONGEST_SILENCE)
            // After a redirect it would tell another host the keys in the URL.
            .referer(false);
        if matches!(url.host(), Some(Host::Domain("localhost")))
            || matches!(url.host(), Some(Host::Ipv4(address)) if address.is_loopback())
            || matches!(url.host(), Some(Host::Ipv6(address)) if address.is_loopback())
        {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        Ok(Self { http, url: url.clone() })
    }

    /// Sends a request, again if the server is busy or the reply breaks off.
    pub(crate) async fn ask(&self, arguments: &[(&str, &str)], context: &Context) -> Result<Reply> {
        let mut tries = 1;
        loop {
            let error = match context.run(self.ask_once(arguments, context)).await {
                Ok(reply) => return Ok(reply),
                Err(error) => error,
            };
            let patience = context.remaining().unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT);
            let back_off = Duration::from_millis(125) * 2_u32.pow(tries);
            match error.retry_delay().map(|asked| asked.max(back_off)) {
                Some(wait) if tries < TRIES && wait <= patience => {
                    let shown = humantime::format_duration(wait);
                    context.report_progress(&format!("Waiting {shown}: {error}"));
                    let waited = tokio::time::timeout(wait, context.stopped()).await;
                    waited.map_or(Ok(()), Err)?;
                }
                _ => return Err(Error::new(error.kind(), error.to_string())),
            }
            tries += 1;
        }
    }

    async fn ask_once(&self, arguments: &[(&str, &str)], context: &Context) -> Result<Reply> {
        let mut response = self.http.get(self.url_for(arguments)).send().await.map_err(broken)?;
        let status = response.status();
        let refusal = (!status.is_success()).then(|| refusal(&response));
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            context.add_received(chunk.len());
            body.extend_from_slice(&chunk);
            context.limits().check(Limit::RecordSize, body.len())?;
        }
        let reply =
            context.run_blocking(move |context| Reply::parse(&body, *context.limits())).await;
        match (refusal, reply) {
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

fn broken(error: reqwest::Error) -> Error {
    Error::caused_by(ErrorKind::Unavailable, &error.without_url()).retry_after(Duration::ZERO)
}

fn refusal(response: &Response) -> Error {
    let status = response.status();
    let message = format!("the repository answered {status}");
    match (status.as_u16(), asked_wait(response)) {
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

fn asked_wait(response: &Response) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
