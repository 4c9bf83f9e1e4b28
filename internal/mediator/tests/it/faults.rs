//! Sources that are down, hang, stop short or are busy.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use qel_backend::{Budget, Context, Error, ErrorKind, Notice};
use qel_mediator::{Mediator, Source};

use crate::store::{Fault, TestStore, store};
use crate::{ask, mediator, query, sources, try_ask};

const NAMES: &str = "?(N) :- :name(_, N) .";
const STREAMED: &str = "?(X) :- :name(X, _) .";

fn stores() -> [Arc<TestStore>; 2] {
    [
        store("a:ann :name 'Ann' ; :knows b:bo ."),
        store("b:bo :name 'Bo' . b:cy :name 'Cy' . a:ann :banned true ."),
    ]
}

fn busy(delay: Duration) -> Error {
    Error::new(ErrorKind::Unavailable, "busy").retry_after(delay)
}

fn lasting_faults() -> [Fault; 5] {
    let cut = Error::new(ErrorKind::Truncated, "cut short");
    [
        Fault::Refuse(Error::new(ErrorKind::Unavailable, "down").retry_after(Duration::ZERO)),
        Fault::Refuse(busy(Duration::from_secs(3600))),
        Fault::FailAfter(1, cut.clone()),
        Fault::FailAfter(usize::MAX, cut),
        Fault::HangAfter(1),
    ]
}

fn within_two_seconds() -> Context {
    Context::default().with_timeout(Duration::from_secs(2))
}

async fn until(condition: impl Fn() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(30), "it never happened");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[tokio::test]
async fn a_faulty_source_fails_the_query_by_name() {
    let check = async |fault: Fault, text, while_describing| {
        let [a, b] = stores();
        b.state().describe_fault = Some(fault.clone()).filter(|_| while_describing);
        b.state().lasting_fault = Some(fault);
        let error = try_ask(&mediator(&[&a, &b]), text, &within_two_seconds()).await.unwrap_err();
        assert!(error.to_string().starts_with("source `b`: "), "{text}: {error}");
        assert_eq!(error.retry_delay(), None);
        until(|| b.open_replies() == 0).await;
    };
    let cases = lasting_faults().into_iter().flat_map(|fault| {
        [(NAMES, false), (STREAMED, false), (NAMES, true)]
            .map(|(text, early)| check(fault.clone(), text, early))
    });
    futures::future::join_all(cases).await;
}

#[tokio::test]
async fn a_partial_answer_has_the_other_sources_rows_and_names_the_missing_one() {
    let check = async |fault: Fault, while_describing| {
        let [a, b] = stores();
        b.state().describe_fault = Some(fault.clone()).filter(|_| while_describing);
        b.state().lasting_fault = Some(fault);
        let context =
            Context::default().with_timeout(Duration::from_secs(8)).with_partial_answers(true);
        let rows = try_ask(&mediator(&[&a, &b]), NAMES, &context).await.unwrap();
        assert!(rows.contains(&"Ann".to_owned()));
        let notices = context.notices();
        let Some(Notice::Partial { source, rows_may_be_wrong, .. }) = notices.last() else {
            panic!("{notices:?}")
        };
        assert_eq!((&**source, *rows_may_be_wrong), ("b", false));
    };
    let cases = lasting_faults()
        .into_iter()
        .flat_map(|fault| [check(fault.clone(), false), check(fault, true)]);
    futures::future::join_all(cases).await;
}

#[tokio::test]
async fn rows_may_be_wrong_only_where_the_missing_source_could_have_changed_them() {
    for (text, wrong) in [
        ("?(N) :- :knows(_, Y), :name(Y, N) .", false),
        ("?(X) :- :name(X, _), not :knows(X, _) .", false),
        ("?(X) :- :knows(X, _), not :banned(X, _) .", true),
        ("?(X, N) :- :knows(X, Y), :name*(Y, N) .", true),
        ("?(count(X) as N) :- :name(X, _) .", true),
        ("?(N) :- :name(_, N) order by desc(N) limit 1 .", true),
    ] {
        let [a, b] = stores();
        b.state().lasting_fault = Some(Fault::Refuse(Error::new(ErrorKind::Denied, "no")));
        let context = Context::default().with_partial_answers(true);
        try_ask(&mediator(&[&a, &b]), text, &context).await.unwrap();
        let notice =
            Notice::Partial { source: "b".into(), cause: "no".into(), rows_may_be_wrong: wrong };
        assert_eq!(context.notices(), [notice], "{text}");
    }
}

#[tokio::test]
async fn an_inner_mediators_partial_answer_is_wrong_under_an_outer_negation() {
    let [a, b] = stores();
    b.state().lasting_fault = Some(Fault::Refuse(Error::new(ErrorKind::Denied, "no")));
    let inner = Source::new("inner", Arc::new(Mediator::new(vec![Source::new("b", b)])));
    let outer = Mediator::new([sources(&[&a]), vec![inner]].concat());
    let context = Context::default().with_partial_answers(true);
    try_ask(&outer, "?(X) :- :knows(X, _), not :banned(X, _) .", &context).await.unwrap();
    assert!(matches!(context.notices()[..], [Notice::Partial { rows_may_be_wrong: true, .. }]));
}

#[tokio::test]
async fn a_busy_source_is_tried_again_after_the_wait_that_it_asks_for() {
    let [a, b] = stores();
    let wait = Duration::from_millis(300);
    b.state().faults = [Fault::Refuse(busy(wait)), Fault::Refuse(busy(Duration::ZERO))].into();
    let started = Instant::now();
    assert_eq!(ask(&mediator(&[&a, &b]), NAMES).await, ["Ann", "Bo", "Cy"]);
    assert!(started.elapsed() >= wait);
    assert_eq!(b.requests(), 3);
}

#[tokio::test]
async fn a_retry_never_repeats_a_row() {
    let [a, b] = stores();
    let cut_once = || b.state().faults = [Fault::FailAfter(1, busy(Duration::ZERO))].into();
    cut_once();
    assert_eq!(ask(&mediator(&[&a, &b]), NAMES).await, ["Ann", "Bo", "Cy"]);
    // These rows go straight to the reader, who has seen the first.
    cut_once();
    assert!(try_ask(&mediator(&[&a, &b]), STREAMED, &Context::default()).await.is_err());
}

#[tokio::test]
async fn cancelling_and_dropping_reach_every_source() {
    for (text, cancels) in [(NAMES, true), (NAMES, false), (STREAMED, true), (STREAMED, false)] {
        let stores = stores();
        stores.iter().for_each(|store| store.state().lasting_fault = Some(Fault::HangAfter(0)));
        let open = || stores.iter().map(|store| store.open_replies()).sum::<usize>();
        let context = Context::default().with_partial_answers(true);
        let rows = mediator(&stores.each_ref()).execute(&query(text), &context).await.unwrap();
        until(|| open() == 2).await;
        if cancels {
            context.cancel();
            assert_eq!(
                rows.try_collect::<Vec<_>>().await.unwrap_err().kind(),
                ErrorKind::Cancelled
            );
        } else {
            drop(rows);
        }
        until(|| open() == 0).await;
    }
}

#[tokio::test]
async fn the_memory_limit_bounds_a_join_in_the_engine() {
    let numbers =
        |property| (0..300).map(|n| format!("a:x :{property} {n} . ")).collect::<String>();
    let (a, b) = (store(&numbers("p")), store(&numbers("q")));
    let context = Context::default().with_budget(&Budget::new("memory=100kB".parse().unwrap()));
    let text = "?(M, N) :- :p(X, M), :q(X, N) order by M .";
    assert_eq!(
        try_ask(&mediator(&[&a, &b]), text, &context).await.unwrap_err().kind(),
        ErrorKind::Limit
    );
}
