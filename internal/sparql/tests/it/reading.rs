//! What lowers whole, and what is refused.

use qel_model::{Diagnostic, SourceText};
use qel_sparql::{Lowered, Parser};

fn parse(text: &str) -> Result<Lowered, Diagnostic> {
    Parser::default().parse(&SourceText::new("q.rq", text))
}

#[test]
fn everyday_queries_leave_no_remainder() {
    for text in [
        "SELECT ?t (COUNT(?s) AS ?n) { ?t dc:a ?c . ?s dc:b ?c } GROUP BY ?t HAVING (COUNT(?s) > 1) ORDER BY DESC(?n) LIMIT 3",
        "SELECT (SUM(?n) AS ?sum) (AVG(?n) AS ?mean) (MAX(?n) AS ?most) { ?x dc:a ?n }",
        "SELECT DISTINCT ?x ?y { ?x dc:a+/^dc:b|dc:c* ?y }",
        "SELECT ?x { ?x a dc:A FILTER NOT EXISTS { ?p dc:a ?x } MINUS { ?x dc:b 1 } }",
        "SELECT * { ?x a dc:A OPTIONAL { ?x dc:a ?n } OPTIONAL { ?x dc:b ?n FILTER(?n != ?x) } }",
        "SELECT ?x { { ?x dc:a ?e } UNION { ?x dc:b ?e } FILTER CONTAINS(?e, '7@') VALUES ?x { dc:A UNDEF } }",
        "SELECT ?g FROM NAMED dc:g { GRAPH ?g { ?s ?p ?o } }",
        "ASK { ?s ?p ?o }",
        "DESCRIBE dc:title",
    ] {
        let lowered = parse(text).unwrap();
        assert_eq!(lowered.remainder.map(|remainder| remainder.cause()), None, "{text}");
        assert_eq!(qel_rules::check(&lowered.query), Ok(()), "{text}");
    }
}

#[test]
fn what_has_no_counterpart_is_named() {
    for (text, cause) in [
        ("SELECT (GROUP_CONCAT(?o) AS ?all) { ?s ?p ?o }", "GROUP_CONCAT(?o)"),
        ("SELECT ?s { ?s ?p ?o } ORDER BY STRLEN(?o)", "ORDER BY an expression"),
        ("SELECT ?s { ?s ?p ?o FILTER(RAND() < 0.5) }", "RAND()"),
        ("SELECT * { SERVICE <x:y> { ?s ?p ?o } }", "SERVICE"),
        ("CONSTRUCT WHERE { ?s ?p ?o }", "CONSTRUCT"),
    ] {
        let named = parse(text).unwrap().remainder.unwrap().cause();
        assert!(named.contains(cause), "{text}: {named}");
    }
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
