//! A server that gives the replies that a test has queued.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::header::{FROM, REFERER, USER_AGENT};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode_str;

pub(crate) const SECONDS: &str = "YYYY-MM-DDThh:mm:ssZ";

pub(crate) struct Scripted {
    pub(crate) url: String,
    script: Arc<Mutex<Script>>,
}

#[derive(Default)]
struct Script {
    replies: VecDeque<Response>,
    requests: Vec<String>,
}

impl Scripted {
    /// It answers `Identify` itself, with a clock that stands at 2003-04-30T00:30:00Z.
    pub(crate) async fn start(granularity: &'static str) -> Self {
        let script = Arc::new(Mutex::new(Script::default()));
        let shared = Arc::clone(&script);
        let answer = move |uri: Uri, headers: HeaderMap| async move {
            assert!(headers[USER_AGENT].to_str().unwrap().starts_with("qel/"));
            assert!(!headers.contains_key(REFERER));
            let query = percent_decode_str(uri.query().unwrap()).decode_utf8().unwrap();
            if query.ends_with("verb=Identify") {
                let body = format!("<Identify><granularity>{granularity}</granularity></Identify>");
                return envelope(&body).into_response();
            }
            let mut script = shared.lock().unwrap();
            let contact = headers.get(FROM).map(|it| format!(" by {}", it.to_str().unwrap()));
            script
                .requests
                .push(query.replace("verb=ListRecords&", "") + &contact.unwrap_or_default());
            script.replies.pop_front().unwrap_or_else(|| StatusCode::GONE.into_response())
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("oai+http://{}/oai", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        Self { url, script }
    }

    pub(crate) fn then(&self, reply: impl IntoResponse) -> &Self {
        self.script.lock().unwrap().replies.push_back(reply.into_response());
        self
    }

    /// The arguments of each `ListRecords` since the last call.
    pub(crate) fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.script.lock().unwrap().requests)
    }
}

/// A record for each word, which is its title. `-a` announces that `a` is deleted.
pub(crate) fn page(words: &str, token: &str) -> String {
    let record = |word: &str| {
        let (status, title) =
            word.strip_prefix('-').map_or(("", word), |t| ("status='deleted'", t));
        format!(
            "<record><header {status}><identifier>oai:x:{title}</identifier>\
             <datestamp>2003-01-01</datestamp><setSpec>all</setSpec></header>\
             <metadata><o:dc><dc:title>{title}</dc:title></o:dc></metadata></record>"
        )
    };
    let records: String = words.split_whitespace().map(record).collect();
    envelope(&format!(
        "<ListRecords>{records}<resumptionToken>{token}</resumptionToken></ListRecords>"
    ))
}

pub(crate) fn error(code: &str) -> String {
    envelope(&format!("<error code='{code}'/>"))
}

pub(crate) fn envelope(body: &str) -> String {
    format!(
        "<OAI-PMH xmlns='http://www.openarchives.org/OAI/2.0/' \
         xmlns:o='http://www.openarchives.org/OAI/2.0/oai_dc/' xmlns:dc='http://purl.org/dc/elements/1.1/'>\
         <responseDate>2003-04-30T00:30:00Z</responseDate>{body}</OAI-PMH>"
    )
}
