//! The functions that the engine evaluates itself, on every pair of some awkward terms.

use qel_engine::{Store, StoreBuilder};
use qel_model::oxrdf::{Dataset, GraphName, NamedNode, Quad, Term};

use crate::support::{answer, lines, listing, reference};

/// In canonical spelling, because `spareval` gives no other back.
const TERMS: &str = r#"
    <x:a> <x:b> "" "a" "ab" "Aß é" "a"@en "ab"@en "b"@de-at "7" "2.5" "2004-05-06" "en" "^a" "(" "i"
    true^boolean 0^integer 2^integer -3^integer 9223372036854775807^integer 99999999999999999999^integer
    2^decimal 2.5^decimal -2.5^decimal 0.1^decimal 0.1^float 2^double -2.5^double NaN^double INF^float x^integer
    2004-05-06^date 2004-05-06Z^date 2004-05-06T00:00:00^dateTime 2004-05-06T01:00:00+01:00^dateTime
    2004-05-06T00:00:00Z^dateTime 2004^gYear P1D^dayTimeDuration "2.5"^^<x:usd> "3"^^<x:usd>
"#;

const UNARY: &str = "STR LANG DATATYPE IRI isIRI isBlank isLiteral isNumeric STRLEN LCASE UCASE ABS CEIL FLOOR \
    ROUND YEAR MONTH DAY - ! xsd:integer xsd:decimal xsd:float xsd:double xsd:string xsd:date xsd:dateTime";

const BINARY: [&str; 24] = [
    "?a = ?b",
    "?a < ?b",
    "?a <= ?b",
    "?a > ?b",
    "?a >= ?b",
    "?a + ?b",
    "?a - ?b",
    "?a * ?b",
    "?a / ?b",
    "?a || ?b",
    "?a && ?b",
    "?a IN (?b, 2)",
    "sameTerm(LCASE(?a), ?b)",
    "CONTAINS(?a, ?b)",
    "STRSTARTS(?a, ?b)",
    "STRENDS(?a, ?b)",
    "STRBEFORE(?a, ?b)",
    "STRAFTER(?a, ?b)",
    "CONCAT(?a, ?b)",
    "langMatches(LANG(?a), ?b)",
    "REGEX(?a, ?b)",
    "REPLACE(?a, 'A', '[$0]', ?b)",
    "SUBSTR(?a, ?b)",
    "SUBSTR('metadata', ?a, ?b)",
];

/// Each term is the value of a subject of its own.
fn data() -> (Store, Dataset) {
    let (mut builder, mut dataset) = (StoreBuilder::default(), Dataset::new());
    let words = TERMS.replace("ß é", "ß\\u0020é");
    for (number, word) in words.split_whitespace().enumerate() {
        let value: Term = match word.split_once('^').filter(|_| !word.starts_with('"')) {
            Some((text, name)) => format!("\"{text}\"^^<{}{name}>", qel_model::vocab::XSD).parse(),
            None => word.parse(),
        }
        .unwrap();
        let [subject, property] =
            [format!("x:{number}"), "x:value".to_owned()].map(NamedNode::new_unchecked);
        builder.insert([subject.as_ref().into(), property.as_ref().into(), value.as_ref()]);
        dataset.insert(&Quad::new(subject, property, value, GraphName::DefaultGraph));
    }
    (Store::build(vec![builder]).unwrap(), dataset)
}

fn assert_agree(patterns: impl IntoIterator<Item = String>) {
    let (store, dataset) = data();
    for pattern in patterns {
        let text =
            format!("PREFIX xsd: <{}> SELECT ?x ?y ?r {{ {pattern} }}", qel_model::vocab::XSD);
        let (columns, rows) = answer(&store, &text);
        let (found, expected) = (listing(rows), listing(reference(&text, &dataset, &columns)));
        let differing: Vec<_> =
            found.iter().zip(&expected).filter(|(a, b)| a != b).take(3).collect();
        assert!(found.len() == expected.len() && differing.is_empty(), "{pattern}: {differing:?}");
    }
}

#[test]
fn functions_have_the_values_that_spareval_finds() {
    let unary =
        UNARY.split_whitespace().map(|name| format!("?x <x:value> ?a BIND({name}(?a) AS ?r)"));
    let binary = BINARY.map(|call| format!("?x <x:value> ?a . ?y <x:value> ?b BIND({call} AS ?r)"));
    assert_agree(unary.chain(binary));
}

#[test]
fn comparisons_that_an_index_serves_lose_no_row() {
    let conditions = [
        "?a = ?b",
        "?a < ?b",
        "?a >= ?b",
        "?b = ?a + 0",
        "STR(?a) = STR(?b)",
        "?b > 1 && ?b <= ?a",
    ];
    let joins = conditions.map(|it| format!("?x <x:value> ?a . ?y <x:value> ?b FILTER({it})"));
    let derived = "?x <x:value> ?a { SELECT ?y (SAMPLE(?c) AS ?b) { ?y <x:value> ?c } GROUP BY ?y } FILTER(?a = ?b)";
    let bounds = [
        "?a >= 0.1",
        "?a = 2",
        "?a < 'ab'",
        "?a > '2004-05-05'^^xsd:date",
        "STRSTARTS(STR(?a), '2')",
        "REGEX(?a, '^ab?')",
    ];
    let ranges = bounds.map(|it| format!("?x <x:value> ?a FILTER({it})"));
    assert_agree(joins.into_iter().chain(ranges).chain([derived.to_owned()]));
}

#[test]
fn casts_to_derived_types_keep_to_their_ranges() {
    for (call, expected) in [
        ("xsd:int('42')", Some("42^^int")),
        ("xsd:long(7.9)", Some("7^^long")),
        ("xsd:int('7') + 1", Some("8^^integer")),
        ("xsd:byte(300)", None),
        ("xsd:positiveInteger(0)", None),
        ("xsd:int('x')", None),
        ("xsd:token(' a  b ')", Some("a b^^token")),
        ("xsd:anyURI(<x:a>)", Some("x:a^^anyURI")),
        ("xsd:dateTimeStamp('2004-05-06T00:00:00')", None),
    ] {
        let (_, rows) = answer(&Store::default(), &format!("SELECT ({call} AS ?r) {{}}"));
        let spelled = expected.and_then(|it| it.split_once("^^"));
        let spelled =
            spelled.map(|(text, name)| format!("\"{text}\"^^<{}{name}>", qel_model::vocab::XSD));
        assert_eq!(lines(rows), [spelled.unwrap_or("-".to_owned())], "{call}");
    }
}
