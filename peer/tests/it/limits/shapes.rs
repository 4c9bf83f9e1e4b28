//! Texts that can be made as large as one likes, in every language.

use qel_peer::Limit::{self, *};

use super::each;

/// A family of texts, which one limit bounds.
pub(super) struct Shape {
    pub(super) language: &'static str,
    pub(super) limit: Limit,
    pub(super) text: fn(usize) -> String,
    /// A size that is answered: for a limit with a ceiling, one just below that.
    pub(super) within: usize,
    /// A size that is refused.
    pub(super) past: usize,
}

impl Shape {
    /// Tells the shape in a failure.
    pub(super) fn name(&self) -> String {
        let text = (self.text)(2);
        let end = &text[text.len().saturating_sub(150)..];
        format!("{} for {}: {end}", self.language, self.limit)
    }
}

const fn shape(
    language: &'static str,
    limit: Limit,
    [within, past]: [usize; 2],
    text: fn(usize) -> String,
) -> Shape {
    Shape { language, limit, text, within, past }
}

/// The stacks must hold these at their ceilings. The others are lowered, so that the tests are quick.
pub(super) const LIMITS: &str = "nesting=200,clause=2000,query-size=2MiB,expansion=10000,\
                                 derived-rows=200000,memory=32MiB";

const DEEP: [usize; 2] = [195, 20_000];
const LONG: [usize; 2] = [1990, 30_000];

/// Those that are refused as they are read.
pub(super) const WRITTEN: &[Shape] = &[
    shape("qel", Nesting, DEEP, |n| format!("?- <x:next>(A, B), {}A = B .", "not ".repeat(n))),
    shape("qel", Nesting, DEEP, |n| {
        format!("?- <x:next>(A, B), {} .", nest("not (<x:next>(A, B), ", "A = B", ")", n))
    }),
    shape("qel", Nesting, DEEP, |n| format!("?- <x:next>(A, B), 0 < {} .", nest("(", "1", ")", n))),
    shape("qel", Nesting, DEEP, |n| format!("?- <x:next>(A, B), 0 < {}1 .", "1 + ".repeat(n))),
    shape("qel", Clause, LONG, |n| format!("?- {}<x:next>(A, B) .", "A != B, ".repeat(n / 2))),
    shape("qel", Clause, [300, 30_000], |n| {
        format!("?(A0) :- {}1 < 2 .", each(n, |i| format!("<x:next>(A{i}, A{}), ", i + 1)))
    }),
    shape("qel", Clause, LONG, |n| {
        format!("?(A) :- <x:next>(A, _){} .", each(n, |i| format!(", <x:next>*(A, B{i})")))
    }),
    shape("qel", Clause, LONG, |n| {
        format!("p({0}A) :- <x:next>(A, _) . ?(A) :- p({0}A) .", "A, ".repeat(n))
    }),
    shape("qel", Expansion, [9900, 50_000], |n| each(n, |i| format!("p({i}).")) + "?- p(A) ."),
    shape("qel", Expansion, [1000, 30_000], |n| {
        format!(
            "p0(A) :- <x:next>(A, _) . {} ?- p{n}(<x:1>) .",
            each(n, |i| format!("p{}(A):-p{i}(A).", i + 1))
        )
    }),
    shape("qel", Expansion, [500, 20_000], |n| {
        format!(
            "p0(A) :- <x:next>(A, _) . {} ?(A) :- p{n}(A) limit 1 .",
            each(n, |i| format!("p{}(A):-p{i}(A),p{i}(A).", i + 1))
        )
    }),
    shape("qel", QuerySize, [2_000_000, 3_000_000], |n| {
        format!("?- <x:next>(A, '{}') .", "a".repeat(n))
    }),
    shape("qel", QuerySize, [15, 50_000], |n| {
        format!("@prefix p: <{}> . {} ?- q(A) .", long_iri(), "q(p:a). ".repeat(n))
    }),
    shape("qel", QuerySize, [10, 1000], |n| {
        format!(
            "p('{}') . ?({}) :- p(A) .",
            "a".repeat(200_000),
            (0..n).map(|i| format!("A as c{i}")).collect::<Vec<_>>().join(", ")
        )
    }),
    shape("qel", Digits, [4000, 1_000_000], |n| {
        format!("?- <x:next>(A, B), 1 < {} .", "9".repeat(n))
    }),
    shape("qel", RegexSize, [32_000, 1_000_000], |n| {
        format!("?- <x:next>(A, B), qel:regex(A, '{}') .", "a".repeat(n))
    }),
    shape("qel-xml", Nesting, DEEP, |n| {
        xml(&nest(
            "<qel:literal><qel:Conjunction qel:negated='true'>",
            LINK,
            "</qel:Conjunction></qel:literal>",
            n.min(500),
        ))
    }),
    shape("qel-xml", Clause, [200, 2500], |n| xml(&LINK.repeat(n))),
    shape("qel-xml", XmlDepth, [0, 20_000], |n| {
        xml(&nest("<qel:literal><qel:Query>", "", "</qel:Query></qel:literal>", n))
    }),
    shape("qel-xml", EntityRatio, [3, 20], |n| {
        laughs(n) + &xml(&format!("<rdfs:label>&e{n};</rdfs:label>"))
    }),
    shape("rdql", Nesting, DEEP, |n| rdql(&nest("(", "?b > 1", ")", n))),
    shape("rdql", Nesting, DEEP, |n| rdql(&format!("{}1 > 0", "?b + ".repeat(n)))),
    shape("rdql", Clause, [200, 30_000], |n| rdql(&format!("{}?b > 0", "?b > 1 || ".repeat(n)))),
    shape("rdql", Clause, [5, 60], |n| rdql(&format!("?b > 1{}", " eq true".repeat(n)))),
    shape("rdql", QuerySize, [15, 1900], |n| {
        format!("SELECT ?a WHERE {} USING p FOR <{}>", "(?a p:a ?b)".repeat(n), long_iri())
    }),
    shape("rql", Nesting, DEEP, |n| rql(&format!("{}A = B", "not ".repeat(n)))),
    shape("rql", Nesting, [95, 20_000], |n| {
        rql(&nest("A in select A from {A}x:next{B} where ", "A != B", "", n))
    }),
    shape("rql", Clause, LONG, |n| rql(&format!("{}A = A", "A = A and ".repeat(n)))),
    shape("rql", Clause, [200, 30_000], |n| {
        vec!["(select A from {A}x:next{B})"; n].join(" union ") + NAMESPACE
    }),
    shape("rql", QuerySize, [15, 1900], |n| {
        format!(
            "select A from {}{{A}}p:a{{B}} using namespace p = &{}",
            "{A}p:a{B}, ".repeat(n),
            long_iri()
        )
    }),
    shape("erql", Nesting, [95, 20_000], |n| nest("(", "next", ")", n)),
    shape("erql", QuerySize, [2_000_000, 3_000_000], |n| format!("next{}", " ".repeat(n))),
    shape("triple", Nesting, DEEP, |n| triple(&format!("{}A[x:next -> B]", "NOT ".repeat(n)))),
    shape("triple", Nesting, DEEP, |n| triple(&nest("(", "A[x:next -> B]", ")", n))),
    shape("triple", Clause, [7, 60], |n| {
        triple(&vec!["(A[x:next -> B] OR B[x:next -> A])"; n].join(" AND "))
    }),
    shape("triple", QuerySize, [3, 7], |n| {
        triple(&format!(
            "A[x:next -> '{}']{}",
            "a".repeat(50_000),
            " AND (A[x:next -> B] OR B[x:next -> A])".repeat(n)
        ))
    }),
    shape("sparql", Nesting, DEEP, |n| sparql(&nest("{", "?a <x:next> ?b", "}", n))),
    shape("sparql", Nesting, DEEP, |n| sparql(&nest("OPTIONAL { ?a <x:next> ?b ", "", "}", n))),
    shape("sparql", Nesting, DEEP, |n| sparql(&format!("FILTER({})", nest("STR(", "?b", ")", n)))),
    shape("sparql", Nesting, DEEP, |n| {
        sparql(&nest("FILTER EXISTS { ?a <x:next> ?b ", "", "}", n))
    }),
    shape("sparql", Nesting, DEEP, |n| {
        sparql(&format!("?a {} ?c", nest("(", "<x:none>", ")+", n)))
    }),
    shape("sparql", Clause, LONG, |n| sparql(&format!("FILTER({}1)", "1+".repeat(n)))),
    shape("sparql", Clause, LONG, |n| sparql(&format!("FILTER({}1)", "1>2||".repeat(n)))),
    shape("sparql", Clause, LONG, |n| {
        sparql(&format!("{{}}{}", " UNION { ?a <x:next> 1 }".repeat(n)))
    }),
    shape("sparql", Clause, [990, 30_000], |n| sparql(&"OPTIONAL { ?a <x:next> ?b }".repeat(n))),
    shape("sparql", Clause, LONG, |n| sparql(&"FILTERBOUND(?a)".repeat(n))),
    shape("sparql", Clause, LONG, |n| sparql(&each(n, |i| format!("BIND(RAND() AS ?v{i})")))),
    shape("sparql", Clause, [100, 30_000], |n| {
        sparql(&format!("?a <x:next>? ?b{}", ",?b".repeat(n)))
    }),
    shape("sparql", Clause, [200, 10_000], |n| sparql(&"?a <x:next> ?b .\n".repeat(n))),
    shape("sparql", Clause, LONG, |n| {
        format!("SELECT ?a {{ ?a <x:next> ?b }} GROUP BY ?a HAVING {}", "(true)".repeat(n))
    }),
    shape("sparql", QuerySize, [10, 60], |n| {
        sparql(&format!("FILTER({})", nest("!(", "true", ")", n)))
    }),
    shape("sparql", QuerySize, [10, 60], |n| {
        sparql(&format!("FILTER({})", nest("REPLACE(", "'a'", ", 'a', 'b')", n)))
    }),
    shape("sparql", QuerySize, [20_000, 500_000], |n| {
        sparql(&format!("VALUES ?c {{ {} }} FILTER(?a = ?b)", "1 ".repeat(n)))
    }),
    shape("sparql", QuerySize, [15, 200_000], |n| {
        format!("PREFIX p: <{}> ASK {{ VALUES ?a {{ {} }} }}", long_iri(), "p:a ".repeat(n))
    }),
    shape("sparql", QuerySize, [5, 200_000], |n| {
        format!("ASK {{ <{}> <x:next> 1{} }}", long_iri(), ",1".repeat(n))
    }),
    shape("sparql", RegexSize, [32_000, 1_000_000], |n| {
        sparql(&format!("FILTER REGEX(STR(?a), '{}')", "a".repeat(n)))
    }),
];

/// Those that are short, and are refused as they run.
pub(super) const RUNAWAY: &[Shape] = &[
    shape("qel", Memory, [2, 5], |n| {
        format!("?- {}1 < 2 order by A0 .", product(n, "<x:next>(A#, B#), "))
    }),
    shape("qel", DerivedRows, [2, 6], |n| {
        format!(
            "p({0}{1}1) :- {2}1 < 2 . p({0}{1}1) :- p({1}{0}1) . ?(count(A0)) :- p({0}{1}1) .",
            product(n, "A#, "),
            product(n, "B#, "),
            product(n, "<x:next>(A#, B#), ")
        )
    }),
    shape("qel", DerivedRows, [2, 60], |n| format!("{} ?(count(A)) :- p{n}(A, B) .", layers(n))),
    shape("qel", Memory, [100, 500_000], |n| {
        format!("?- <x:next>(A, B), qel:like(A, '{}') .", "%a".repeat(n))
    }),
    shape("sparql", Memory, [10, 60], |n| sparql(&doubling(n, "'ab'", "CONCAT(?v#, ?v#)"))),
    shape("sparql", Memory, [2, 10], |n| sparql(&doubling(n, "'aaa'", "REPLACE(?v#, 'a', ?v#)"))),
    shape("sparql", Digits, [10, 60], |n| sparql(&doubling(n, "'12'", "CONCAT(?v#, ?v#)"))),
    shape("sparql", RegexSize, [2, 16], |n| {
        sparql(&format!(
            "{} FILTER REGEX(STR(?a), ?v{n})",
            doubling(n, r"'\\w'", "CONCAT(?v#, ?v#)")
        ))
    }),
    // With `RAND`, nothing can be computed before the rows are read.
    shape("sparql", Memory, [10, 60], |n| sparql(&doubling(n, RANDOM_TEXT, "CONCAT(?v#, ?v#)"))),
    shape("sparql", Memory, [1, 10], |n| {
        sparql(&doubling(n, RANDOM_TEXT, "REPLACE(?v#, '.', ?v#)"))
    }),
    shape("sparql", Memory, [1, 8], |n| {
        sparql(&format!(
            "FILTER(RAND() < STRLEN({}))",
            nest("REPLACE(", "'a'", &format!(", 'a', '{}')", "a".repeat(100)), n)
        ))
    }),
    shape("sparql", RegexSize, [2, 14], |n| {
        sparql(&format!(
            "{} FILTER REGEX('a', ?v{n})",
            doubling(n, RANDOM_TEXT, "CONCAT(?v#, ?v#)")
        ))
    }),
    shape("sparql", Memory, [2, 8], |n| {
        format!("SELECT * {{ {} }} ORDER BY RAND()", product(n, "?a# <x:next> ?b# . "))
    }),
    shape("sparql", Memory, [2, 8], |n| {
        format!(
            "SELECT (COUNT(*) AS ?n) {{ SELECT DISTINCT * {{ {} BIND(RAND() AS ?r) }} }}",
            product(n, "?a# <x:next> ?b# . ")
        )
    }),
    shape("sparql", Memory, [1, 3], |n| {
        format!(
            "SELECT (GROUP_CONCAT(?a0; SEPARATOR = '{}') AS ?all) {{ {} }}",
            "-".repeat(5000),
            product(n, "?a# <x:next> ?b# . ")
        )
    }),
    shape("sparql", Memory, [1, 8], |n| {
        format!("SELECT * {{ LATERAL {{}} {} }} ORDER BY ?a0", product(n, "?a# <x:next>* ?b# . "))
    }),
    shape("sparql", Memory, [3, 40], |n| {
        format!(
            "SELECT * {{ LATERAL {{}} {} }} ORDER BY RAND()",
            product(n, "VALUES ?a# { 1 2 3 } ")
        )
    }),
    shape("sparql", Memory, [3, 40], |n| {
        format!(
            "SELECT * {{ LATERAL {{}} {} }} ORDER BY RAND()",
            product(n, "VALUES ?a# { UNDEF UNDEF UNDEF } ")
        )
    }),
    shape("sparql", Memory, [1, 8], |n| {
        format!(
            "CONSTRUCT {{ ?a0 <x:p> ?r }} {{ {} BIND(CONCAT('{long}', STR(RAND())) AS ?r) }}",
            product(n, "?a# <x:next> ?b# . "),
            long = "a".repeat(20_000)
        )
    }),
];

/// Queries that hold next to nothing, and never end.
pub(super) fn endless() -> [(&'static str, String); 4] {
    let never = "FILTER(RAND() > 2)";
    [
        ("qel", format!("?(count(A0)) :- {}1 < 2 .", product(9, "<x:next>(A#, B#), "))),
        ("sparql", sparql(&format!("{} {never}", product(8, "?a# <x:next> ?b# . ")))),
        (
            "sparql",
            format!(
                "SELECT (COUNT(*) AS ?n) {{ {} }}",
                product(40, "LATERAL { VALUES ?a# { 1 2 } } ")
            ),
        ),
        (
            "sparql",
            format!("SELECT (COUNT(*) AS ?n) {{ {} }}", product(60, "LATERAL { {} UNION {} } ")),
        ),
    ]
}

/// Updates, as [`WRITTEN`] and [`RUNAWAY`].
pub(super) const UPDATES: &[Shape] = &[
    shape("mel", Nesting, DEEP, |n| {
        format!("insert <x:p>(A, B) :- <x:link>(A, B), {}A = B .", "not ".repeat(n))
    }),
    shape("mel", Clause, LONG, |n| {
        format!("insert {}<x:p>(<x:a>, 1) .", "<x:p>(<x:a>, 1), ".repeat(n))
    }),
    shape("mel", QuerySize, [10, 10_000], |n| {
        format!("p('{}') . {}", "a".repeat(100_000), "insert <x:p>(<x:a>, A) :- p(A) . ".repeat(n))
    }),
    shape("mel", Memory, [1, 4], |n| {
        format!(
            "insert qel:quad(A0, A1, A2, A3) :- {}{}1 < 2 .",
            product(n, "<x:link>(A#, _), "),
            (n..4).map(|i| format!("<x:link>(<x:0>, A{i}), ")).collect::<String>()
        )
    }),
    shape("sparql", Nesting, DEEP, |n| {
        format!("INSERT DATA {{ <x:a> <x:p> {} }}", nest("[ <x:p> ", "1", "]", n))
    }),
    shape("sparql", QuerySize, [5000, 500_000], |n| {
        format!("INSERT DATA {{ <x:a> <x:p> -1{} }}", ",-1".repeat(n))
    }),
    shape("sparql", Memory, [1, 8], |n| {
        format!("INSERT {{ [] <x:p> ?a0 }} WHERE {{ {} }}", product(n, "?a# <x:link> ?b# . "))
    }),
];

const RANDOM_TEXT: &str = "CONCAT('a', STR(RAND()))";

const NAMESPACE: &str = " using namespace x = &x:";

const LINK: &str = "<qel:literal><qel:StatementLiteral><rdf:subject rdf:resource='#A'/>\
    <rdf:predicate rdf:resource='x:next'/><rdf:object rdf:resource='#B'/></qel:StatementLiteral></qel:literal>";

fn xml(literals: &str) -> String {
    format!(
        "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' \
         xmlns:rdfs='http://www.w3.org/2000/01/rdf-schema#' xmlns:qel='http://www.edutella.org/qel#'>\
         <qel:Variable rdf:ID='A'/><qel:Variable rdf:ID='B'/><qel:Query>{LINK}{literals}</qel:Query></rdf:RDF>"
    )
}

/// A document type whose entity `e{levels}` grows tenfold with each level.
pub(super) fn laughs(levels: usize) -> String {
    let entity = |n| format!("<!ENTITY e{} '{}'>", n + 1, format!("&e{n};").repeat(10));
    format!("<!DOCTYPE rdf:RDF [<!ENTITY e0 '{}'>{}]>", "a".repeat(100), each(levels, entity))
}

fn rdql(constraint: &str) -> String {
    format!("SELECT ?a WHERE (?a <x:next> ?b) AND {constraint}")
}

fn rql(condition: &str) -> String {
    format!("select A from {{A}}x:next{{B}} where {condition}{NAMESPACE}")
}

fn triple(formula: &str) -> String {
    format!("x := 'x:'. FORALL A, B <- A[x:next -> B] AND {formula}.")
}

fn sparql(more: &str) -> String {
    format!("SELECT ?a {{ ?a <x:next> <x:1>, ?b . {more} }}")
}

pub(super) fn nest(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

/// `factor` for each number below `count`, with that number for `#`.
fn product(count: usize, factor: &str) -> String {
    each(count, |n| factor.replace('#', &n.to_string()))
}

/// Assignments of `first` and then `count` times of `next`, in which `?v#` is the one before.
fn doubling(count: usize, first: &str, next: &str) -> String {
    let step = |n: usize| format!("BIND({} AS ?v{})", next.replace('#', &n.to_string()), n + 1);
    format!("BIND({first} AS ?v0) {} FILTER(STRLEN(?v{count}) > 0)", each(count, step))
}

/// Predicates up to `p{count}`, each with all pairs of nodes.
fn layers(count: usize) -> String {
    let first = "p0(A, B) :- <x:next>(A, _), <x:next>(B, _) . ".to_owned();
    first + &each(count, |n| format!("p{}(A, B) :- p{n}(B, A) . ", n + 1))
}

fn long_iri() -> String {
    format!("x:{}", "a".repeat(100_000))
}
