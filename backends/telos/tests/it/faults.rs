use qel_backend::{Context, Error, ErrorKind, SourceConfig};
use qel_conformance::{inserting, rows_of};

use crate::server::{Replies, Server};
use crate::{open, query};

#[tokio::test]
async fn a_later_mapping_is_refused_by_its_version() {
    let server = Server::start(Replies::From(["me", "1,2", "yes"].map(ok).to_vec())).await;
    let error = open(SourceConfig::new(format!("telos://{}", server.address))).await.err().unwrap();
    assert!(error.to_string().contains("mapping version 2"), "{error}");
}

#[tokio::test]
async fn a_bad_reply_is_never_an_answer() {
    let whole = ok(r#"\"|x_3Aa|\",\"|x_3Ab|\""#);
    for (reply, kind) in [
        (whole[..whole.len() - 14].to_owned(), ErrorKind::Truncated),
        (String::new(), ErrorKind::Truncated),
        ("HTTP/1.1 400 Bad Request\r\n".to_owned(), ErrorKind::Data),
        ("99999999999\n".to_owned(), ErrorKind::Limit),
        (ok(r#"\"|x_3Aa|x_3Ab|\""#), ErrorKind::Data),
        (ok(r#"\"|%FF|\""#), ErrorKind::Data),
    ] {
        assert_eq!(failure(&reply).await.kind(), kind, "{reply}");
    }
}

#[tokio::test]
async fn a_source_refuses_writes_unless_told_otherwise() {
    let server = Server::start(Replies::From(["me", "1", "yes"].map(ok).to_vec())).await;
    let store = open(SourceConfig::new(format!("telos://{}", server.address))).await.unwrap();
    let error = store.write(inserting(&[]), &Context::default()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
}

#[tokio::test]
async fn a_url_cannot_smuggle_in_a_frame() {
    for url in [
        "telos:",
        "telos://127.0.0.1:1/a%20end",
        "telos://127.0.0.1:1/a/b",
        "telos://u:p@127.0.0.1:1",
    ] {
        assert_eq!(open(SourceConfig::new(url)).await.err().unwrap().kind(), ErrorKind::Config);
    }
}

#[tokio::test]
async fn what_conceptbase_cannot_or_should_not_do_is_declined() {
    let ternary = "r(A, B, C) :- s(A, B, C) . r(A, B, C) :- r(C, B, A) . ?- r(A, B, C) .";
    for (rules, text, says) in [
        (true, "?- <x:p>(X, Y), Y = 1 .", "by their values"),
        (true, "?- <x:p>(X, _), <x:q>*(X, Y) .", "outer joins"),
        (true, ternary, "one argument or two"),
        (false, ternary, "recursion"),
        (false, "r(<x:a>) . ?- <x:p>(X, _), not r(X) .", "`r` would need a rule"),
    ] {
        let server = Server::start(Replies::From(["me", "1", "yes"].map(ok).to_vec())).await;
        let config = SourceConfig::new(format!("telos://{}", server.address));
        let store = open(config.with_option("rules", rules)).await.unwrap();
        let error = store.translate(&query(text)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(says), "{error}");
    }
}

async fn failure(reply: &str) -> Error {
    let mut replies = ["me", "1", "yes", "me"].map(ok).to_vec();
    replies.push(reply.to_owned());
    let server = Server::start(Replies::From(replies)).await;
    let store = open(SourceConfig::new(format!("telos://{}", server.address))).await.unwrap();
    match store.execute(&query("?(X) :- <x:p>(X, _) ."), &Context::default()).await {
        Ok(rows) => rows_of(rows).await.unwrap_err(),
        Err(error) => error,
    }
}

fn ok(text: &str) -> String {
    let answer = format!("ipcanswer(\"server\",ok,\"{text}\").");
    format!("{}\n{answer}", answer.len())
}
