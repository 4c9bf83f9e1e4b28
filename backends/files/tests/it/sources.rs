//! Opening files, and keeping in step with them.

use std::fs;
use std::time::Duration;

use qel_backend::{Backend, Budget, Context, ErrorKind, Notice, SourceConfig};
use tempfile::TempDir;

use crate::{count, open};

const ALL: &str = "?- qel:s(S, P, O).";

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn config(folder: &TempDir, url: &str) -> SourceConfig {
    let mut config = SourceConfig::new(url);
    config.base_dir = folder.path().into();
    config
}

/// Asks until the answer is `expected`: a number of rows, or a kind of error.
async fn until(backend: &dyn Backend, expected: Result<usize, ErrorKind>) {
    let context = Context::default().with_timeout(Duration::from_secs(60));
    while count(backend, ALL, &context).await.map_err(|error| error.kind()) != expected {
        context.check().unwrap();
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[tokio::test]
async fn many_paths_are_one_source_whose_blank_nodes_stay_apart() {
    let text = "<e:s> <e:p> 1 . _:a <e:p> 2 .";
    let folder = folder(&[("a b.ttl", text), ("c.ttl", text)]);
    let url = format!("file://{}/a%20b.ttl", folder.path().display());
    let files = open(config(&folder, &url).with_option("paths", ["c.ttl"])).await.unwrap();
    assert_eq!(count(&*files, ALL, &Context::default()).await.unwrap(), 3);
}

#[tokio::test]
async fn failures_have_their_kind() {
    let folder = folder(&[("bad.nt", "bad")]);
    for (config, kind, words) in [
        (config(&folder, "file:"), ErrorKind::Config, "needs a path"),
        (config(&folder, "file://bad.nt"), ErrorKind::Config, "file:///PATH"),
        (config(&folder, "file:bad.nt").with_option("base", "x"), ErrorKind::Config, "`base`"),
        (config(&folder, "file:bad.nt").with_option("format", "x"), ErrorKind::Config, "turtle"),
        (config(&folder, "file:none.nt"), ErrorKind::Unavailable, "none.nt"),
        (config(&folder, "file:bad.nt"), ErrorKind::Data, "bad.nt:1:1: "),
    ] {
        let error = open(config).await.err().unwrap();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    }
}

#[tokio::test]
async fn each_answer_tells_of_skipped_statements() {
    let folder = folder(&[("a.nt", "bad\n<e:s> <e:p> <e:o> .\n")]);
    let files = open(config(&folder, "file:a.nt").with_option("lenient", true)).await.unwrap();
    for context in [Context::default(), Context::default()] {
        assert_eq!(count(&*files, ALL, &context).await.unwrap(), 1);
        assert!(context.notices().contains(&Notice::Warning("skipped 1 bad statement".into())));
    }
}

#[tokio::test]
async fn answers_and_descriptions_follow_the_files() {
    let folder = folder(&[("a.ttl", "<e:s> <e:p> 1 .")]);
    let files = open(config(&folder, "file:.")).await.unwrap();
    let before = files.describe(&Context::default()).await.unwrap();
    let added = folder.path().join("b.ttl");

    fs::write(&added, "<e:s> <e:q> 2, 3 .").unwrap();
    until(&*files, Ok(3)).await;
    assert_ne!(files.describe(&Context::default()).await.unwrap(), before);
    fs::write(&added, "<e:s> <e:q> 2,").unwrap();
    until(&*files, Err(ErrorKind::Data)).await;
    fs::remove_file(&added).unwrap();
    until(&*files, Ok(1)).await;
    assert_eq!(files.describe(&Context::default()).await.unwrap(), before);
}

#[tokio::test]
async fn a_query_stays_within_its_memory_and_its_time() {
    let text: String = (0..300).map(|n| format!("<e:s{n}> <e:next> <e:s{}> .\n", n + 1)).collect();
    let folder = folder(&[("chain.nt", &text)]);
    let files = open(config(&folder, "file:chain.nt")).await.unwrap();
    let closure = "r(X, Y) :- <e:next>(X, Y). r(X, Z) :- r(X, Y), <e:next>(Y, Z). ?- r(X, Y).";
    for (context, kind) in [
        (
            Context::default().with_budget(&Budget::new("memory=10kB".parse().unwrap())),
            ErrorKind::Limit,
        ),
        (Context::default().with_timeout(Duration::ZERO), ErrorKind::Timeout),
    ] {
        assert_eq!(count(&*files, closure, &context).await.unwrap_err().kind(), kind);
    }
}
