//! Filters and expressions on a variable, with constants from the data.

use fastrand::Rng;
use oxrdf::Literal;

use super::graph::{Graph, Kind};
use super::pattern::Variable;

/// The variable's term, and up to three others that stand in the same place in the data.
pub(super) fn constants<'a>(
    graph: &Graph<'a>,
    variable: &Variable<'a>,
    rng: &mut Rng,
) -> Vec<&'a str> {
    let Variable { term, origin, .. } = *variable;
    let mut terms = vec![term];
    for _ in 0..rng.usize(1..=3) {
        let other = graph.any_with(origin.property, rng);
        let other = if term == origin.subject { other.subject } else { other.object };
        if Kind::of(other) == variable.kind && !terms.contains(&other) {
            terms.push(other);
        }
    }
    terms
}

/// A condition on a variable whose term is no blank node.
pub(super) fn condition<'a>(graph: &Graph<'a>, variable: &Variable<'a>, rng: &mut Rng) -> String {
    let Variable { name: x, term, kind, .. } = variable;
    let terms = constants(graph, variable, rng);
    let other = terms[terms.len() - 1];
    let comparison = pick(rng, ["<", "<=", ">", ">="]);
    let literal = term.parse::<Literal>().ok();
    let text = literal.as_ref().map_or(term.trim_matches(['<', '>']), Literal::value);
    let words: Vec<_> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|it| it.len() > 2).collect();
    let word = rng.choice(words).unwrap_or("a");
    let prefix = Literal::from(text.chars().take(rng.usize(1..=4)).collect::<String>());
    let options = match kind {
        Kind::Number | Kind::Date => vec![
            format!("{x} {comparison} {term}"),
            format!("({x} >= {} && {x} <= {})", term.min(&other), term.max(&other)),
            format!("{x} = {term}"),
            format!("{x} IN ({})", terms.join(", ")),
            match kind {
                Kind::Number => format!("{x} * 2 {comparison} {term} + {other}"),
                _ => format!("YEAR({x}) = YEAR({term})"),
            },
        ],
        Kind::Text | Kind::TaggedText => vec![
            format!("CONTAINS({x}, \"{word}\")"),
            format!("CONTAINS(LCASE(STR({x})), \"{}\")", word.to_lowercase()),
            format!("REGEX({x}, \"{word}\", \"i\")"),
            format!("STRSTARTS({x}, {prefix})"),
            format!("STRLEN({x}) {comparison} {}", text.chars().count()),
            match literal.as_ref().and_then(Literal::language) {
                Some(tag) => format!("LANGMATCHES(LANG({x}), \"{tag}\")"),
                None if rng.bool() => format!("{x} {comparison} {prefix}"),
                None => format!("{x} = {term}"),
            },
        ],
        Kind::Iri => vec![
            format!("{x} = {term}"),
            format!("{x} != {other}"),
            format!("({x} = {term} || {x} = {other})"),
            format!("{x} IN ({})", terms.join(", ")),
            format!("{x} NOT IN ({})", terms.join(", ")),
            format!("CONTAINS(STR({x}), \"{word}\")"),
        ],
        Kind::OtherLiteral | Kind::Blank => vec![
            format!("sameTerm({x}, {term})"),
            match text.parse::<f64>() {
                Ok(number) if number.is_finite() => {
                    format!(
                        "<http://www.w3.org/2001/XMLSchema#double>(STR({x})) {comparison} {number}"
                    )
                }
                _ => format!("isLiteral({x})"),
            },
        ],
    };
    pick(rng, options)
}

/// An expression on a variable whose term is no blank node, and a value of the kind that it gives.
pub(super) fn expression(variable: &Variable<'_>, rng: &mut Rng) -> (String, &'static str) {
    const NUMBER: &str = "5";
    const TEXT: &str = "\"a\"";
    let Variable { name: x, term, kind, .. } = variable;
    let options = match kind {
        Kind::Number => vec![
            (format!("{x} * 2 + 1"), NUMBER),
            (format!("FLOOR({x} / 10)"), NUMBER),
            (format!("IF({x} > {term}, \"a\", \"b\")"), TEXT),
        ],
        Kind::Date => vec![(format!("YEAR({x})"), NUMBER), (format!("MONTH({x})"), NUMBER)],
        Kind::Text | Kind::TaggedText | Kind::Iri => vec![
            (format!("STRLEN(STR({x}))"), NUMBER),
            (format!("LCASE(SUBSTR(STR({x}), 1, 1))"), TEXT),
            (format!("CONCAT(\"a \", STR({x}))"), TEXT),
            (format!("COALESCE(STR({x}), \"a\")"), TEXT),
        ],
        Kind::OtherLiteral | Kind::Blank => vec![(format!("STR(DATATYPE({x}))"), TEXT)],
    };
    pick(rng, options)
}

/// One of `options`, of which there must be some.
pub(super) fn pick<T>(rng: &mut Rng, options: impl Into<Vec<T>>) -> T {
    let mut options = options.into();
    options.swap_remove(rng.usize(..options.len()))
}
