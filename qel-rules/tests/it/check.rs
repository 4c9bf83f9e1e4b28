//! What is refused, what is warned of, and what a query needs.

use qel_model::{Capabilities, Expression, Level, Literal, Query, SourceText};
use qel_rules::{check, needs, normalize, warnings};

fn parse(text: &str) -> Query {
    qel_languages::qel::parse_query(&SourceText::new("q", text)).unwrap()
}

#[test]
fn each_fault_is_named_at_its_spot() {
    for (text, expected) in [
        ("?(X, Y) :- dc:title(X, _) .", "q:1:6: `Y` in the head is unbound"),
        ("?(Titel) :- dc:title(_, Title) .", "did you mean `Title`?"),
        (
            "p(book) . ?- p(X) .",
            "q:1:3: `book` in the head is unbound: no positive literal binds it (a bare name is a variable",
        ),
        ("?(X) :- dc:title(X, _), T > 1 .", "q:1:25: `T` in `qel:greaterThan` is unbound"),
        (
            "?(X) :- dc:date(X, _), dc:title*(X, T), T > 1 .",
            "q:1:41: `T` in `qel:greaterThan` is bound only by a starred literal",
        ),
        (
            "?(X) :- dc:date(X, _), not dc:title(X, T), not dc:type(X, T) .",
            "q:1:40: `T` in a `not` is unbound",
        ),
        ("?(L) :- qel:language(T, L), qel:stringValue(L, T) .", "`L` in the head is unbound"),
        (
            "book(X) :- dc:title(X, _) . ?- bok(X) .",
            "q:1:32: no rule or fact defines `bok` (did you mean `book`?)",
        ),
        ("book(X) :- dc:title(X, _) . ?- book(X, Y) .", "`book` takes 1 argument, but is given 2"),
        ("?- dc:title(X) .", "`dc:title` takes 2 arguments, but is given 1"),
        ("?- dc:title(X, T), like(T, \"a\") .", "did you mean `qel:like`?"),
        (
            "?- dc:title(X, T), qel:regex(T, \"(\") .",
            "this is not a regular expression: unclosed group",
        ),
        ("?- dc:title(X, T), qel:nodeType(T, qel:Text) .", "is not a node type"),
        (
            "p(X, Y) :- dc:title(X, _), p*(X, Y) . ?- p(X, Y) .",
            "q:1:28: recursion through a starred literal",
        ),
        (
            "p(X, count(Y)) :- q(X, Y) . q(X, Y) :- p(X, Y) . ?- p(X, Y) .",
            "q:1:19: recursion through an aggregate",
        ),
    ] {
        let error = check(&parse(text)).unwrap_err()[0].to_string();
        assert!(error.contains(expected), "{text}\n{error}");
    }
}

#[test]
fn an_endless_body_is_refused() {
    let mut query = parse(&format!("?- {} .", ["dc:title(X, T)"; 1000].join(", ")));
    assert_eq!(check(&query), Ok(()));
    query.goal.body.push(query.goal.body[0].clone());
    assert!(check(&query).unwrap_err()[0].message.contains("the limit `clause` is 1000"));
}

#[test]
fn only_a_lone_lower_case_variable_is_warned_of() {
    let found = warnings(&parse("?(x) :- rdf:type(x, book), dc:title(x, Title) ."));
    assert_eq!(
        found.iter().map(|warning| warning.span.line_and_column()).collect::<Vec<_>>(),
        [Some((1, 21))]
    );
}

#[test]
fn the_level_is_that_of_the_rules_reached() {
    let step = "p(X, Y) :- dc:relation(X, Y) .";
    for (text, level) in [
        ("?- dc:title(X, T) .".to_owned(), Level::Pattern),
        ("?- dc:relation(X, X) .".to_owned(), Level::Conjunctive),
        (format!("{step} q(X) :- p(X, _), q(X) . ?- p(X, Y) ."), Level::Conjunctive),
        (format!("{step} p(X, Y) :- dc:source(X, Y) . ?- p(X, Y) ."), Level::Disjunctive),
        (format!("{step} ?- p(X, Y), not p(Y, X) ."), Level::Relational),
        (
            format!("{step} p(X, Z) :- p(X, Y), dc:relation(Y, Z) . ?- p(X, Y) ."),
            Level::LinearRecursive,
        ),
        (format!("{step} p(X, Z) :- p(X, Y), p(Y, Z) . ?- p(X, Y) ."), Level::Recursive),
        ("w(X) :- dc:relation(X, Y), not w(Y) . ?- w(X) .".to_owned(), Level::Recursive),
    ] {
        assert_eq!(needs(&parse(&text)).level, level, "{text}");
    }
}

#[test]
fn what_a_backend_lacks_is_listed() {
    let query =
        parse("?(X, count(C) as N) :- dc:date(X, D), D + 1 > 2000, dc:creator*(X, C) limit 1 .");
    let missing = Capabilities::default().with_level(Level::Relational).lacks(&needs(&query));
    assert_eq!(missing, ["outer joins", "qel:greaterThan", "aggregates", "limit", "arithmetic"]);
}

#[test]
fn the_normal_form_is_stable() {
    for seed in 0..50 {
        let once = normalize(&qel_oracle::Case::random(seed).query);
        assert_eq!(normalize(&once), once, "seed {seed}");
    }
}

#[test]
fn a_keyword_from_another_peer_cannot_carry_code() {
    let with = |keyword| {
        let mut query = parse("?- dc:title(X, T) .");
        let call = Expression::keyword("!", [Expression::keyword(keyword, [])]);
        query.goal.body.push(Literal::Condition(call));
        check(&query)
    };
    assert_eq!(with("SHA256"), Ok(()));
    for keyword in ["RAND()) } SERVICE <x:y> { FILTER(RAND", ") || (", ""] {
        assert!(with(keyword).unwrap_err()[0].message.ends_with("is not the name of a function"));
    }
}
