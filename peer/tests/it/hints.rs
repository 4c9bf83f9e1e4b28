//! What an empty answer says about properties and classes that no source has.

use qel_test_servers::Oxigraph;

use crate::support::Sandbox;

const DATA: &str = r#"
    @prefix dc: <http://purl.org/dc/elements/1.1/> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    <urn:book:1> a <urn:kind:Novel> ; dc:title "Logic" .
    <urn:kind:Novel> rdfs:subClassOf <urn:kind:Book> .
"#;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("books.ttl", DATA);
    sandbox
}

/// The warnings of `qel query ARGUMENTS -e QUERY`, which must succeed.
fn warnings(sandbox: &Sandbox, arguments: &str, query: &str) -> String {
    let run = sandbox.run(&format!("query {arguments} -e '{query}'")).ends(0, &[]);
    run.stderr.replace("warning: ", "").trim_end().to_owned()
}

#[test]
fn an_empty_answer_names_the_missing_term_and_the_nearest() {
    let sandbox = sandbox();
    sandbox.run("load --source sqlite:books.db books.ttl").output();
    let title = |name| format!("no source has the property `{name}`: did you mean `dc:title`?");
    for source in ["--data books.ttl", "--source sqlite:books.db"] {
        let check = |query, expected: &str| assert_eq!(warnings(&sandbox, source, query), expected);
        check("?- dc:titel(B, T) .", &title("dc:titel"));
        check("?- dcterms:title(B, T), rdf:type(B, <urn:kind:Novel>) .", &title("dcterms:title"));
        check("t(T) :- dcterms:Titel(_, T) . ?- t(T) .", &title("dcterms:Titel"));
        check("?- dc:coverage(B, T) .", "no source has the property `dc:coverage`");
        check(
            "?- rdf:type(B, <urn:kind:novel>) .",
            "no source has an instance of `<urn:kind:novel>`: did you mean `<urn:kind:Novel>`?",
        );
        let sparql = format!("{source} --lang sparql");
        assert_eq!(warnings(&sandbox, &sparql, "ASK { ?b dc:titel ?t }"), title("dc:titel"));
    }
}

#[test]
fn a_term_that_is_not_the_cause_is_not_named() {
    let sandbox = sandbox();
    for query in [
        "?- dc:title(B, T), not dc:titel(B, _) .",
        r#"?- dc:title(B, "Chess"), not dc:titel(B, _) ."#,
        r#"t(T) :- dc:title(_, T) . t(T) :- dcterms:title(_, T) . ?- t(T), T = "Chess" ."#,
        r#"dc:titel(B, T) :- dc:title(B, T) . ?- dc:titel(B, "Chess") ."#,
    ] {
        assert_eq!(warnings(&sandbox, "--data books.ttl", query), "", "{query}");
    }
    let entailed = r#"?- rdf:type(B, <urn:kind:Book>), dc:title(B, "Chess") ."#;
    assert_eq!(warnings(&sandbox, "--data books.ttl --entailment rdfs", entailed), "");
}

#[test]
fn an_endpoint_is_asked_for_the_same_name_in_other_namespaces() {
    let sandbox = sandbox();
    let Some(oxigraph) = Oxigraph::holding(&sandbox.path("books.ttl")) else { return };
    let source = format!("--source sparql+{}", oxigraph.query_url());
    assert_eq!(
        warnings(&sandbox, &source, "?- dcterms:title(B, T) ."),
        "no source has the property `dcterms:title`: did you mean `dc:title`?"
    );
}
