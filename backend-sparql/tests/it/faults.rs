use std::time::{Duration, Instant};

use futures::StreamExt;
use qel_backend::{Backend, Context, Error, ErrorKind, SourceConfig};
use qel_backend_sparql::Endpoint;
use qel_conformance::{inserting, library, rows_of};
use qel_model::Query;

use crate::mock::{Mock, Reply, Request, open, response, results};
use crate::{ask, query, with_subjects};

fn subjects() -> Query {
    query("?(S) :- ex:p(S, ex:o) .")
}

fn two_rows() -> String {
    results("S", "uri", &["x:a", "x:b"])
}

fn success(_: &Request) -> Reply {
    Reply::Close(response(200, &[], &two_rows()))
}

async fn failure_of(reply: String) -> Error {
    let mock = Mock::start(move |_| Reply::Close(reply.clone())).await;
    ask(&open(&mock.source()).await, &subjects()).await.expect_err("the reply is faulty")
}

#[tokio::test]
async fn a_faulty_reply_is_never_an_answer() {
    use ErrorKind::{Data, Denied, Failed, Limit, Timeout, Truncated, Unavailable};
    let whole = two_rows();
    let after_a_row = whole.trim_end_matches("]}}");
    let trace = "\njava.util.concurrent.TimeoutException\n\tat java.util.FutureTask.get";
    let qlever = "\n !!!!>># An error has occurred. The error message was:\nOut of memory";
    let fuseki = "\n##  Query cancelled due to timeout during execution   ##\n";
    let blazegraph = "SPARQL-QUERY: queryStr=ASK {}\njava.util.concurrent.ExecutionException: x\n\tat a.b\n\
                      Caused by: org.openrdf.query.MalformedQueryException: Bad\n\tat c.d";
    for (reply, kind, words) in [
        (response(200, &[], after_a_row), Truncated, "stops before its end"),
        (response(200, &[], ""), Truncated, "stops before its end"),
        (response(200, &["Content-Length: 9999"], &whole), Truncated, "broke off"),
        (response(200, &["Transfer-Encoding: chunked"], "1\r\n{\r\n"), Truncated, "broke off"),
        (response(200, &[], &format!("{after_a_row}{trace}")), Timeout, "TimeoutException"),
        (response(200, &[], &format!("{whole}{trace}")), Timeout, "TimeoutException"),
        (response(200, &[], &format!("{whole}junk")), Data, "malformed"),
        (response(200, &[], &format!("{after_a_row}{qlever}")), Truncated, "answer: Out of memory"),
        (response(200, &[], &format!("{after_a_row}{fuseki}")), Timeout, "due to timeout"),
        (
            response(400, &[], r#"{"query": "...", "exception": "No such function"}"#),
            Failed,
            "No such function",
        ),
        (
            response(400, &[], blazegraph),
            Failed,
            "400 Bad Request: org.openrdf.query.MalformedQueryException: Bad",
        ),
        (response(500, &[], "<html><title>Disk full</title>"), Failed, "Disk full"),
        (response(200, &["Content-Type: text/html"], "<p>"), Data, "text/html"),
        (response(200, &["X-SQL-State: S1TAT"], &whole), Truncated, "ran out of time"),
        (response(200, &["X-SPARQL-Anytime: timeout=1000"], &whole), Truncated, "ran out of time"),
        (response(200, &[], &results("s", "uri", &["x:a"])), Data, "another query"),
        (response(206, &["X-SPARQL-MaxRows: 2"], &whole), Truncated, "row limit"),
        (response(206, &[], &whole), Truncated, "ran out of time"),
        (response(200, &["X-SPARQL-MaxRows: 2"], &whole), Truncated, "row limit"),
        (
            response(301, &["Location: https://example.org/q"], ""),
            Failed,
            "moved to https://example.org/q",
        ),
        (response(401, &[], ""), Denied, "401"),
        (response(414, &[], ""), Limit, "414"),
        (response(429, &["Retry-After: 3600"], ""), Unavailable, "Retry-After: 3600"),
        (response(503, &["Retry-After: Fri, 01 Jan 2100 00:00:00 GMT"], ""), Unavailable, "2100"),
        (response(503, &["Retry-After: 0"], ""), Unavailable, "503"),
        (response(500, &[], "Out of memory\n\tat ..."), Failed, "Out of memory"),
        (String::new(), Unavailable, "closed"),
    ] {
        let error = failure_of(reply.clone()).await;
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?} for {reply}");
    }
}

#[tokio::test]
async fn a_busy_server_is_asked_again_when_it_says() {
    let mock = Mock::start(|request| match request.number {
        0 => Reply::Close(response(429, &["Retry-After: 1"], "")),
        1 => Reply::Close(response(503, &[], "")),
        _ => success(request),
    })
    .await;
    let start = Instant::now();
    assert_eq!(ask(&open(&mock.source()).await, &subjects()).await.unwrap().len(), 2);
    assert!(start.elapsed() >= Duration::from_secs(1));
    assert_eq!(mock.requests().len(), 3);
}

#[tokio::test]
async fn a_query_that_timed_out_is_not_sent_again() {
    for (status, body) in [
        (429, r#"{"exception": "Operation timed out. Last operation: Join"}"#),
        (503, "Query timed out"),
        (503, "Query interrupted: Query evaluation took too long"),
        (500, "SPARQL-QUERY: queryStr=...\njava.util.concurrent.TimeoutException"),
        (502, "upstream timed out"),
        (504, ""),
    ] {
        let mock = Mock::start(move |_| Reply::Close(response(status, &[], body))).await;
        let error =
            ask(&open(&mock.source()).await, &with_subjects(subjects(), 360)).await.unwrap_err();
        assert_eq!((error.kind(), error.retry_delay()), (ErrorKind::Timeout, None), "{error}");
        assert_eq!(mock.requests().len(), 1, "{error}");
    }
}

#[tokio::test]
async fn a_long_wait_is_honoured_if_the_deadline_has_room_for_it() {
    let mock = Mock::start(|_| Reply::Close(response(429, &["Retry-After: 900"], ""))).await;
    let (told, mut progress) = tokio::sync::mpsc::unbounded_channel();
    let context = Context::default()
        .with_timeout(Duration::from_secs(3600))
        .with_progress(move |line| told.send(line.to_owned()).unwrap());
    let endpoint = open(&mock.source()).await;
    let answer = endpoint.execute(&subjects(), &context).await.unwrap();
    tokio::select! {
        line = progress.recv() => assert_eq!(line.unwrap(), "an endpoint is busy: waiting 900s"),
        outcome = rows_of(answer) => panic!("it did not wait: {outcome:?}"),
    }
    let error = ask(&endpoint, &subjects()).await.unwrap_err();
    assert!(error.to_string().contains("left alone") && mock.requests().len() == 1, "{error}");
}

#[tokio::test]
async fn an_endpoint_that_refuses_post_is_asked_by_get_from_then_on() {
    let mock = Mock::start(|request| match request.head.starts_with("GET /sparql?query=") {
        true => success(request),
        false => Reply::Close(response(405, &[], "")),
    })
    .await;
    let endpoint = open(&mock.source()).await;
    for requests in [2, 3] {
        assert_eq!(ask(&endpoint, &subjects()).await.unwrap().len(), 2);
        assert_eq!(mock.requests().len(), requests);
    }
    let told = open(
        &mock.source().with_option("method", "get").with_option("user-agent", "me@example.org"),
    )
    .await;
    ask(&told, &subjects()).await.unwrap();
    assert!(mock.requests()[3].head.contains("user-agent: me@example.org qel/"));
}

#[tokio::test]
async fn a_large_store_is_not_scanned_for_a_summary() {
    let mock = Mock::start(|request| {
        let size: &[&str] = if request.form.contains("COUNT") { &["1000000"] } else { &[] };
        let variable = if size.is_empty() { "g" } else { "n" };
        Reply::Close(response(200, &[], &results(variable, "literal", size)))
    })
    .await;
    assert_eq!(open(&mock.source()).await.describe(&Context::default()).await.unwrap(), None);
    assert!(mock.requests().iter().all(|request| request.form.contains("LIMIT")));
}

/// Refuses more than 100 bindings, and answers others with `answer`.
async fn refusing_many(status: u16, answer: fn(Vec<String>) -> String) -> Mock {
    Mock::start(move |request| {
        let locals = request.form.split_whitespace().filter_map(|word| word.strip_prefix("ex:s"));
        let iris: Vec<_> = locals.map(|number| format!("http://example.org/s{number}")).collect();
        Reply::Close(if iris.len() > 100 {
            response(status, &[], "")
        } else {
            response(200, &[], &answer(iris))
        })
    })
    .await
}

#[tokio::test]
async fn refused_bindings_are_sent_in_smaller_portions_from_then_on() {
    for status in [414, 500] {
        let mock = refusing_many(status, |iris| results("S", "uri", &iris)).await;
        let (endpoint, query) = (open(&mock.source()).await, with_subjects(subjects(), 360));
        assert_eq!(ask(&endpoint, &query).await.unwrap().len(), 360);
        assert_eq!(mock.requests().len(), 2 + 4);
        assert_eq!(ask(&endpoint, &query).await.unwrap().len(), 360);
        assert_eq!(mock.requests().len(), 2 + 4 + 4);
    }
}

#[tokio::test]
async fn portions_repeat_no_row_and_confuse_no_blank_node() {
    let objects = with_subjects(query("?(O) :- ex:p(S, O) ."), 360);
    let mock = refusing_many(414, |_| results("O", "uri", &["x:same"])).await;
    assert_eq!(ask(&open(&mock.source()).await, &objects).await.unwrap().len(), 1);

    let mock = refusing_many(414, |_| results("O", "bnode", &["b0"])).await;
    let error = ask(&open(&mock.source()).await, &objects).await.unwrap_err();
    assert!(error.to_string().contains("blank nodes"), "{error}");
}

#[tokio::test]
async fn a_blank_nodes_label_is_new_in_each_answer() {
    let mock =
        Mock::start(|_| Reply::Close(response(200, &[], &results("S", "bnode", &["b0"])))).await;
    let endpoint = open(&mock.source()).await;
    assert_ne!(
        ask(&endpoint, &subjects()).await.unwrap(),
        ask(&endpoint, &subjects()).await.unwrap()
    );
}

#[tokio::test]
async fn pages_that_overlap_are_fetched_again_in_order() {
    let mock = Mock::start(|request| {
        let body = match ["COUNT", "ORDER BY", "OFFSET 2"].map(|word| request.form.contains(word)) {
            [true, ..] => results("_rows", "literal", &["3"]),
            [_, true, true] => results("S", "uri", &["x:c"]),
            _ => two_rows(),
        };
        Reply::Close(response(200, &["X-SPARQL-MaxRows: 2"], &body))
    })
    .await;
    let endpoint = open(&mock.source().with_option("dialect", "virtuoso")).await;
    assert_eq!(ask(&endpoint, &subjects()).await.unwrap().len(), 3);
}

#[tokio::test]
async fn pages_that_do_not_add_up_are_an_error() {
    let mock = Mock::start(|request| {
        let is_count = request.form.contains("COUNT");
        let body = if is_count { results("_rows", "literal", &["4"]) } else { two_rows() };
        Reply::Close(response(200, &["X-SPARQL-MaxRows: 2"], &body))
    })
    .await;
    let endpoint = open(&mock.source().with_option("dialect", "virtuoso")).await;
    let error = ask(&endpoint, &subjects()).await.unwrap_err();
    assert_eq!(error.to_string(), "paging past the limit of 2 rows: the pages hold 2 of 4 rows");
}

/// A server with `total` rows, or one that cannot count, which gives `limit` at most and says nothing.
async fn cutting_in_silence(limit: usize, total: Option<usize>) -> Mock {
    Mock::start(move |request| {
        let mut words = request.form.split_whitespace().skip_while(|word| *word != "OFFSET");
        let offset = words.nth(1).and_then(|number| number.parse().ok()).unwrap_or(0);
        let rows = (offset..total.unwrap_or(limit)).take(limit).map(|n| format!("x:{n}"));
        Reply::Close(match (request.form.contains("COUNT"), total) {
            (false, _) => response(200, &[], &results("S", "uri", &Vec::from_iter(rows))),
            (true, Some(n)) => response(200, &[], &results("_rows", "literal", &[n.to_string()])),
            (true, None) => response(500, &[], "too costly"),
        })
    })
    .await
}

#[tokio::test]
async fn a_row_limit_that_the_server_does_not_mention_is_found() {
    for limit in [100, 1024] {
        let mock = cutting_in_silence(limit, Some(limit + 1)).await;
        let error = ask(&open(&mock.source()).await, &subjects()).await.unwrap_err();
        assert!(error.to_string().ends_with(&format!("row limit of {limit}")), "{error}");

        let paging = open(&mock.source().with_option("dialect", "virtuoso")).await;
        assert_eq!(ask(&paging, &subjects()).await.unwrap().len(), limit + 1);
    }
    let (mock, context) = (cutting_in_silence(100, None).await, Context::default());
    let rows = open(&mock.source()).await.execute(&subjects(), &context).await.unwrap();
    assert_eq!(rows_of(rows).await.unwrap().len(), 100);
    assert!(context.notices()[0].to_string().contains("exactly 100 rows"));
}

#[tokio::test]
async fn only_a_round_number_of_rows_that_was_not_asked_for_is_counted() {
    let limited = query("?(S) :- ex:p(S, ex:o) limit 200 .");
    for (total, query, requests) in [(200, subjects(), 2), (199, subjects(), 1), (200, limited, 1)]
    {
        let mock = cutting_in_silence(1000, Some(total)).await;
        assert_eq!(ask(&open(&mock.source()).await, &query).await.unwrap().len(), total);
        assert_eq!(mock.requests().len(), requests);
    }
}

#[tokio::test]
async fn a_gateway_that_lost_its_server_is_worth_another_try() {
    assert!(failure_of(response(502, &[], "")).await.retry_delay().is_some());
    assert!(failure_of(response(504, &[], "")).await.retry_delay().is_none());
}

#[tokio::test]
async fn a_call_that_is_given_up_closes_its_connection() {
    for sent in [String::new(), response(200, &[], "{\"results\": ")] {
        let mock = Mock::start(move |_| Reply::Hang(sent.clone())).await;
        let endpoint = open(&mock.source()).await;

        let context = Context::default();
        let answer = endpoint.execute(&subjects(), &context).await.unwrap();
        mock.wait_for(|log| log.requests.len() == 1).await;
        context.cancel();
        assert_eq!(rows_of(answer).await.unwrap_err().kind(), ErrorKind::Cancelled);
        mock.wait_for(|log| log.left == 1).await;

        let answer = endpoint.execute(&subjects(), &Context::default()).await.unwrap();
        mock.wait_for(|log| log.requests.len() == 2).await;
        drop(answer);
        mock.wait_for(|log| log.left == 2).await;

        let context = Context::default().with_timeout(Duration::from_millis(100));
        let answer = endpoint.execute(&subjects(), &context).await.unwrap();
        assert_eq!(rows_of(answer).await.unwrap_err().kind(), ErrorKind::Timeout);
        mock.wait_for(|log| log.left == log.requests.len()).await;
    }
}

#[tokio::test]
async fn rows_arrive_before_the_reply_ends() {
    let many = results("S", "uri", &["x:a"; 5000]);
    let mock =
        Mock::start(move |_| Reply::Hang(response(200, &[], many.trim_end_matches("]}}")))).await;
    let endpoint = open(&mock.source()).await;
    let mut answer = endpoint.execute(&subjects(), &Context::default()).await.unwrap();
    assert!(answer.next().await.unwrap().unwrap().is_full());
}

#[tokio::test]
async fn sources_on_one_host_share_its_connections() {
    let mock = Mock::start(|_| Reply::Hang(String::new())).await;
    let source = mock.source().with_option("connections", 1);
    let (first, second) = (open(&source).await, open(&source).await);
    let holder = first.execute(&subjects(), &Context::default()).await.unwrap();
    mock.wait_for(|log| log.requests.len() == 1).await;

    let brief = Context::default().with_timeout(Duration::from_millis(300));
    assert!(rows_of(second.execute(&subjects(), &brief).await.unwrap()).await.is_err());
    assert_eq!(mock.requests().len(), 1);

    let _waiter = second.execute(&subjects(), &Context::default()).await.unwrap();
    drop(holder);
    mock.wait_for(|log| log.requests.len() == 2).await;
}

#[tokio::test]
async fn a_request_is_a_post_that_names_its_sender_graphs_and_credentials() {
    let mock = Mock::start(success).await;
    let mut in_url = mock.source();
    in_url.url = format!("sparql+http://ana:p%40ss@{}/q?default-graph-uri=x:g&k=v", mock.address);
    for source in [in_url, mock.source().with_option("token", "hush")] {
        ask(&open(&source).await, &subjects()).await.unwrap();
    }
    let [basic, bearer] = &mock.requests()[..] else { panic!("two requests") };
    assert!(basic.head.starts_with("POST /q?k=v ") && basic.head.contains("user-agent: qel/"));
    assert!(basic.head.contains("authorization: Basic YW5hOnBAc3M="), "{basic:?}");
    assert!(basic.form.ends_with("default-graph-uri=x:g\n"), "{basic:?}");
    assert!(bearer.head.contains("authorization: Bearer hush"), "{bearer:?}");
}

#[tokio::test]
async fn errors_tell_no_secret() {
    let mock = Mock::start(|_| Reply::Close(String::new())).await;
    let url = format!("sparql+http://ana:hush@{}/q?key=hush", mock.address);
    let in_header = mock.source().with_option("token", "hush\n");
    for source in [SourceConfig::new(url), SourceConfig::new("sparql+http://a:hush@[x"), in_header]
    {
        let error = match Endpoint::open(&source, &Context::default()).await {
            Ok(endpoint) => ask(&endpoint, &subjects()).await.unwrap_err(),
            Err(error) => error,
        };
        assert!(!format!("{error:?}").contains("hush"), "{error:?}");
    }
}

#[tokio::test]
async fn a_url_that_holds_a_query_is_refused() {
    let mut source = Mock::start(success).await.source();
    source.url += "?query=ASK%7B%7D";
    let error = Endpoint::open(&source, &Context::default()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Config, "{error}");
}

#[tokio::test]
async fn a_write_that_is_not_seen_through_says_that_it_may_be_applied() {
    for (reply, is_in_doubt) in [
        (response(200, &["X-SQL-State: S1TAT"], "done"), true),
        (response(200, &["Content-Length: 99"], "working"), true),
        (response(504, &[], ""), true),
        (String::new(), true),
        (response(400, &[], ""), false),
        (response(403, &[], ""), false),
    ] {
        let mock = Mock::start(move |_| Reply::Close(reply.clone())).await;
        let endpoint = open(&mock.source().writable()).await;
        let error = endpoint.write(inserting(&library()), &Context::default()).await.unwrap_err();
        assert_eq!(error.to_string().contains("may not be applied"), is_in_doubt, "{error}");
        assert_eq!(mock.requests().len(), 1);
    }
}

#[tokio::test]
async fn a_source_is_read_only_unless_told() {
    let mock = Mock::start(success).await;
    let written =
        open(&mock.source()).await.write(inserting(&library()), &Context::default()).await;
    assert_eq!(written.unwrap_err().kind(), ErrorKind::Unsupported);
    assert!(mock.requests().is_empty());
}

#[tokio::test]
async fn an_endpoint_that_cannot_describe_itself_has_no_summary() {
    let mock = Mock::start(|_| Reply::Close(response(500, &[], "too costly"))).await;
    let context = Context::default();
    assert_eq!(open(&mock.source()).await.describe(&context).await.unwrap(), None);
    assert!(context.notices()[0].to_string().contains("too costly"));
}
