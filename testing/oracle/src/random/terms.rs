//! The vocabulary that random graphs and queries share.

use fastrand::Rng;
use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{Literal, NamedNode, Term};
use qel_model::vocab;

use super::pick;

pub(super) const NAMESPACE: &str = "http://example.org/";

/// What a position usually holds. Joining like with like keeps answers from being empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    Node,
    Class,
    Property,
    Source,
    Text,
    Number,
    Time,
    Mixed,
}

/// Properties between nodes.
pub(super) const LINKS: [&str; 3] = ["p", "q", "r"];

/// Properties with the sort of their objects.
pub(super) const ATTRIBUTES: [(&str, Sort); 4] =
    [("name", Sort::Text), ("size", Sort::Number), ("when", Sort::Time), ("any", Sort::Mixed)];

pub(super) const NODES: [&str; 6] = ["a", "b", "c", "a/b", "O'Neil%20x?y=1&z", "é#f"];

const STRINGS: [&str; 24] = [
    "",
    "a",
    "A",
    "ab",
    "a b",
    "B",
    "z",
    "a_b",
    "a%b",
    "a*b",
    "a\\b",
    "a.b",
    "a\nb",
    "a\tb",
    "it's \"q\"",
    "<a>&amp;",
    "'); --",
    "\\u0041",
    "Émile",
    "émile",
    "\u{ff5e}",
    "\u{1f600}",
    "en",
    "http://example.org/a",
];

const TAGGED: [(&str, &str); 5] =
    [("a", "en"), ("a", "de"), ("b", "en-gb"), ("", "en"), ("9", "en")];

const NUMERIC_STRINGS: [&str; 9] = ["1", "01", "1.0", "+2", "9", "10", "-3", "1e0", "2."];

/// Every fraction is a short binary one, so that sums do not depend on their order.
const NUMBERS: [(&str, &str); 16] = [
    ("0", "integer"),
    ("1", "integer"),
    ("2", "integer"),
    ("10", "integer"),
    ("-3", "integer"),
    ("01", "integer"),
    ("2", "int"),
    ("9", "nonNegativeInteger"),
    ("1.0", "decimal"),
    ("2.5", "decimal"),
    ("-0.25", "decimal"),
    ("1e0", "double"),
    ("2.5E0", "double"),
    ("-4", "double"),
    ("0.5", "float"),
    ("2", "float"),
];

const TIMES: [(&str, &str); 8] = [
    ("2003-01-01", "date"),
    ("2003-01-01Z", "date"),
    ("2003-01-01+02:00", "date"),
    ("1999-12-31", "date"),
    ("2003-01-01T00:00:00", "dateTime"),
    ("2003-01-01T00:00:00Z", "dateTime"),
    ("2003-01-01T01:00:00+01:00", "dateTime"),
    ("2002-12-31T23:30:00.5-02:00", "dateTime"),
];

/// Well-formed literals that are neither numbers nor times, and ill-formed ones that look like them.
const OTHERS: [(&str, &str); 6] = [
    ("true", "boolean"),
    ("false", "boolean"),
    ("2003", "gYear"),
    ("many", "integer"),
    ("soon", "date"),
    ("a", "token"),
];

/// Literals that translations get wrong: quotes and wildcards, tags, one number in many spellings,
/// strings that look like numbers, times with and without a zone, and ill-formed values.
pub fn awkward_literals() -> Vec<Literal> {
    [texts(), numbers(), typed(&TIMES), others()].concat()
}

pub(super) fn iri(local: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{NAMESPACE}{local}"))
}

pub(super) fn member(index: u8) -> NamedNode {
    NamedNode::new_unchecked(format!("{}_{index}", vocab::RDF))
}

/// Any term of `sort` but a blank node.
pub(super) fn random_term(rng: &mut Rng, sort: Sort) -> Term {
    match sort {
        Sort::Node => iri(pick(rng, &NODES)).into(),
        Sort::Class => iri(pick(rng, &["C", "D"])).into(),
        Sort::Property if rng.u8(..4) == 0 => rdf::TYPE.into(),
        Sort::Property => iri(pick(rng, &LINKS)).into(),
        Sort::Source => iri(pick(rng, &["g1", "g2"])).into(),
        Sort::Text => pick(rng, &texts()).into(),
        Sort::Number => pick(rng, &numbers()).into(),
        Sort::Time => pick(rng, &typed(&TIMES)).into(),
        Sort::Mixed if rng.u8(..5) == 0 => pick(rng, &others()).into(),
        Sort::Mixed => {
            let sort = pick(rng, &[Sort::Node, Sort::Text, Sort::Number, Sort::Time]);
            random_term(rng, sort)
        }
    }
}

pub(super) fn random_datatype(rng: &mut Rng) -> Term {
    pick(rng, &[xsd::STRING, xsd::INTEGER, xsd::DECIMAL, xsd::DATE, rdf::LANG_STRING]).into()
}

fn texts() -> Vec<Literal> {
    let tagged =
        TAGGED.map(|(text, tag)| Literal::new_language_tagged_literal_unchecked(text, tag));
    STRINGS.map(Literal::from).into_iter().chain(tagged).collect()
}

fn numbers() -> Vec<Literal> {
    [typed(&NUMBERS), NUMERIC_STRINGS.map(Literal::from).to_vec()].concat()
}

fn others() -> Vec<Literal> {
    [typed(&OTHERS), vec![Literal::new_typed_literal("1", iri("unit"))]].concat()
}

fn typed(literals: &[(&str, &str)]) -> Vec<Literal> {
    let datatype = |name| NamedNode::new_unchecked(format!("{}{name}", vocab::XSD));
    literals.iter().map(|&(text, name)| Literal::new_typed_literal(text, datatype(name))).collect()
}
