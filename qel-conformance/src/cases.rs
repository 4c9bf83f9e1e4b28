//! The shared cases: a small catalogue, queries with their answers, and queries that must be refused.

use oxttl::TurtleParser;
use qel_model::oxrdf::{NamedNode, Quad};
use qel_model::{Diagnostic, Query, SourceText};

/// The data of all cases, in Turtle.
pub const LIBRARY: &str = include_str!("../cases/library.ttl");

/// A query over the [`LIBRARY`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Case {
    /// The name of its files, without their extensions.
    pub name: &'static str,
    /// The query, in QEL.
    pub text: &'static str,
    /// The answer in the W3C's TSV format, from an independent evaluator. Empty if there is none.
    pub tsv: &'static str,
}

impl Case {
    /// Parses the query.
    ///
    /// # Errors
    /// For those [`refused_cases`] whose fault is one of syntax.
    pub fn query(&self) -> Result<Query, Diagnostic> {
        qel_languages::qel::parse_query(&SourceText::new(format!("{}.qel", self.name), self.text))
    }
}

/// The statements of the [`LIBRARY`], in one named graph.
pub fn library() -> Vec<Quad> {
    let graph = NamedNode::new_unchecked("http://example.org/g1");
    let triples = TurtleParser::new().for_slice(LIBRARY);
    triples.map(|triple| triple.expect("the library is Turtle").in_graph(graph.clone())).collect()
}

/// The queries that have an answer.
pub fn cases() -> &'static [Case] {
    macro_rules! answered {
        ($($name:literal,)*) => {&[$(Case {
            name: $name,
            text: include_str!(concat!("../cases/", $name, ".qel")),
            tsv: include_str!(concat!("../cases/", $name, ".tsv")),
        }),*]};
    }
    answered! {
        "aggregate-of-nothing", "aggregate-over-recursion", "conjunction", "count",
        "cross-product", "cyclic-data", "datatype", "dates", "disjunction", "facts",
        "head-constants", "ilike-unicode", "iri-is-not-its-text", "language", "like-case",
        "like-percent", "like-substring", "like-underscore", "linear-recursion", "member",
        "mutual-recursion", "negated-conjunction", "negation-over-recursion", "negation",
        "nested-rules", "node-type", "not-equals", "null-joins-nothing", "numbers-complement",
        "numbers", "order-and-limit", "original-spelling", "outer-join-chain",
        "outer-join-in-rule", "outer-join-on-conjunction", "outer-join-on-disjunction",
        "outer-joins", "predicate-variable", "quotes-stay-text", "repeated-variable",
        "rule-extends-property", "rule-variables-are-local", "schema-query",
        "sum-keeps-equal-values", "titles", "untyped-year", "well-founded", "yes-no",
    }
}

/// The queries that must end in an error.
pub fn refused_cases() -> &'static [Case] {
    macro_rules! refused {
        ($($name:literal,)*) => {&[$(Case {
            name: $name,
            text: include_str!(concat!("../cases/refused/", $name, ".qel")),
            tsv: "",
        }),*]};
    }
    refused! {
        "filter-on-optional", "recursive-aggregate", "starred-built-in", "unbound-built-in",
        "unbound-head", "undefined-answer", "undefined-rule", "unknown-prefix", "wrong-arity",
    }
}
