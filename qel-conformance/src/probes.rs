//! Queries aimed at each built-in and feature, over the terms that translations get wrong.

use std::sync::Arc;

use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{self, BlankNode, NamedNode, Quad, Term};
use qel_model::{
    Atom, Builtin, Feature, Goal, Literal, NodeType, Predicate, Query, RowBatch, Rule, SourceText,
    Table, Variable,
};

use crate::runner::TestQuery;
use crate::store::Store;

const NAMESPACE: &str = "http://example.org/";

const STRUCTURE: &str = r#"
    ex:g1 {
        ex:a ex:p ex:b . ex:b ex:p ex:c . ex:c ex:p ex:b, _:x, ex:end . _:x ex:p ex:d . ex:d ex:p ex:d .
        ex:a ex:n 1, 2, "3", ex:a . ex:b ex:n 2, 2.5 . ex:c ex:n 0.5e0, 2 . ex:d ex:n "none" .
        ex:a a rdf:Bag ; rdf:_1 "a" ; rdf:_2 "a" ; rdf:_10 ex:b ; rdf:_0 ex:c ; rdf:_01 ex:d ; rdf:_1x ex:d .
        <urn:x:s> <mailto:p@example.org> <https://other.example#o> .
    }
    ex:g2 { ex:a ex:p ex:b . ex:b ex:n 2 . }
"#;

const COMPARED_WITH: [&str; 11] = [
    "1",
    "2.5",
    "1e0",
    "9007199254740993",
    r#""1""#,
    r#""9""#,
    r#""a""#,
    r#""\uff5e"@en"#,
    "ex:a",
    r#""2003-01-01"^^xsd:date"#,
    r#""2003-01-01T00:00:00Z"^^xsd:dateTime"#,
];

const LIKE_PATTERNS: [&str; 20] = [
    "", "%", "a", "A%", "%b", "a%b", "a_b", "a*b", "a.b", r"a\%b", r"\\", "'", "É", "%org/a", "1",
    "\"", "!", "[a]", "{$%(:%?1", "a\r\n%b",
];

const REGEXES: [&str; 9] =
    ["a", "^a.b$", "^.mile$", r"^\d+$", "(?i)^a$", "b$", r"\\", r"^\w+$", "'.*\""];

/// The punctuation that an IRI may hold.
const PUNCTUATED: &str = "a'b(:c:);$1&x=*,!%27--";

pub(crate) fn data() -> Vec<Quad> {
    let graph = iri("g1");
    let mut data = Vec::new();
    for (index, term) in terms().into_iter().enumerate() {
        let subject = iri(&format!("s{index}"));
        if index % 3 == 1 {
            data.push(Quad::new(iri(&format!("t{index}")), iri("w"), term.clone(), graph.clone()));
        }
        data.push(Quad::new(subject, iri("v"), term, graph.clone()));
    }
    data.push(Quad::new(iri(PUNCTUATED), iri(PUNCTUATED), iri("a"), graph));
    let text = format!(
        "@prefix ex: <{NAMESPACE}> . @prefix rdf: <{}> . {STRUCTURE}",
        qel_model::vocab::RDF
    );
    let quads = oxttl::TriGParser::new().for_slice(&text);
    data.extend(quads.map(|quad| quad.expect("the probes' data is TriG")));
    data
}

pub(crate) fn queries(store: &Store) -> Vec<TestQuery> {
    let written = include_str!("probes.txt").split("\n\n").skip(1);
    let mut probes: Vec<_> = written.map(parse).collect();
    for text in ["?(A) :- qel:s(S, P, A) .", "?(X) :- ex:p(X, Y), ex:p(Y, _) ."] {
        let (name, mut query) = parse(text);
        query.goal.keep_duplicates = true;
        probes.push((format!("{name} with duplicates"), query));
    }
    if store.has(Feature::Quads) {
        probes.push(parse("?(X, G) :- qel:quad(X, ex:p, _, G), qel:quad(X, _, _, ex:g2) ."));
        probes.push(parse("?(X) :- qel:quad(X, ex:p, _, ex:absent) ."));
    }
    probes.push(parse(&format!("?(P, O) :- qel:s({0}, P, O), {0}(_, O) .", iri(PUNCTUATED))));
    probes.push(name_probe());
    let small = builtin_probes().into_iter().map(|text| parse(&text)).chain(constant_probes(store));
    let small = small.map(|probe| TestQuery { every_route: false, ..TestQuery::new(probe) });
    probes.into_iter().map(TestQuery::new).chain(small).collect()
}

fn terms() -> Vec<Term> {
    let extremes = [
        ("9007199254740992", xsd::INTEGER),
        ("9007199254740993", xsd::INTEGER),
        ("123456789012345678901234567890", xsd::INTEGER),
        ("0.1", xsd::DECIMAL),
        ("1.23456789012", xsd::DOUBLE),
        ("INF", xsd::DOUBLE),
        ("NaN", xsd::DOUBLE),
        ("9007199254740993", xsd::STRING),
        ("1\n", xsd::STRING),
        ("a\r\nb\\", xsd::STRING),
        ("{$x} (: /* [a]]> ?1 $1 !", xsd::STRING),
    ];
    let extremes =
        extremes.map(|(text, datatype)| oxrdf::Literal::new_typed_literal(text, datatype));
    let literals = qel_oracle::awkward_literals().into_iter().chain(extremes).map(Term::from);
    let nodes = [iri("a").into(), iri("é#f").into(), BlankNode::new_unchecked("x").into()];
    let punctuated = [
        iri(PUNCTUATED).into(),
        oxrdf::Literal::new_typed_literal("1", iri(PUNCTUATED)).into(),
        oxrdf::Literal::new_language_tagged_literal_unchecked("a", "de-ch-1996").into(),
    ];
    nodes.into_iter().chain(literals).chain(punctuated).collect()
}

/// Names that another peer may choose: code, keywords, and pairs that a store could confuse.
fn name_probe() -> (String, Query) {
    let long = "n".repeat(70);
    let names = ["x'\"); -- }\n$", "select", "SELECT", &format!("{long}1"), &format!("{long}2")];
    let variables = names.map(Variable::new);
    let predicate = |step: usize| Predicate::named(names[step]);
    let mut query = Query::new(Vec::new(), Goal::select(variables.clone(), Vec::new()));
    for (step, pair) in variables.windows(2).enumerate() {
        let link = Atom::triple(pair[0].clone(), iri("p"), pair[1].clone());
        query.rules.push(Rule::new(predicate(step), pair.to_vec(), vec![link.into()]));
        query.goal.body.push(Atom::new(predicate(step), pair.to_vec()).into());
    }
    ("probe of awkward names".to_owned(), query)
}

/// Each built-in on every term, and its complement.
fn builtin_probes() -> Vec<String> {
    let quoted = |texts: &[&str]| -> Vec<String> {
        texts.iter().map(|&text| oxrdf::Literal::from(text).to_string()).collect()
    };
    let mut probes = Vec::new();
    for builtin in Builtin::ALL {
        let arguments = match builtin {
            Builtin::Like => quoted(&LIKE_PATTERNS),
            Builtin::Ilike => quoted(&["A", "a%B", "É", "%ORG/a"]),
            Builtin::Regex => quoted(&REGEXES),
            Builtin::NodeType => NodeType::ALL.map(|kind| kind.iri().to_string()).to_vec(),
            Builtin::DataType => {
                ["xsd:string", "rdf:langString", "xsd:integer"].map(Into::into).to_vec()
            }
            Builtin::Language => quoted(&["en", "en-gb", "EN", ""]),
            Builtin::StringValue => quoted(&["a", "1", "http://example.org/a"]),
            Builtin::Equals | Builtin::LessThan => COMPARED_WITH.map(Into::into).to_vec(),
            _ => COMPARED_WITH.iter().step_by(2).map(|&term| term.into()).collect(),
        };
        for (index, argument) in arguments.iter().enumerate() {
            probes.push(format!("?(S, A) :- ex:v(S, A), {builtin}(A, {argument}) ."));
            if index % 3 == 0 {
                probes.push(format!("?(S, A) :- ex:v(S, A), not {builtin}(A, {argument}) ."));
            }
        }
        if builtin.is_comparison() {
            probes.push(format!("?(A, B) :- ex:v(S, A), ex:w(T, B), {builtin}(A, B) ."));
        } else if builtin.may_bind() {
            probes.push(format!("?(S, B) :- ex:v(S, A), {builtin}(A, B) ."));
        }
    }
    probes
}

/// Each term as a constant of a pattern, and all of them as passed-in bindings.
fn constant_probes(store: &Store) -> Vec<(String, Query)> {
    let mut constants: Vec<_> = terms().into_iter().filter(|term| !term.is_blank_node()).collect();
    for Quad { object, .. } in store.held.iter().filter(|quad| quad.predicate == iri("v")) {
        if !constants.contains(object) && !object.is_blank_node() {
            constants.push(object.clone());
        }
    }
    let [subject, object] = ["S", "A"].map(Variable::new);
    let mut probes = Vec::new();
    for constant in &constants {
        let atom = Atom::triple(subject.clone(), iri("v"), constant.clone());
        let goal = Goal::select([subject.clone()], vec![atom.into()]);
        probes.push((format!("probe of the constant {constant}"), Query::new(Vec::new(), goal)));
    }
    // A store may treat a table differently when all its terms are of one type.
    let of_type = |datatypes: &[_]| {
        let has_it =
            |term: &&Term| matches!(term, Term::Literal(it) if datatypes.contains(&it.datatype()));
        constants.iter().filter(has_it).collect::<Vec<_>>()
    };
    let mixed = [(0, 1), (0, 2), (1, 2), (usize::MAX, 1)]
        .map(|(first, step)| constants.iter().skip(first).step_by(step).collect::<Vec<_>>());
    let small_integers = [1, 2, 9].map(|number: i64| Term::from(oxrdf::Literal::from(number)));
    let uniform = [
        of_type(&[xsd::STRING]),
        of_type(&[rdf::LANG_STRING]),
        of_type(&[xsd::STRING, rdf::LANG_STRING]),
        small_integers.iter().collect(),
    ];
    for terms in mixed.into_iter().chain(uniform) {
        let mut rows = RowBatch::new(1);
        terms.into_iter().for_each(|term| rows.push_terms([Some(term.as_ref())]));
        let name = format!("probe of {} passed-in bindings", rows.len());
        let table = Table { variables: vec![object.clone()], rows: Arc::new(rows) };
        let atom = Atom::triple(subject.clone(), iri("v"), object.clone());
        let body = vec![Literal::Table(table), atom.into()];
        let goal = Goal::select([subject.clone(), object.clone()], body);
        probes.push((name, Query::new(Vec::new(), goal)));
    }
    probes
}

pub(crate) fn parse(text: &str) -> (String, Query) {
    let source = SourceText::new("probe", format!("@prefix ex: <{NAMESPACE}> .\n{text}"));
    let query = qel_languages::qel::parse_query(&source).expect("every probe is QEL");
    (format!("probe {}", text.trim_end().replace('\n', " ")), query)
}

fn iri(local: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{NAMESPACE}{local}"))
}
