//! The fast way through N-Triples and N-Quads agrees with `oxttl`, on good lines and on damaged ones.

use oxrdf::{GraphName, Quad, Term};
use qel_formats::rdf::{Input, Reader};
use qel_model::encode_term;

use crate::rdf_formats::read_all;

const RESOURCES: &[&str] = &[
    "<http://a.example/some/long/path?x=1#f>",
    "<https://a.example:8080>",
    "<http://user@[::1]/%C3%a9>",
    "<urn:x:é\\u00E9>",
    "<file:///a>",
    "_:b1",
    "_:a.b-c",
];
const LITERALS: &[&str] = &[
    r#""""#,
    r#""plain é""#,
    r#""a\"b\\\n\t\b\u00e9\U0001D11E"@en-GB"#,
    r#""x"@de"#,
    r#""x"@zh-Hant-x-1a"#,
    r#""\n"^^<http://www.w3.org/2001/XMLSchema#string>"#,
    r#""1"^^<http://www.w3.org/2001/XMLSchema#int>"#,
    r#""1"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>"#,
];
const DAMAGE: &str = " \t\r\0<>\"'\\#%:/?@^_.-[]{}|`+1aAuUDé\u{7F}\u{FFFE}";

#[test]
fn random_lines_read_as_oxttl_reads_them() {
    let mut random = fastrand::Rng::with_seed(1);
    let reader = Reader::new().with_source("e:doc").unwrap();
    let (mut good, mut bad) = (0, 0);
    for _ in 0..20_000 {
        let line = random_line(&mut random);
        let expected: Result<Vec<_>, _> = oxttl::NQuadsParser::new().for_slice(&line).collect();
        match (read_all(&reader, &[Input::bytes("a.nq", &line)]), expected) {
            (Ok((lines, _)), Ok(quads)) => {
                let lines: Vec<_> = lines.iter().map(|line| without_scope(line)).collect();
                assert_eq!(lines, quads.into_iter().map(spelling).collect::<Vec<_>>(), "{line}");
                good += 1;
            }
            (Err(_), Err(_)) => bad += 1,
            (ours, theirs) => panic!("{line:?} gives {ours:?}, not {theirs:?}"),
        }
    }
    assert!(good > 4000 && bad > 4000, "{good} good and {bad} bad lines");
}

fn random_line(random: &mut fastrand::Rng) -> String {
    let objects = if random.bool() { RESOURCES } else { LITERALS };
    let graphs = if random.bool() { RESOURCES } else { &[""] };
    let terms =
        [RESOURCES, &RESOURCES[..5], objects, graphs].map(|terms| *random.choice(terms).unwrap());
    let mut line: Vec<char> = format!("{} .", terms.join(" ")).chars().collect();
    let damage: Vec<char> = DAMAGE.chars().collect();
    for _ in 0..random.usize(..3) {
        let at = random.usize(..line.len());
        let inserted = random.choice(&damage).copied().filter(|_| random.u8(..4) > 0);
        line.splice(at..at + random.usize(..2), inserted);
    }
    line.into_iter().chain(['\n']).collect()
}

fn spelling(quad: Quad) -> String {
    let source = match quad.graph_name {
        GraphName::NamedNode(iri) => iri.into(),
        GraphName::BlankNode(node) => node.into(),
        GraphName::DefaultGraph => "<e:doc>".parse().unwrap(),
    };
    let terms: [Term; 4] = [quad.subject.into(), quad.predicate.into(), quad.object, source];
    terms.map(|term| encode_term(&term, &mut String::new()).as_str().to_owned()).join(" ")
}

fn without_scope(line: &str) -> String {
    let scope_length = "_:b0123456789abcdef_".len();
    let words = line.split(' ').map(|word| match word.get(scope_length..) {
        Some(label) if word.starts_with("_:b") => format!("_:{label}"),
        _ => word.to_owned(),
    });
    words.collect::<Vec<_>>().join(" ")
}
