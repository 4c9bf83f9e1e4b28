//! What lowers whole, and what is refused.

use qel_model::{Capabilities, Diagnostic, Feature, SourceText};
use qel_sparql::{Lowered, Parser};

fn parse(text: &str) -> Result<Lowered, Diagnostic> {
    Parser::default().parse(&SourceText::new("q.rq", text))
}

#[test]
fn only_what_qel_lacks_needs_a_feature_beyond_it() {
    use Feature::{ExtendedAggregates, ExtendedFunctions, RuleSlices};
    for (text, expected) in [
        ("SELECT ?t { ?b dc:title ?t OPTIONAL { ?b dc:date ?d } } ORDER BY YEAR(?d) LIMIT 3", None),
        (
            "SELECT * { ?b dc:title ?t BIND(EXISTS { ?b dc:date ?d } AS ?dated) FILTER(?t < NOW()) }",
            None,
        ),
        ("DESCRIBE ?b { GRAPH ?g { ?b dc:relation* ?c } }", None),
        ("SELECT * { { SELECT ?b { ?b dc:title ?t } LIMIT 1 } ?b ?p ?o }", Some(RuleSlices)),
        ("SELECT (GROUP_CONCAT(?t) AS ?all) { ?b dc:title ?t }", Some(ExtendedAggregates)),
        ("SELECT (xsd:int(?d) AS ?year) { ?b dc:date ?d }", Some(ExtendedFunctions)),
    ] {
        let needs = qel_rules::needs(&parse(text).unwrap().query);
        let lacking = Capabilities::all().lacks(&needs);
        assert_eq!(lacking, Vec::from_iter(expected.map(Feature::name)), "{text}");
    }
}

#[test]
fn an_unknown_function_is_valid_sparql_but_is_named() {
    let lowered = parse("SELECT * { ?b dc:title ?t FILTER(<x:near>(?t, 2)) }").unwrap();
    assert_eq!(
        lowered.unknown_function.unwrap().message,
        "there is no function <x:near> of 2 arguments"
    );
}

#[test]
fn an_error_has_its_place() {
    let error = parse("SELECT ?x {\n  ?x foaf:name ?n }").unwrap_err().to_string();
    assert!(
        error.starts_with("q.rq:2:15: the name before this place has an unknown prefix"),
        "{error}"
    );
}

#[test]
fn depth_is_bounded_and_what_is_allowed_fits_the_stack() {
    let nested = |depth| format!("ASK {}{}", "{".repeat(depth), "}".repeat(depth));
    let chained = |length| format!("ASK {{ FILTER({}1) }}", "1+".repeat(length));
    let united = |length| format!("ASK {{ {}{{}} }}", "{ ?s ?p ?o } UNION ".repeat(length));
    for text in [nested(100), chained(990), united(990)] {
        assert!(parse(&text).is_ok());
    }
    for text in [nested(100_000), chained(100_000), united(100_000)] {
        assert!(parse(&text).unwrap_err().message.contains("the limit `"));
    }
}

#[test]
fn depth_cannot_hide_in_what_looks_like_another_token() {
    let [open, minus] = ["(", "-1"].map(|piece| piece.repeat(100_000));
    for condition in [
        format!("?a<'x>'||{open}"),
        format!("?a<1#>'\n||{open}"),
        format!("1<{open}1://>"),
        format!("1<urn:a+{open}1>2"),
        format!("1<urn:a{}>2", "*1".repeat(100_000)),
        format!("urn:{minus}"),
        format!("'a'@en{}", "--1".repeat(100_000)),
        format!("true) {} FILTER(true", "<<".repeat(100_000)),
    ] {
        assert!(parse(&format!("PREFIX urn: <x:> ASK {{ FILTER({condition}) }}")).is_err());
    }
}
