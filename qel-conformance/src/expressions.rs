//! Probes of the SPARQL functions that a backend declares.

use qel_model::{Capabilities, Expression, Literal, Output, Query, Variable, oxrdf, vocab};
use spargebra::algebra::GraphPattern;

use crate::probes::parse;

/// Each expression that `offered` covers: as a condition, negated, under a count, and as an assignment.
pub(crate) fn probes(offered: &Capabilities) -> Vec<(String, Query)> {
    let mut probes = Vec::new();
    let (tests, values) =
        include_str!("expressions.txt").split_once("\n\n").expect("there are two lists");
    let tests = tests.lines().map(|text| (text, true));
    for (text, is_test) in tests
        .chain(values.lines().map(|text| (text, false)))
        .filter(|(text, _)| !text.starts_with('#'))
    {
        let expression = read(text);
        if offered.expression_support(&expression).is_none() {
            continue;
        }
        let needs_b = text.contains("?B");
        let body =
            if needs_b { "ex:v(S, A), w*(A, B) . w(A, A) :- ex:w(_, A)" } else { "ex:v(S, A)" };
        let mut add = |form: &str, head: &str, literal: Literal| {
            let (_, mut query) = parse(&format!("?({head}) :- {body} ."));
            if let Literal::Assign(variable, _) = &literal {
                query.goal.columns.push(variable.clone().into());
            }
            query.goal.body.push(literal);
            probes.push((format!("probe of {text} {form}"), query));
        };
        add("as a value", "S", Literal::Assign(Variable::new("Value"), expression.clone()));
        let one = Expression::Term(oxrdf::Literal::from(1).into());
        let test = if is_test { expression } else { Expression::keyword("<=", [expression, one]) };
        add("as a condition", "S", Literal::Condition(test.clone()));
        add("negated", "S", Literal::Condition(Expression::keyword("!", [test.clone()])));
        if needs_b {
            add("under a count", "count(S) as N", Literal::Condition(test));
        }
    }
    probes.extend(uneven_union());
    probes
}

/// A union one of whose branches leaves a column null, alone and joined on that column.
fn uneven_union() -> [(String, Query); 2] {
    let rules = "u(X, Y) :- ex:p(X, Y) . u(X, X) :- ex:n(X, _) .";
    ["?(X, Y) :- u(X, Y) .", "?(X, Z) :- u(X, Y), ex:p(Y, Z) ."].map(|goal| {
        let (_, mut query) = parse(&format!("{rules} {goal}"));
        query.rules[1].head[1] = Output::Null;
        (format!("probe of an uneven union: {goal}"), query)
    })
}

fn read(text: &str) -> Expression {
    let prefixes = format!("PREFIX ex: <http://example.org/> PREFIX xsd: <{}>", vocab::XSD);
    let query = spargebra::SparqlParser::new()
        .parse_query(&format!("{prefixes} ASK {{ FILTER ({text}) }}"));
    let Ok(spargebra::Query::Ask { mut pattern, .. }) = query else {
        panic!("`{text}` is no expression")
    };
    if let GraphPattern::Project { inner, .. } = pattern {
        pattern = *inner;
    }
    let GraphPattern::Filter { expr, .. } = pattern else { panic!("`{text}` is no filter") };
    Expression::from_sparql(&expr).expect("no probe has an `EXISTS`")
}
