//! Summaries are kept only while they can be trusted.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use qel_backend::{Backend, Context, Error, ErrorKind, Freshness, Notice};
use qel_mediator::Mediator;
use qel_model::Feature;

use crate::store::{Fault, TestStore, Traits, store};
use crate::{ask, mediator, sources, try_ask};

const NAMES: &str = "?(N) :- :name(_, N) .";
const HOUR: Duration = Duration::from_secs(3600);

/// A store that cannot tell whether it has changed, and has no names yet.
fn remote() -> Arc<TestStore> {
    Traits { freshness: Some(Freshness::Unknown), ..Traits::default() }.holding("b:bo :age 3 .")
}

/// A mediator as a new process would make it, if its user trusts summaries for an hour.
fn process(dir: &Path, remote: &Arc<TestStore>) -> Mediator {
    let sources = sources(&[&store("a:ann :name 'Ann' ."), remote]).into_iter();
    let keyed =
        sources.map(|source| source.clone().with_cache_key(format!("test:{}", source.name())));
    Mediator::new(keyed.collect()).with_state_dir(dir).with_summary_lifetime(HOUR)
}

fn only_file(dir: &Path) -> PathBuf {
    let files: Vec<_> =
        std::fs::read_dir(dir.join("summaries")).expect("a folder").flatten().collect();
    assert_eq!(files.len(), 1);
    files[0].path()
}

async fn warnings(mediator: &Mediator) -> Vec<String> {
    let context = Context::default();
    try_ask(mediator, NAMES, &context).await.expect("the query is answered");
    context.notices().iter().map(Notice::to_string).collect()
}

#[tokio::test]
async fn a_kept_summary_serves_other_processes() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    for _ in 0..2 {
        assert!(warnings(&process(dir.path(), &remote)).await.is_empty());
    }
    assert_eq!(remote.requests(), 0);
    assert_eq!(remote.state().descriptions, 1);
}

#[tokio::test]
async fn a_kept_summary_expires_and_can_be_forgotten() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    let lasting = process(dir.path(), &remote);
    assert_eq!(ask(&lasting, NAMES).await, ["Ann"]);
    remote.replace("b:bo :name 'Bo' .");
    assert_eq!(ask(&lasting, NAMES).await, ["Ann"]);
    lasting.forget_summaries();
    assert_eq!(ask(&lasting, NAMES).await, ["Ann", "Bo"]);

    remote.replace("b:bo :age 4 .");
    let brief = process(dir.path(), &remote).with_summary_lifetime(Duration::ZERO);
    assert_eq!(ask(&brief, "?(A) :- :age(_, A) .").await, ["4"]);
}

#[tokio::test]
async fn a_summary_with_a_revision_lasts_exactly_until_the_next_write() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    let brief = || process(dir.path(), &remote).with_summary_lifetime(Duration::ZERO);
    remote.state().revision = Some("1".into());
    assert_eq!(ask(&brief(), NAMES).await, ["Ann"]);
    assert_eq!(ask(&brief(), NAMES).await, ["Ann"]);
    assert!(warnings(&process(dir.path(), &remote)).await.is_empty());
    assert_eq!(remote.state().descriptions, 1);
    remote.replace("b:bo :name 'Bo' .");
    remote.state().revision = Some("2".into());
    assert_eq!(ask(&process(dir.path(), &remote), NAMES).await, ["Ann", "Bo"]);
}

#[tokio::test]
async fn a_source_that_is_slow_to_describe_is_probed_until_there_is_more_time() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    remote.state().describe_fault = Some(Fault::HangAfter(0));
    for _ in 0..2 {
        let hurried = Context::default().with_timeout(Duration::from_secs(4));
        assert_eq!(try_ask(&process(dir.path(), &remote), NAMES, &hurried).await.unwrap(), ["Ann"]);
    }
    assert_eq!(remote.state().descriptions, 1);
    remote.state().describe_fault = None;
    ask(&process(dir.path(), &remote), NAMES).await;
    assert_eq!(remote.state().descriptions, 2);
}

#[tokio::test]
async fn a_summary_that_is_empty_or_fails_rules_nothing_out() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    remote.replace("");
    assert_eq!(ask(&process(dir.path(), &remote), NAMES).await, ["Ann"]);
    remote.replace("b:bo :name 'Bo' .");
    assert_eq!(ask(&process(dir.path(), &remote), NAMES).await, ["Ann", "Bo"]);

    remote.state().describe_fault = Some(Fault::Refuse(Error::new(ErrorKind::Unavailable, "busy")));
    assert_eq!(ask(&process(&dir.path().join("new"), &remote), NAMES).await, ["Ann", "Bo"]);
}

#[tokio::test]
async fn a_live_summary_is_never_kept() {
    let (dir, live) = (tempfile::tempdir().unwrap(), store("b:bo :age 3 ."));
    let mediator = process(dir.path(), &live);
    assert_eq!(ask(&mediator, NAMES).await, ["Ann"]);
    live.replace("b:bo :name 'Bo' .");
    assert_eq!(ask(&mediator, NAMES).await, ["Ann", "Bo"]);
    assert!(!dir.path().join("summaries").exists());
}

#[tokio::test]
async fn a_damaged_or_newer_file_is_named_and_replaced() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    ask(&process(dir.path(), &remote), NAMES).await;
    let path = only_file(dir.path());
    let mut flipped = std::fs::read(&path).unwrap();
    *flipped.last_mut().unwrap() ^= 1;
    for (bytes, complaint) in
        [(&flipped[..], "damaged"), (b"", "damaged"), (b"qel-summary 2\n", "`qel-summary 2`")]
    {
        std::fs::write(&path, bytes).unwrap();
        let warned = warnings(&process(dir.path(), &remote)).await;
        assert!(
            warned[0].contains(complaint) && warned[0].contains(path.to_str().unwrap()),
            "{warned:?}"
        );
    }
    assert_eq!(remote.state().descriptions, 4);
}

#[tokio::test]
async fn a_file_of_the_first_format_is_read() {
    let (dir, remote) = (tempfile::tempdir().unwrap(), remote());
    remote.state().revision = Some("1".into());
    ask(&process(dir.path(), &remote), NAMES).await;
    std::fs::copy("tests/it/samples/summary-1", only_file(dir.path())).unwrap();
    assert_eq!(ask(&process(dir.path(), &remote), "?(A) :- :age(_, A) .").await, ["3"]);
    assert_eq!(remote.state().descriptions, 1);
}

#[tokio::test]
async fn a_state_folder_that_cannot_be_written_costs_no_rows() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(!warnings(&process(file.path(), &remote())).await.is_empty());
}

#[tokio::test]
async fn blank_nodes_that_a_stale_summary_hides_fail_the_query_once() {
    let traits = Traits {
        freshness: Some(Freshness::Unknown),
        ..Traits::without(Feature::StableBlankNodes)
    };
    let a = traits.holding("a:x :author b:bo, a:al . a:al :name 'Al' .");
    let mediator = mediator(&[&a, &store("b:bo :name 'Bo' .")]).with_summary_lifetime(HOUR);
    let text = "?(N) :- :author(_, A), :name(A, N) .";
    assert_eq!(ask(&mediator, text).await, ["Al", "Bo"]);
    a.replace("a:x :author b:bo, [ :name 'Ann' ] .");
    let error = try_ask(&mediator, text, &Context::default()).await.unwrap_err();
    assert!(error.to_string().starts_with("source `a`: it has blank nodes"), "{error}");
    assert_eq!(ask(&mediator, text).await, ["Ann", "Bo"]);
}

#[tokio::test]
async fn a_mediator_describes_all_its_sources_or_none() {
    let (a, b, context) = (store("a:x :p 1 ."), store("b:x :p 2 ; :q 3 ."), Context::default());
    let merged = mediator(&[&a, &b]).describe(&context).await.unwrap().unwrap();
    assert_eq!(merged.properties.values().map(|p| p.triples).collect::<Vec<_>>(), [2, 1]);
    let silent = Traits { freshness: None, ..Traits::default() }.holding("");
    assert_eq!(mediator(&[&a, &silent]).describe(&context).await.unwrap(), None);
}
