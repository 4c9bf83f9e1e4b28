//! Why a request failed: what its status means, and the server's own reason.
//!
//! | Server | Reports a timeout |
//! | --- | --- |
//! | QLever | as 429, with the reason in the JSON field `exception` |
//! | Fuseki, GraphDB | as 503, with one line of text |
//! | Blazegraph | as 500, with the query and then a Java stack trace |
//! | a gateway | as 504 |
//!
//! QLever, Fuseki and Blazegraph append their reason to the results if those have begun.

use std::time::{Duration, SystemTime};

use qel_backend::{Error, ErrorKind};
use reqwest::header::{LOCATION, RETRY_AFTER};
use reqwest::{Response, StatusCode};

use crate::http::header;

/// How much of a failed reply is searched for its reason. That may follow an echo of the query.
const MAX_BODY_BYTES: usize = 4 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REASON_CHARS: usize = 600;

/// A failed request, with the parts of its response that decide what to do next.
pub(crate) struct Refusal {
    error: Error,
    status: Option<StatusCode>,
    /// How long the server asks to be left alone.
    pub(crate) retry_after: Option<Duration>,
}

impl Refusal {
    pub(crate) async fn of(mut response: Response) -> Self {
        let status = response.status();
        let body = String::from_utf8_lossy(&rest_of(&mut response).await).into_owned();
        let (reason, asked_wait) = (reason(&body), header(&response, RETRY_AFTER));
        let kind = match status.as_u16() {
            401 | 403 => ErrorKind::Denied,
            413 | 414 | 431 => ErrorKind::Limit,
            408 | 504 | 524 => ErrorKind::Timeout,
            429 | 500.. if asked_wait.is_none() && names_a_timeout(&reason) => ErrorKind::Timeout,
            404 | 429 | 502 | 503 => ErrorKind::Unavailable,
            _ => ErrorKind::Failed,
        };
        let moved = header(&response, LOCATION).map(qel_backend::redact);
        let details = [
            Some(format!("the endpoint answered {status}")),
            moved.map(|address| format!("it has moved to {address}")),
            asked_wait.map(|wait| format!("it asks to be left alone (Retry-After: {wait})")),
            Some(reason).filter(|reason| !reason.is_empty()),
        ];
        let mut error = Error::new(kind, Vec::from_iter(details.into_iter().flatten()).join(": "));
        // A proxy has lost one of its servers, and may have others.
        if (status, kind) == (StatusCode::BAD_GATEWAY, ErrorKind::Unavailable) {
            error = error.retry_after(Duration::ZERO);
        }
        Self { error, status: Some(status), retry_after: asked_wait.and_then(parse_wait) }
    }

    /// Whether the server has no time for the request now, but may later.
    pub(crate) fn is_busy(&self) -> bool {
        self.has_status(&[429, 503]) && self.error.kind() == ErrorKind::Unavailable
    }

    /// Whether the server does not take the request's HTTP method.
    pub(crate) fn is_of_method(&self) -> bool {
        self.has_status(&[405, 501])
    }

    /// Whether the server finds the query malformed, or lacks a feature that it uses.
    pub(crate) fn is_of_query(&self) -> bool {
        self.has_status(&[400])
    }

    fn has_status(&self, codes: &[u16]) -> bool {
        self.status.is_some_and(|status| codes.contains(&status.as_u16()))
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, status: None, retry_after: None }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        refusal.error
    }
}

/// What is left of a failed reply, as far as it arrives soon.
pub(crate) async fn rest_of(response: &mut Response) -> Vec<u8> {
    let mut body = Vec::new();
    let reading = async {
        while body.len() < MAX_BODY_BYTES
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
    };
    // Whatever has arrived by then is used.
    let _ = tokio::time::timeout(BODY_TIMEOUT, reading).await;
    body
}

/// The error that a server has appended to results whose status was a success.
pub(crate) fn appended_error(end_of_body: &[u8]) -> Option<Error> {
    let reason = printable(appended_reason(&String::from_utf8_lossy(end_of_body))?);
    let kind = if names_a_timeout(&reason) { ErrorKind::Timeout } else { ErrorKind::Truncated };
    Some(Error::new(kind, format!("the endpoint failed in the middle of its answer: {reason}")))
}

/// A line of JSON never starts as these do, so no data is mistaken for them.
fn appended_reason(text: &str) -> Option<&str> {
    let lines = || text.lines().map(str::trim);
    let qlever = lines().skip_while(|line| !line.starts_with("!!!!>>#")).nth(1);
    let fuseki =
        || lines().find(|line| line.starts_with("##")).map(|it| it.trim_matches(['#', ' ']));
    // The last exception of a stack trace is its root cause.
    let java = || {
        let mut causes = lines().map(|line| line.strip_prefix("Caused by: ").unwrap_or(line));
        causes.rfind(|line| is_java_exception(line))
    };
    qlever.or_else(java).or_else(fuseki)
}

fn is_java_exception(line: &str) -> bool {
    let class = line.split(':').next().unwrap_or_default();
    class.contains('.')
        && (class.ends_with("Exception") || class.ends_with("Error"))
        && class.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '$' | '_'))
}

/// The server's message in the body of a failed response. It is empty if there is none.
fn reason(body: &str) -> String {
    let json: serde_json::Value = serde_json::from_str(body).unwrap_or_default();
    let field =
        ["exception", "detail", "message", "error"].iter().find_map(|&it| json[it].as_str());
    let text = body.trim_start();
    let title = || Some(text.split_once("<title>")?.1.split_once("</title>")?.0);
    let plain = || if text.starts_with('<') { title() } else { text.lines().next() };
    printable(field.or_else(|| appended_reason(text)).or_else(plain).unwrap_or_default())
}

fn printable(text: &str) -> String {
    let spaced = text.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    spaced.take(MAX_REASON_CHARS).collect()
}

fn names_a_timeout(reason: &str) -> bool {
    let reason = reason.to_ascii_lowercase();
    ["timeout", "timed out", "time-out", "time limit", "took too long", "estimated execution time"]
        .iter()
        .any(|words| reason.contains(words))
}

/// `Retry-After` is a number of seconds or a date.
fn parse_wait(text: &str) -> Option<Duration> {
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
}
