//! What is pushed, to whom, and how much moves.

use std::sync::Arc;

use qel_backend::{Backend, Context, ErrorKind};
use qel_mediator::{Mediator, Mode, Source};
use qel_model::oxrdf::BlankNode;
use qel_model::{
    Arg, Builtin, Capabilities, Expression, Feature, Level, Literal, Support, Variable, oxrdf,
};

use crate::store::{TestStore, Traits, store};
use crate::{ask, lines, mediator, query, rows};

/// Two schools with one vocabulary. Only `:alma` leads from one to the other.
fn schools() -> [Arc<TestStore>; 2] {
    [
        store(
            "a:ann :teaches a:logic ; :name 'Ann' ; :alma b:school . a:al :takes a:logic . a:amy :takes a:logic .
             a:logic :in a:dept . a:dept :in a:school . a:school :city 'Aston' .",
        ),
        store(
            "b:bo :teaches b:art, b:law ; :name 'Bo' . b:bea :takes b:art . b:ben :takes b:art .
             b:art :in b:school . b:school :city 'Bath' .",
        ),
    ]
}

#[tokio::test]
async fn one_able_source_gets_the_query_as_it_is_and_is_not_described() {
    let [a, _] = schools();
    let text = "?(T, count(S) as N) :- :teaches(T, C), :takes(S, C) order by N limit 5 .";
    assert_eq!(ask(&mediator(&[&a]), text).await, ["a:ann 2"]);
    assert_eq!(a.state().requests, [qel_rules::normalize(&query(text))]);
    assert_eq!(a.state().descriptions, 0);
}

#[tokio::test]
async fn a_source_is_read_no_faster_than_the_answer() {
    let a = store(&lines(1000, |n| format!("a:s{n} :p {n} .")));
    let mut stream =
        mediator(&[&a]).execute(&query("?- :p(S, O) ."), &Context::default()).await.unwrap();
    futures::StreamExt::next(&mut stream).await.unwrap().unwrap();
    tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    assert!(a.rows_served() < 10, "{}", a.rows_served());
}

#[tokio::test]
async fn local_queries_are_one_request_to_each_source() {
    let cases: [(&str, &[&str]); 6] = [
        (
            "?(N, S) :- :name(T, N), :teaches(T, C), :takes(S, C), S != a:amy .",
            &["Ann a:al", "Bo b:bea", "Bo b:ben"],
        ),
        ("?(C) :- :teaches(_, C), not :takes(_, C) .", &["b:law"]),
        (
            "?(C, D) :- :teaches(_, C), :in*(C, D) .",
            &["a:logic a:dept", "b:art b:school", "b:law -"],
        ),
        ("?(T, count(S) as N) :- :teaches(T, C), :takes(S, C) .", &["a:ann 2", "b:bo 2"]),
        ("?(count(S) as N) :- :teaches(T, C), :takes(S, C) .", &["4"]),
        (
            "in(X, Y) :- :in(X, Y) . in(X, Z) :- :in(X, Y), in(Y, Z) . ?(X) :- in(X, S), :city(S, _) .",
            &["a:dept", "a:logic", "b:art"],
        ),
    ];
    for (text, expected) in cases {
        let [a, b] = schools();
        assert_eq!(ask(&mediator(&[&a, &b]), text).await, expected, "{text}");
        assert_eq!([a.requests(), b.requests()], [1, 1], "{text}");
        assert!(a.rows_served() + b.rows_served() <= expected.len().max(2), "{text}");
    }
}

#[tokio::test]
async fn a_source_that_cannot_contribute_is_never_asked() {
    for (text, expected) in [
        ("?(X) :- :alma(X, _) .", "a:ann"),
        ("?(N) :- :name(a:ann, N) .", "Ann"),
        ("?(N) :- :alma(T, _), :name(T, N) .", "Ann"),
        ("?(count(T) as N) :- :teaches(T, c:nothing) .", "0"),
    ] {
        let [a, b] = schools();
        assert_eq!(ask(&mediator(&[&a, &b]), text).await, [expected]);
        assert_eq!(b.requests(), 0, "{text}");
    }
}

#[tokio::test]
async fn classes_and_listed_values_choose_sources() {
    let listing = || Traits { lists_values: true, ..Traits::default() };
    let a = listing().holding("a:x rdf:type :Book ; :language 'de' .");
    let b = listing().holding("a:y rdf:type :Film ; :language 'en' .");
    assert_eq!(ask(&mediator(&[&a, &b]), "?(X) :- rdf:type(X, :Book) .").await, ["a:x"]);
    assert_eq!(ask(&mediator(&[&a, &b]), "?(X) :- :language(X, 'de') .").await, ["a:x"]);
    assert_eq!(b.requests(), 0);
}

#[tokio::test]
async fn a_declared_summary_spares_even_the_only_source() {
    let [a, _] = schools();
    let summary = a.describe(&Context::default()).await.unwrap().unwrap();
    let mediator = Mediator::new(vec![Source::new("a", a.clone()).with_summary(summary.into())]);
    assert!(ask(&mediator, "?- :unknown(X, Y) .").await.is_empty());
    assert_eq!(a.requests(), 0);
    assert_eq!(a.state().descriptions, 1);
}

#[tokio::test]
async fn a_source_without_a_summary_is_probed() {
    let silent = || Traits { freshness: None, ..Traits::default() };
    let a = silent().holding("a:x :p a:y . a:y :q 1 .");
    let b = silent().holding("b:x :r 2 .");
    assert_eq!(ask(&mediator(&[&a, &b]), "?(N) :- :p(_, Y), :q(Y, N) .").await, ["1"]);
    assert_eq!([a.requests(), b.requests()], [3, 2]);
    assert!(b.state().requests.iter().all(|probe| probe.goal.limit == Some(1)));
}

#[tokio::test]
async fn few_keys_are_sent_only_where_they_fit_and_many_are_not_sent() {
    let names = |host| lines(2000, |n| format!("{host}:s{n} :name {n} ."));
    let links = "a:x :few b:s1, b:s2, b:s3, c:s4 .".to_owned()
        + &lines(1900, |n| format!("a:x :many b:s{n} ."));
    let (a, b, c) = (store(&links), store(&names("b")), store(&names("c")));
    let mediator = mediator(&[&a, &b, &c]);
    assert_eq!(ask(&mediator, "?(N) :- :few(_, S), :name(S, N) .").await, ["1", "2", "3", "4"]);
    assert_eq!((b.keys(), c.keys(), b.rows_served()), (vec![3], vec![1], 3));
    assert_eq!(ask(&mediator, "?(count(N) as C) :- :many(_, S), :name(S, N) .").await, ["1900"]);
    assert_eq!((b.requests(), b.keys(), c.requests()), (2, vec![3], 1));
}

#[tokio::test]
async fn a_store_without_bindings_gets_keys_as_constants() {
    let a = store("a:x :p b:s1, b:s2 .");
    let b = Traits::of(Capabilities::default())
        .holding(&lines(2000, |n| format!("b:s{n} :name {n} .")));
    assert_eq!(ask(&mediator(&[&a, &b]), "?(N) :- :p(_, S), :name(S, N) .").await, ["1", "2"]);
    assert_eq!((b.requests(), b.rows_served()), (2, 2));
}

#[tokio::test]
async fn batches_of_keys_shrink_until_the_store_takes_them() {
    let a = store(&lines(900, |n| format!("a:x :p b:s{n} .")));
    let b = Traits { boast: 1000, most_keys: 100, ..Traits::default() }
        .holding(&lines(1000, |n| format!("b:s{n} :name {n} .")));
    assert_eq!(
        ask(&mediator(&[&a, &b]), "?(count(N) as C) :- :p(_, S), :name(S, N) .").await,
        ["900"]
    );
    assert_eq!(b.keys().into_iter().filter(|&keys| keys <= 100).sum::<usize>(), 900);
}

#[tokio::test]
async fn recursion_across_sources_sends_each_binding_once() {
    let large = || Traits { boast: 100_000, ..Traits::default() };
    let a = large().holding(&lines(20, |n| format!("a:n{n} :next b:n{n} .")));
    let b = large().holding(&lines(20, |n| format!("b:n{n} :next a:n{} .", (n + 1) % 10)));
    let text = "reach(X, Y) :- :next(X, Y) . reach(X, Z) :- reach(X, Y), :next(Y, Z) .
        ?(count(Y) as N) :- reach(a:n0, Y) .";
    assert_eq!(ask(&mediator(&[&a, &b]), text).await, ["20"]);
    assert_eq!((a.keys(), b.keys()), (vec![1; 10], vec![1; 10]));
}

#[tokio::test]
async fn a_limit_stops_early_even_where_it_cannot_be_pushed() {
    let patterns = || Traits {
        boast: 1000,
        ..Traits::of(Capabilities::default().with_features([Feature::Bindings]))
    };
    let a = patterns().holding(&lines(5000, |n| format!("a:s{n} :p b:s{n} .")));
    let b = patterns().holding(&lines(5000, |n| format!("b:s{n} :q {n} .")));
    let mediator = mediator(&[&a, &b]);
    assert_eq!(ask(&mediator, "?- :p(X, Y) limit 3 offset 2 .").await.len(), 3);
    assert_eq!(ask(&mediator, "?- :p(X, Y), :q(Y, N) limit 3 .").await.len(), 3);
    assert!(a.rows_served() + b.rows_served() < 2500, "{} {}", a.rows_served(), b.rows_served());
}

#[tokio::test]
async fn an_inexact_built_in_is_pushed_and_repeated_and_no_limit_passes_it() {
    let capabilities = Capabilities::all().with_builtins([Builtin::Like], Support::Inexact);
    let a = Traits::of(capabilities).holding("a:x :name 'Ann' . a:y :name 'Bo' . a:z :name 'Cy' .");
    assert_eq!(
        ask(&mediator(&[&a]), "?(X) :- :name(X, N), qel:like(N, 'C%') limit 1 .").await,
        ["a:z"]
    );
    let sent = &a.state().requests[0].goal;
    assert!(sent.limit.is_none() && matches!(sent.body[1], Literal::Builtin(_)));
}

#[tokio::test]
async fn a_narrowed_source_gets_no_more_than_it_is_allowed() {
    let [a, _] = schools();
    let narrowed =
        Mediator::new(vec![Source::new("a", a.clone()).narrowed(&Capabilities::default())]);
    assert_eq!(ask(&narrowed, "?(S) :- :teaches(_, C), :takes(S, C) .").await, ["a:al", "a:amy"]);
    assert_eq!(ask(&narrowed, "?(G) :- qel:quad(_, :takes, _, G) .").await, ["urn:graph"]);
    assert!(a.state().requests.iter().all(|sent| qel_rules::needs(sent).level == Level::Pattern));
}

#[tokio::test]
async fn hundreds_of_rules_that_a_store_declines_run_in_the_engine() {
    let a = Traits { most_atoms: 3, ..Traits::default() }.holding("a:x :p 1 ; :q 2 .");
    let rules = lines(200, |n| format!("r{n}(Y) :- r{}(Y) . r{n}(Y) :- :p(_, Y) .", n + 1));
    let text = rules + "r200(Y) :- :q(_, Y) . ?- r0(Y) .";
    assert_eq!(ask(&mediator(&[&a]), &text).await, ["1", "2"]);
    assert!(a.requests() <= 3, "the rules share their patterns");
}

#[tokio::test]
async fn blank_nodes_join_within_their_source_and_never_across() {
    let data = "a:x :author [ :name 'Ann' ], b:bo . a:y :author _:cy . a:z :author _:cy . _:cy :name 'Cy' .";
    for traits in [
        Traits::default(),
        Traits::without(Feature::StableBlankNodes),
        Traits::of(Capabilities::default()),
    ] {
        let (a, b) = (
            traits.clone().holding(data),
            traits.holding("b:bo :name 'Bo' . _:cy :name 'Other' ."),
        );
        let mediator = mediator(&[&a, &b]);
        let names = ask(&mediator, "?(X, N) :- :author(X, A), :name(A, N) .").await;
        assert_eq!(names, ["a:x Ann", "a:x Bo", "a:y Cy", "a:z Cy"]);
        let everyone = "p(A) :- :author(_, A) . p(A) :- :name(A, _) . ?(count(A) as N) :- p(A) .";
        assert_eq!(ask(&mediator, everyone).await, ["4"]);
    }
}

#[tokio::test]
async fn a_blank_nodes_label_is_refused_across_sources() {
    let [a, b] = schools();
    let mut named = query("?(N) :- :name(X, N) .");
    let Literal::Atom(atom) = &mut named.goal.body[0] else { panic!("an atom") };
    atom.args[0] = Arg::Term(BlankNode::new_unchecked("b").into());
    let error = rows(&mediator(&[&a, &b]), &named, &Context::default()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Query);
}

#[tokio::test]
async fn each_mode_finds_no_join_across_sources() {
    let [a, b] = schools();
    let (union, text) = (mediator(&[&a, &b]), "?(T, C) :- :alma(T, S), :city(S, C) .");
    assert_eq!(ask(&union, text).await, ["a:ann Bath"]);
    let each = union.with_mode(Mode::Each);
    assert!(ask(&each, text).await.is_empty());
    assert_eq!(ask(&each, "?(count(C) as N) :- :teaches(_, C) .").await, ["1", "2"]);
}

#[tokio::test]
async fn provenance_follows_joins_recursion_and_groups_but_not_negation() {
    let a = store("a:x :next b:y ; :tag 't' .");
    let b = store("b:y :next c:z . a:x :tag 't' .");
    let c = store("c:z :next c:end . c:end :hidden true .");
    let mediator = mediator(&[&a, &b, &c]).with_provenance(true);
    let reach = "r(X, Y) :- :next(X, Y) . r(X, Z) :- r(X, Y), :next(Y, Z) .";
    let cases: [(&str, &[&str]); 5] = [
        ("?(Y) :- r(a:x, Y) .", &["b:y a", "c:end a, b, c", "c:z a, b"]),
        ("?(Y) :- r(a:x, Y), not :hidden(Y, _) order by desc(Y) limit 1 .", &["c:z a, b"]),
        ("?(T) :- :tag(_, T) .", &["t a, b"]),
        ("?(T, count(X) as N) :- :next(X, _), :tag*(X, T) .", &["- 2 b, c", "t 1 a, b"]),
        ("fact(1) . ?(X) :- fact(X) .", &["1 "]),
    ];
    for (text, expected) in cases {
        assert_eq!(ask(&mediator, &format!("{reach} {text}")).await, expected, "{text}");
    }
    assert_eq!(
        mediator.column_names(&query("?(X as sources) :- :tag(X, _) .")),
        ["sources", "sources_"]
    );
}

#[tokio::test]
async fn an_analysis_counts_each_sources_requests_and_rows() {
    let [a, b] = schools();
    let text = query("?- :takes(S, C), :in(C, a:dept) .");
    let plan = mediator(&[&a, &b]).analyze(&text, &Context::default()).await.unwrap();
    let json = serde_json::to_value(&plan).unwrap();
    assert_eq!(json["outcome"]["rows"], 2);
    let usage = |source: usize, key: &str| json["sources"][source]["usage"][key].as_u64().unwrap();
    assert_eq!([usage(0, "requests"), usage(0, "rows"), usage(1, "requests")], [1, 2, 0]);
    assert!(usage(0, "bytes") > 0 && plan.to_string().contains("a: 1 request, 2 rows, "));
}

#[tokio::test]
async fn an_analysis_says_how_each_request_was_made_and_what_it_gave() {
    let a = store("a:x :few b:s1, b:s2, b:s3 .");
    let b = store(&lines(2000, |n| format!("b:s{n} :name {n} .")));
    let analyze = async |text| {
        mediator(&[&a, &b]).analyze(&query(text), &Context::default()).await.unwrap().tree
    };
    let tree = analyze("?(N) :- :few(_, S), :name(S, N) .").await;
    let requests: Vec<_> = tree.inputs.iter().filter(|node| node.name == "Request").collect();
    assert_eq!([tree.rows, requests[0].rows, requests[1].rows], [Some(3); 3], "{tree}");
    assert!(requests[0].detail.contains("download, because it is too small"), "{tree}");
    assert!(requests[1].detail.contains("bound join with 3 keys (1 request)"), "{tree}");

    let tree = analyze("?- :name(S, N) limit 1 .").await;
    assert_eq!((tree.estimated_rows, tree.rows), (Some(1.0), Some(1)), "{tree}");
}

#[tokio::test]
async fn an_inexact_built_in_that_a_condition_implies_holds_nothing_back() {
    let mut capabilities =
        Capabilities::all().with_builtins([Builtin::GreaterThan], Support::Inexact);
    capabilities.features.remove(&Feature::Expressions);
    // With another bound the condition does not imply the built-in, and the store must not count.
    for (bound, count, rows_served) in [(1, "2", 1), (0, "2", 3)] {
        let a = Traits::of(capabilities.clone().with_functions([">"], Support::Exact))
            .holding("a:x :n 1, 2, 3 .");
        let mut counting = query("?(count(N) as C) :- :n(_, N), N > 1 .");
        let sides = [
            Expression::Variable(Variable::new("N")),
            Expression::Term(oxrdf::Literal::from(bound).into()),
        ];
        counting.goal.body.push(Literal::Condition(Expression::keyword(">", sides)));
        let answer = rows(&mediator(&[&a]), &counting, &Context::default()).await.unwrap();
        assert_eq!((&*crate::line(&answer[0]), a.rows_served()), (count, rows_served));
    }
}
