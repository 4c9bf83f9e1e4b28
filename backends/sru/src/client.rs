//! `searchRetrieve` requests, and their replies.

use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use qel_backend::{Context, Error, ErrorKind, Result};
use qel_model::Limit;
use qel_xml_mapping::catalogue::envelope::{children, namespace_declarations, texts};
use qel_xml_mapping::catalogue::normalize;
use reqwest::header::RETRY_AFTER;
use roxmltree::{Document, Node};
use url::Url;

const USER_AGENT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"), " (SRU client)");
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const READ_TIMEOUT: Duration = Duration::from_secs(2 * 60);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

pub(crate) struct Client {
    http: reqwest::Client,
    url: Url,
    lenient: bool,
}

/// A part of the records that a search has found.
#[derive(Default)]
pub(crate) struct Page {
    pub(crate) found: u64,
    pub(crate) records: Vec<RawRecord>,
    /// Why the search failed, or one of its records is missing.
    pub(crate) diagnostic: Option<Diagnostic>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) struct RawRecord {
    /// A document around the `record` element.
    pub(crate) xml: String,
    /// The part that does not depend on the search.
    pub(crate) data: String,
}

#[derive(Debug)]
pub(crate) struct Diagnostic {
    /// Its number in SRU's list, or 0.
    pub(crate) code: u32,
    pub(crate) message: String,
}

impl Client {
    /// This blocks, to load the system's certificates.
    pub(crate) fn new(url: Url, lenient: bool) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .user_agent(USER_AGENT)
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(READ_TIMEOUT)
            // After a redirect it would tell another host the keys in the URL.
            .referer(false);
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        Ok(Self { http, url, lenient })
    }

    /// Sends a request, again if the server is busy or the reply breaks off.
    pub(crate) async fn search(
        &self,
        arguments: &[(&str, &str)],
        context: &Context,
    ) -> Result<Page> {
        let retrying = (|| self.search_once(arguments, context))
            .retry(ExponentialBuilder::new().with_min_delay(FIRST_RETRY_DELAY))
            .adjust(|error, backoff| {
                Some(error.retry_delay()?.max(backoff?)).filter(|delay| *delay <= MAX_RETRY_DELAY)
            });
        // The new error has no retry delay, so that callers do not retry as well.
        context.run(retrying).await.map_err(|error| Error::new(error.kind(), error.to_string()))
    }

    async fn search_once(&self, arguments: &[(&str, &str)], context: &Context) -> Result<Page> {
        let connection_error = |error: reqwest::Error| {
            Error::caused_by(ErrorKind::Unavailable, &error.without_url())
                .retry_after(Duration::ZERO)
        };
        let mut url = self.url.clone();
        url.query_pairs_mut().append_pair("operation", "searchRetrieve").extend_pairs(arguments);
        let query = url.query().map(|query| query.replace('+', "%20"));
        url.set_query(query.as_deref());
        let mut response = self.http.get(url).send().await.map_err(connection_error)?;
        let status = response.status();
        let pause = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|it| it.to_str().ok()?.trim().parse().ok());
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(connection_error)? {
            context.add_received(chunk.len());
            body.extend_from_slice(&chunk);
            context.limits().check(Limit::RecordSize, body.len())?;
        }
        let lenient = self.lenient;
        let page = context.run_blocking(move |context| Page::parse(&body, lenient, context)).await;
        let message = format!("the catalogue answered {status}");
        match status.as_u16() {
            200..300 => page,
            401 | 403 => Err(Error::new(ErrorKind::Denied, message)),
            429 | 502..=504 => Err(Error::new(ErrorKind::Unavailable, message)
                .retry_after(Duration::from_secs(pause.unwrap_or(0)))),
            _ => page
                .ok()
                .filter(|page| page.diagnostic.is_some())
                .ok_or_else(|| Error::new(ErrorKind::Failed, message)),
        }
    }
}

impl Page {
    fn parse(bytes: &[u8], lenient: bool, context: &Context) -> Result<Self> {
        let plain = normalize(bytes, *context.limits(), lenient).map_err(malformed)?;
        let document = Document::parse(&plain.text).map_err(malformed)?;
        let root = document.root_element();
        let diagnostic =
            root.descendants().find(|it| it.tag_name().name() == "diagnostic").map(Diagnostic::of);
        let found = texts(root, "numberOfRecords").next().and_then(|it| it.parse().ok());
        if found.is_none() && diagnostic.is_none() {
            return Err(malformed("it has neither a number of records nor a diagnostic"));
        }
        let record = |element: Node<'_, '_>| {
            let (around, text) =
                (element.parent_element().unwrap_or(root), |node: Node<'_, '_>| {
                    &plain.text[node.range()]
                });
            RawRecord {
                xml: format!(
                    "<records{}>{}</records>",
                    namespace_declarations(around),
                    text(element)
                ),
                data: children(element, "recordData").map(text).collect(),
            }
        };
        Ok(Self {
            found: found.unwrap_or(0),
            records: children(root, "records")
                .flat_map(|all| children(all, "record"))
                .map(record)
                .collect(),
            diagnostic,
            warnings: plain.warnings.iter().map(|problem| problem.message.clone()).collect(),
        })
    }
}

impl Diagnostic {
    fn of(element: Node<'_, '_>) -> Self {
        let uri = texts(element, "uri").next().unwrap_or_default();
        let said: Vec<_> =
            texts(element, "message").chain(texts(element, "details")).chain([uri]).collect();
        Self {
            code: uri.rsplit('/').next().and_then(|number| number.parse().ok()).unwrap_or(0),
            message: said
                .join(": ")
                .chars()
                .map(|c| if c.is_control() { ' ' } else { c })
                .take(300)
                .collect(),
        }
    }
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Data, format!("the reply is not SRU ({why})"))
}
