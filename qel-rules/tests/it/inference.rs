use qel_engine::Store;
use qel_languages::qel;
use qel_model::{Diagnostic, Level, Query};
use qel_rules::{Inference, Regime, needs};

use crate::support::{Rows, list, query, rows, run, store};

fn infer(query: &Query, regime: Regime, data: &Store) -> Result<Query, Vec<Diagnostic>> {
    let mut inference = Inference::new(query, regime);
    while let Some(question) = inference.question() {
        inference.learn(&run(question, data))?;
    }
    Ok(inference.rewritten()?.into_owned())
}

fn ask(text: &str, regime: Regime, data: &Store) -> Rows {
    rows(&run(&infer(&query(text), regime, data).unwrap(), data))
}

/// The closure by the textbook rules over one ternary predicate, which needs no schema beforehand.
const TEXTBOOK: &str = "
    t(S, P, O) :- qel:s(S, P, O) .
    t(S, Q, O) :- t(P, rdfs:subPropertyOf, Q), t(S, P, O) .
    t(S, rdf:type, D) :- t(C, rdfs:subClassOf, D), t(S, rdf:type, C) .
    t(S, rdf:type, C) :- t(P, rdfs:domain, C), t(S, P, _) .
    t(O, rdf:type, C) :- t(P, rdfs:range, C), t(_, P, O), qel:nodeType(O, qel:Resource) .
    t(S, P, O) :- transitive(P), t(S, P, X), t(X, P, O) .
    transitive(rdfs:subClassOf) . transitive(rdfs:subPropertyOf) .
    transitive(P) :- t(P, rdf:type, owl:TransitiveProperty) .
    transitive(P) :- t(P, edu:transitive_closure_of, _) .
    t(S, P, O) :- version(P, Q), t(S, Q, O) .
    version(P, Q) :- t(P, edu:transitive_closure_of, Q) .
    version(P, Q) :- t(P, edu:reflexive_version_of, Q) .
    t(S, P, S) :- t(P, edu:reflexive_version_of, Q), t(S, Q, _) .
    t(O, P, O) :- t(P, edu:reflexive_version_of, Q), t(_, Q, O), qel:nodeType(O, qel:Resource) .";

/// Any name may stand in any place, so that schemas describe themselves.
fn tangle(seed: u64) -> Vec<String> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let own = [":p", ":q", ":r", ":a", ":b", ":c", ":d"];
    let schema = ["rdf:type", "rdfs:subClassOf", "rdfs:subPropertyOf", "rdfs:domain", "rdfs:range"];
    let rare = ["edu:transitive_closure_of", "edu:reflexive_version_of", "owl:TransitiveProperty"];
    let mut pick = |weights: [usize; 3], own: &[&'static str]| {
        let pool = [own.repeat(weights[0]), schema.repeat(weights[1]), rare.repeat(weights[2])];
        rng.choice(pool.concat()).unwrap()
    };
    let mut triple =
        || [pick([6, 1, 0], &own), pick([5, 3, 1], &own[..3]), pick([5, 1, 1], &own)].join(" ");
    let triples: Vec<_> = (0..12).map(|_| triple()).collect();
    let special = [
        ":p rdf:type owl:TransitiveProperty",
        ":a rdfs:subClassOf _:k, _:k rdfs:subClassOf :b, :d rdf:type _:k",
        ":q rdfs:subPropertyOf _:m, _:m rdfs:range :c",
    ];
    triples
        .into_iter()
        .chain(special.into_iter().filter(|_| rng.bool()).map(str::to_owned))
        .collect()
}

#[test]
fn tangled_schemas_entail_what_the_textbook_rules_do() {
    for seed in 0..40 {
        let triples = tangle(seed).join(", ");
        let data = store(&triples);
        let closure = rows(&run(
            &query(&format!(
                "{TEXTBOOK} ?- t(S, P, O), qel:nodeType(P, qel:NonAnonymousResource) ."
            )),
            &data,
        ));
        assert_eq!(ask("?- qel:s(S, P, O) .", Regime::Rdfs, &data), closure, "{triples}");

        let classes = [":a", ":b", ":c", ":p"];
        let rules =
            classes.map(|class| format!("is(S, rdf:type, {class}) :- rdf:type(S, {class}) ."));
        let is_asked =
            |row: &String| classes.iter().any(|class| row.ends_with(&format!(" rdf:type {class}")));
        let expected: Rows = closure.into_iter().filter(is_asked).collect();
        assert_eq!(
            ask(&(rules.concat() + "?- is(S, P, O) ."), Regime::Rdfs, &data),
            expected,
            "{triples}"
        );
    }
}

#[test]
fn rules_extend_what_is_entailed_but_stay_hidden_from_qel_s() {
    let data = store(
        r#":p rdfs:subPropertyOf :q, :q rdfs:range :C, :q rdfs:domain :C, :a :p "text", :c :r :d"#,
    );
    let rules = r#":p(X, Y) :- :r(X, Y) . :p("word", :a) . rdfs:subClassOf(:C, :D) ."#;
    for (goal, expected) in [
        (":q(X, Y)", r#":a "text", :c :d, "word" :a"#),
        ("qel:s(X, :q, Y)", r#":a "text""#),
        ("rdf:type(X, :D)", ":a, :c, :d"),
        ("rdf:type(X, Y), Y = :D", ":a :D, :c :D, :d :D"),
        ("qel:s(X, rdf:type, :D)", ":a"),
        ("qel:s(X, rdf:type, Y)", ":a :C, :a :D"),
        ("qel:quad(X, :q, _, _)", ""),
        (":r(X, _), :q*(X, Y), not qel:s(X, :q, _)", ":c :d"),
    ] {
        assert_eq!(
            ask(&format!("{rules} ?- {goal} ."), Regime::Rdfs, &data),
            list(expected),
            "{goal}"
        );
    }
}

#[test]
fn wide_hierarchies_share_rules_and_need_no_recursion() {
    let branch = |n| {
        format!(
            ":C{n} rdfs:subClassOf :Top, :p{n} rdfs:range :C{n}, :x{n} rdf:type :C{n}, :s :p{n} :y{n}"
        )
    };
    let data = store(&(0..30).map(branch).collect::<Vec<_>>().join(", "));
    let entailed = infer(&query("?- rdf:type(X, :Top) ."), Regime::Rdfs, &data).unwrap();
    assert_eq!((entailed.rules.len(), needs(&entailed).level), (2, Level::Disjunctive));
    assert_eq!(rows(&run(&entailed, &data)).len(), 60);
}

#[test]
fn daml_declares_transitivity_too() {
    let data = store(
        ":p rdf:type <http://www.daml.org/2001/03/daml+oil#TransitiveProperty>, :a :p :b, :b :p :c",
    );
    assert_eq!(ask("?- :p(:a, X) .", Regime::Rdfs, &data), list(":b, :c"));
    assert_eq!(ask("?- :p(:a, X) .", Regime::Annotations, &data), list(":b"));
}

#[test]
fn annotations_work_from_the_data_and_from_facts() {
    let triples = r#":a :p :b, :b :p :c, :c :p "end", :A rdfs:subClassOf :B, :B rdfs:subClassOf :C,
        :C :fee :low, :A :fee :own, :x rdf:type :B"#;
    for (annotations, goal, expected) in [
        (":v edu:transitive_closure_of :p", ":v(:a, X)", r#":b, :c, "end""#),
        (":v edu:reflexive_version_of :p", "qel:s(X, :v, X)", ":a, :b, :c"),
        (
            ":v edu:reflexive_version_of :t, :t edu:transitive_closure_of :p",
            ":v(X, :c)",
            ":a, :b, :c",
        ),
        (":v edu:inherited_version_of :fee", ":v(X, Y)", ":A :own, :A :low, :B :low, :C :low"),
        (":v edu:inherited_version_of rdf:type", ":v(X, Y)", ":x :B, :x :C"),
        (":v edu:transitive_closure_of :p", "qel:s(:a, P, :c)", ":v"),
    ] {
        let in_data = store(&format!("{triples}, {annotations}"));
        assert_eq!(ask(&format!("?- {goal} ."), Regime::Annotations, &in_data), list(expected));
        let fact = |triple: String| {
            let [subject, property, object] = triple.split(' ').collect::<Vec<_>>()[..] else {
                panic!()
            };
            format!("{property}({subject}, {object}) . ")
        };
        let facts: String = list(annotations).into_iter().map(fact).collect();
        assert_eq!(
            ask(&format!("{facts} ?- {goal} ."), Regime::Annotations, &store(triples)),
            list(expected)
        );
    }
}

#[test]
fn a_query_that_the_schema_does_not_touch_stays_as_it_is() {
    let data = store(":v edu:transitive_closure_of :p, :A rdfs:subClassOf :B, :q rdfs:domain :A");
    let plain = query("?- :p(X, Y), :q(Y, _), rdf:type(X, :Other) .");
    assert_eq!(qel::write(&infer(&plain, Regime::Rdfs, &data).unwrap()), qel::write(&plain));
}

#[test]
fn a_schema_that_closes_a_forbidden_cycle_is_an_error() {
    let counts = query(":size(X, count(Y)) :- :has(X, Y) . ?- :size(X, N) .");
    let errors = infer(&counts, Regime::Rdfs, &store(":size rdfs:subPropertyOf :has")).unwrap_err();
    assert!(errors[0].message.contains("recursion through an aggregate"), "{errors:?}");

    let paradox = query("rdfs:subPropertyOf(:p, :q) :- not qel:s(:a, :q, :b) . ?- :q(X, Y) .");
    let errors = infer(&paradox, Regime::Rdfs, &store(":a :p :b")).unwrap_err();
    assert!(errors[0].message.contains("still changes"), "{errors:?}");
}
