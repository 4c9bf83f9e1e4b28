//! A network answers as one store would.

use qel_conformance::{cases, library, ntriples};
use qel_test_servers::Qel;

use super::{integer, joining, scatter};
use crate::cases::check;
use crate::support::Sandbox;

/// Three providers of the library, each a member of its own list of hubs.
fn providers(sandbox: &Sandbox, hubs: [&[&Qel]; 3]) -> Vec<Qel> {
    let parts = scatter(&library()).map(|part| ntriples(&part));
    let names = ["first", "second", "third"];
    (0..3).map(|index| sandbox.provider(names[index], &parts[index], hubs[index])).collect()
}

#[test]
fn the_cases_hold_through_a_hub() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let _providers = providers(&sandbox, [&[&hub]; 3]);
    cases().iter().for_each(|case| check(&sandbox, case, &joining(&[&hub])));

    let undefined =
        qel_conformance::refused_cases().iter().find(|case| case.name == "undefined-answer");
    sandbox.ask(&[&hub], undefined.unwrap().text).ends(2, &["undefined"]);
}

#[test]
fn the_cases_hold_through_two_linked_hubs() {
    let sandbox = Sandbox::new();
    let north = sandbox.hub("north", &[]);
    let south = sandbox.hub("south", &[&north]);
    let _providers = providers(&sandbox, [&[&north, &south], &[&north], &[&south]]);
    cases().iter().for_each(|case| check(&sandbox, case, &joining(&[&south])));
}

#[test]
fn a_cycle_of_hubs_neither_doubles_nor_splits_a_blank_node() {
    let sandbox = Sandbox::new();
    let a = sandbox.hub("a", &[]);
    let b = sandbox.hub("b", &[&a]);
    let c = sandbox.hub("c", &[&a, &b]);
    let _both = sandbox.provider("both", r#"_:x dc:title "T" ; dc:date 1 ."#, &[&a, &b, &c]);
    let _other = sandbox.provider("other", r#"_:x dc:title "T" ; dc:date 2 ."#, &[&b]);
    let query = "?(count(X) as N, sum(D) as S) :- dc:title(X, _), dc:date(X, D) .";
    for hubs in [&[&a][..], &[&c], &[&a, &b, &c]] {
        assert_eq!(
            sandbox.ask(hubs, query).output(),
            format!("?N\t?S\n{}\t{}\n", integer(2), integer(3))
        );
    }
}

#[test]
fn local_data_and_its_schema_join_with_the_network() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let join = joining(&[&hub]);
    let _books = sandbox.serve("books", "", &format!("--data examples/data/books.rdf {join}"));
    let _topics = sandbox.serve("topics", "", &format!("--data examples/data/topics.ttl {join}"));
    sandbox.write(
        "courses.qel",
        "?(C) :- rdf:type(C, <http://example.org/terms#Course>) order by C .",
    );
    for question in ["examples/queries/reading-list.qel", "courses.qel --entailment rdfs"] {
        assert_eq!(
            sandbox
                .run(&format!("query {question} --data examples/data/courses.ttl {join}"))
                .output(),
            sandbox.run(&format!("query {question} --data examples/data")).output(),
        );
    }
}

#[test]
fn an_offer_shows_its_triples_and_no_others_to_any_query() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let offer = r#"[offer]
        schemas = ["dc", "http://www.lit.edu/types#"]
        patterns = ["rdf:_1(X, Y)", "rdf:type(X, rdf:Seq)"]"#;
    let _provider = sandbox.provider_with(offer, "library", qel_conformance::LIBRARY, &[&hub]);

    let rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
    let in_schema = |term: &str| {
        term.starts_with("<http://purl.org/dc/elements/")
            || term.starts_with("<http://www.lit.edu/types#")
    };
    let (offered, hidden): (Vec<_>, Vec<_>) = library().into_iter().partition(|quad| {
        let (property, object) = (quad.predicate.to_string(), quad.object.to_string());
        let is_offered_class = in_schema(&object) || object == format!("<{rdf}Seq>");
        in_schema(&property)
            || property == format!("<{rdf}_1>")
            || property == format!("<{rdf}type>") && is_offered_class
    });
    assert!(!hidden.is_empty());
    sandbox.write("offered.nt", ntriples(&offered));

    let sorted = |tsv: String| {
        let mut lines: Vec<_> = tsv.lines().map(str::to_owned).collect();
        lines.sort();
        lines
    };
    let counts =
        ["qel:s(S, P, O)", "qel:quad(S, P, O, _)"].map(|all| format!("?(P, count(S)) :- {all} ."));
    for query in cases().iter().map(|case| case.text).chain(counts.iter().map(String::as_str)) {
        let expected = sandbox.run_with_input("query - --data offered.nt", query).output();
        assert_eq!(sorted(sandbox.ask(&[&hub], query).output()), sorted(expected), "{query}");
    }
    let announced = sandbox.run(&format!("peers --long {}", joining(&[&hub]))).output();
    assert!(announced.contains("rdf:_1(") && !announced.contains("rdf:_2("), "{announced}");
}
