use qel_engine::{Store, StoreBuilder};
use qel_model::Feature;
use qel_oracle::Case;
use qel_rules::{answer_graph, check, needs};

use crate::support::{list, query, restricted, rows, run, store};

#[test]
fn the_graph_holds_exactly_the_supporting_triples() {
    let data = store(
        ":a :p :b, :b :p :c, :c :p :b, :d :p :a, :a :q :x, :a :q :y, :e :q :x, :s rdf:_2 :a, :s :r :a",
    );
    let path = "path(X, Y) :- :p(X, Y) . path(X, Z) :- path(X, Y), :p(Y, Z) .";
    for (text, expected) in [
        ("?(X) :- :p(X, :b), :q(X, _) .", ":a :p :b, :a :q :x, :a :q :y"),
        ("?(X) :- :p(X, :b), not :q(X, _) .", ":c :p :b"),
        ("?(X) :- :p(X, :b), :q*(X, :y) .", ":a :p :b, :c :p :b, :a :q :y"),
        ("r(X, Y) :- :p(X, :b), :q*(X, Y) . ?- r(:c, Y) .", ":c :p :b"),
        ("r(X) :- :q(X, :x) . r(X) :- :p(X, :c) . only(:e) . ?- only(X), r(X) .", ":e :q :x"),
        (&format!("{path} ?- path(:a, :c) ."), ":a :p :b, :b :p :c, :c :p :b"),
        (&format!("{path} ?- path(:d, :a) ."), ":d :p :a"),
        ("n(X, count(Y)) :- :q(X, Y) . ?- n(X, N), N > 1 .", ":a :q :x, :a :q :y"),
        ("?- qel:member(C, :a) .", ":s rdf:_2 :a"),
        ("?- qel:quad(:e, P, O, G) .", ":e :q :x"),
        ("f(1) . ?- f(X) .", ""),
        ("?(X, Y) :- :p(X, :b), :q*(X, Y) order by Y limit 2 .", ":c :p :b, :a :p :b, :a :q :x"),
        ("?(X, count(Y) as N) :- :q(X, Y) order by N offset 1 .", ":a :q :x, :a :q :y"),
        ("?- :p(X, Y) limit 0 .", ""),
    ] {
        let query = query(text);
        let is_cut = needs(&query).has(Feature::Limit);
        let graph = answer_graph(&query, is_cut.then(|| run(&query, &data)).as_deref());
        assert_eq!(check(&graph), Ok(()), "{text}");
        assert_eq!(rows(&run(&graph, &data)), list(expected), "{text}");
    }
}

#[test]
fn a_query_without_negation_has_the_same_answer_over_its_graph() {
    let mut tried = 0;
    for case in (0..250).map(Case::random) {
        let needs = needs(&case.query);
        // A starred literal or an aggregate under a constant negates too.
        let is_monotone = needs.outer_join_level.is_none()
            && !needs.has(Feature::Negation)
            && !needs.has(Feature::Aggregates);
        if !is_monotone || needs.has(Feature::Limit) {
            continue;
        }
        let mut builder = StoreBuilder::default();
        case.load_into(&mut builder);
        let data = Store::build(vec![builder]).unwrap();
        let graph = answer_graph(&case.query, None);
        assert_eq!(check(&graph), Ok(()));
        let part = restricted(&case.data, &run(&graph, &data));
        let (whole, again) = (rows(&run(&case.query, &data)), rows(&run(&case.query, &part)));
        let text = qel_languages::qel::write(&case.query);
        assert_eq!(again, whole, "{text}");
        tried += 1;
    }
    assert!(tried > 25, "only {tried} queries were monotone");
}
