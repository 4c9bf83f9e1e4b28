//! Telling which server it is, and the note that spares asking again.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use qel_backend::{Backend, Context, SourceConfig};
use qel_backend_sparql::Endpoint;
use qel_model::Feature;
use tempfile::TempDir;

use crate::mock::{Mock, Reply, open, response};
use crate::{ask, query};

const STANDARD: &str = r#"{"results": {"bindings": []}}"#;
const VIRTUOSO: &str = r#"{ "results": { "distinct": false, "bindings": [] } }"#;

/// An endpoint behind a proxy, and a state folder.
struct Site {
    mock: Mock,
    reply: Arc<Mutex<String>>,
    state: TempDir,
}

impl Site {
    async fn start(body: &str) -> Self {
        let reply = Arc::new(Mutex::new(response(200, &["Server: nginx"], body)));
        let shared = Arc::clone(&reply);
        let mock = Mock::start(move |_| Reply::Close(shared.lock().unwrap().clone())).await;
        Self { mock, reply, state: TempDir::new().unwrap() }
    }

    fn source(&self) -> SourceConfig {
        let mut source = SourceConfig::new(self.mock.source().url);
        source.state_dir = Some(self.state.path().to_owned());
        source
    }

    /// Whether a new process takes it for Virtuoso, and whether it asks.
    async fn opening(&self) -> (bool, bool) {
        let before = self.mock.requests().len();
        let is_virtuoso = open(&self.source()).await.capabilities().has(Feature::StableBlankNodes);
        (is_virtuoso, self.mock.requests().len() > before)
    }

    fn note(&self) -> PathBuf {
        fs::read_dir(self.state.path().join("dialects")).unwrap().next().unwrap().unwrap().path()
    }
}

#[tokio::test]
async fn a_server_is_asked_what_it_is_once_but_by_each_writer() {
    // The keys that tell come late, and so in a later chunk.
    let late = " ".repeat(20_000) + VIRTUOSO;
    for (body, is_virtuoso) in [(STANDARD, false), (VIRTUOSO, true), (&late, true)] {
        let site = Site::start(body).await;
        assert_eq!(site.opening().await, (is_virtuoso, true));
        assert_eq!(site.opening().await, (is_virtuoso, false));
        open(&site.source().writable()).await;
        assert_eq!(site.mock.requests().len(), 2);
    }
}

#[tokio::test]
async fn a_stale_note_gives_no_answer_and_is_dropped() {
    for (before, after) in [
        (STANDARD, response(200, &[], VIRTUOSO)),
        (VIRTUOSO, response(200, &[], STANDARD)),
        (STANDARD, response(400, &[], "")),
    ] {
        let site = Site::start(before).await;
        site.opening().await;
        let note = site.note();
        *site.reply.lock().unwrap() = after;
        ask(&open(&site.source()).await, &query("?- ex:p(S, ex:o) .")).await.unwrap_err();
        assert!(!note.exists());
    }
}

#[tokio::test]
async fn a_note_of_version_1_is_read_and_a_torn_or_newer_one_is_made_anew() {
    let (site, sample) = (Site::start(STANDARD).await, include_bytes!("../samples/dialect-1"));
    site.opening().await;
    fs::write(site.note(), sample).unwrap();
    assert_eq!(site.opening().await, (true, false));
    for (bytes, words) in
        [(&sample[..sample.len() - 1], "damaged"), (b"qel-dialect 2\n", "qel-dialect 2")]
    {
        fs::write(site.note(), bytes).unwrap();
        let context = Context::default();
        Endpoint::open(&site.source(), &context).await.unwrap();
        assert!(context.notices()[0].to_string().contains(words));
        assert_eq!(site.opening().await, (false, false));
    }
}

#[tokio::test]
async fn a_note_that_cannot_be_written_is_only_a_warning() {
    let (site, context) = (Site::start(STANDARD).await, Context::default());
    fs::write(site.state.path().join("dialects"), "").unwrap();
    Endpoint::open(&site.source(), &context).await.unwrap();
    assert!(context.notices()[0].to_string().contains("dialects"));
}
