//! Sources that may be huge, and cannot tell whether they have changed.

use std::sync::Arc;

use qel_backend::{Context, Error, ErrorKind};
use qel_mediator::Mediator;

use crate::store::{Fault, TestStore, Traits, store};
use crate::{ask, lines, mediator, try_ask};

const NO_SCANS: [&str; 0] = [];

fn endpoint(turtle: &str) -> Arc<TestStore> {
    Traits::endpoint().holding(turtle)
}

fn books(count: usize) -> String {
    lines(count, |n| format!("b:book{n} :isbn '{n}' ; :type b:class{} ; :by b:author{n} .", n % 90))
}

fn copies(count: usize) -> Arc<TestStore> {
    store(&lines(count, |n| format!("a:copy{n} :code '{n}' ; :same b:book{n} .")))
}

#[tokio::test]
async fn local_keys_are_sent_however_small_the_endpoint_seems() {
    for (keys, text, count) in [
        (50, "?(count(B) as N) :- :code(_, I), :isbn(B, I), :type(B, b:class11) .", "1"),
        (5000, "?(count(B) as N) :- :code(_, I), :isbn(B, I) .", "400"),
        (5, "?(count(A) as N) :- :same(_, B), :by*(B, A), not :type(B, b:class1) .", "4"),
    ] {
        let giant = endpoint(&books(400));
        assert_eq!(ask(&mediator(&[&copies(keys), &giant]), text).await, [count]);
        assert_eq!(giant.scans(), NO_SCANS);
        assert_eq!(giant.state().descriptions, 0);
    }
}

#[tokio::test]
async fn a_few_counted_rows_are_downloaded_rather_than_sent_very_many_keys() {
    let giant = endpoint(&books(400));
    let text = "?(C) :- :same(C, B), :by(B, b:author7) .";
    assert_eq!(ask(&mediator(&[&copies(5000), &giant]), text).await, ["a:copy7"]);
    assert_eq!((giant.keys(), giant.rows_served()), (vec![], 1));
}

#[tokio::test]
async fn a_limit_bounds_the_download_that_starts_a_join() {
    let (giant, names) =
        (endpoint(&books(3000)), endpoint(&lines(5000, |n| format!("b:author{n} :name {n} ."))));
    let both = mediator(&[&giant, &names]);
    assert_eq!(ask(&both, "?- :by(B, A), :name(A, N) limit 3 .").await.len(), 3);
    assert!(giant.rows_served() + names.rows_served() <= 64);
    // The limits grow until the rows that pass the filter are found.
    let last = "?(N) :- :by(B, A), :name(A, N), :isbn(B, I), I = N, N > 2997 limit 5 .";
    assert_eq!(ask(&both, last).await, ["2998", "2999"]);
    assert_eq!([giant.scans(), names.scans()], [NO_SCANS; 2]);
}

#[tokio::test]
async fn blank_nodes_are_followed_without_a_scan() {
    let blank = "b:book3 :by _:x, [ :name 'Twin' ], [ :name 'Twin' ] . b:book4 :by _:x .
        _:x :name 'Ann' ; :next [ :name 'Bo' ; :next [ :name 'Cy' ] ] . b:book30 :by [ :name 'Far' ] .";
    let reach = "r(A) :- :same(_, B), :by(B, A) . r(Z) :- r(A), :next(A, Z) .";
    let cases: [(&str, &[&str]); 3] = [
        ("?(count(distinct A) as N) :- :same(_, B), :by(B, A) .", &["8"]),
        ("?(N, count(A) as C) :- r(A), :name(A, N) .", &["Ann 1", "Bo 1", "Cy 1", "Twin 2"]),
        ("?(count(A) as N) :- r(A) .", &["10"]),
    ];
    for (goal, expected) in cases {
        let giant = endpoint(&(books(40) + blank));
        assert_eq!(
            ask(&mediator(&[&copies(5), &giant]), &format!("{reach} {goal}")).await,
            expected
        );
        assert_eq!(giant.scans(), NO_SCANS);
    }
}

#[tokio::test]
async fn a_key_joins_with_the_endpoints_own_spelling_of_its_value() {
    let int = "<http://www.w3.org/2001/XMLSchema#int>";
    let local =
        store(&format!("a:x :n 7 . a:y :n '07'^^{int} . a:z :n 7.0 . a:w :n '7' . a:v :n 1.50 ."));
    let giant = Traits { respells: true, ..Traits::endpoint() }.holding("b:b :pages 7, 1.5 .");
    let rows = ask(&mediator(&[&local, &giant]), "?(C, N) :- :n(C, N), :pages(_, N) .").await;
    assert_eq!(rows, ["a:v 1.50", "a:x 7", "a:y 07"]);
}

#[tokio::test]
async fn a_batch_that_times_out_gets_one_more_chance_with_fewer_keys() {
    let timeout = || Fault::Refuse(Error::new(ErrorKind::Timeout, "too slow"));
    let (giant, text) = (endpoint(&books(400)), "?(count(B) as N) :- :code(_, I), :isbn(B, I) .");
    let both = mediator(&[&copies(400), &giant]);
    giant.state().lasting_fault = Some(timeout());
    assert!(try_ask(&both, text, &Context::default()).await.is_err());
    assert_eq!(giant.keys(), [400, 50]);

    giant.state().lasting_fault = None;
    giant.state().faults = [timeout()].into();
    assert_eq!(ask(&both, text).await, ["400"]);
}

#[tokio::test]
async fn what_an_endpoint_has_gained_since_the_last_query_is_found() {
    let a = endpoint("a:x :name 'Ann' ; :age 3 .");
    let b = endpoint("b:y :name 'Bo' .");
    let (both, text) = (mediator(&[&a, &b]), "?(N, A) :- :name(X, N), :age(X, A) .");
    assert_eq!(ask(&both, text).await, ["Ann 3"]);
    b.replace("b:y :name 'Bo' ; :age 4 .");
    assert_eq!(ask(&both, text).await, ["Ann 3", "Bo 4"]);
}

#[tokio::test]
async fn a_summary_that_hangs_or_fails_costs_no_rows_and_is_not_asked_for_again() {
    for fault in [Fault::HangAfter(0), Fault::Refuse(Error::new(ErrorKind::Unavailable, "504"))] {
        let stores = [endpoint("a:x :name 'Ann' ; :knows b:y ."), endpoint("b:y :name 'Bo' .")];
        stores[1].state().describe_fault = Some(fault);
        let both = mediator(&stores.each_ref());
        for _ in 0..3 {
            assert_eq!(ask(&both, "?(N) :- :knows(_, Y), :name(Y, N) .").await, ["Bo"]);
        }
        assert_eq!(stores[1].state().descriptions, 1);
    }
}

/// Three endpoints with one authority, among which the subjects are dealt out.
fn dealt_out(extra: &str) -> ([Arc<TestStore>; 3], Mediator) {
    let share = |own| lines(100, |n| format!("a:s{} :p {n} ; :q {n}, -1 .", 3 * n + own));
    let stores = [share(0), share(1), share(2) + extra].map(|turtle| endpoint(&turtle));
    let mediator = mediator(&stores.each_ref());
    (stores, mediator)
}

#[tokio::test]
async fn endpoints_that_share_no_subject_join_and_count_their_own() {
    let text = "n(count(S)) :- :p(S, P), :q(S, Q) . ?(N) :- n(N) .";
    let (stores, mediator) = dealt_out("");
    // On a busy machine the subjects may be known only to a later query.
    for _ in 0..100 {
        assert_eq!(ask(&mediator, text).await, ["600"]);
        if stores.iter().all(|store| store.state().requests.iter().any(|it| it.goal.aggregates())) {
            let (_, overlapping) = dealt_out("a:s0 :q 0, 5 .");
            return assert_eq!(ask(&overlapping, text).await, ["601"]);
        }
    }
    panic!("the count was never pushed");
}
