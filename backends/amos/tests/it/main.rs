//! AmosQL's text: examples, and random queries against the published grammar.
#![cfg(test)]

mod grammar;

use qel_backend::model::oxrdf;
use qel_backend::model::{Expression, Literal, Query, SourceText, Variable};
use qel_backend::rules::normalize;
use qel_backend::{Descriptor, ErrorKind, Result};
use qel_backend_amos as _;

#[test]
fn it_opens_no_source() {
    assert!(descriptor().open.is_none() && descriptor().schemes.is_empty());
}

#[test]
fn a_query_with_a_document_a_condition_and_duplicates_is_one_plain_select() {
    let mut query = parse("?(X) :- <x:pages>(X, N) .");
    let operands = [
        Expression::Variable(Variable::new("N")),
        Expression::Term(oxrdf::Literal::from(300).into()),
    ];
    query.goal.body.push(Literal::Condition(Expression::keyword(">=", operands)));
    query.goal.keep_duplicates = true;
    query.documents = vec!["books.rdf".to_owned()];
    assert_eq!(
        translate(&query).unwrap(),
        "select v1\nfrom Charstring v1, Charstring v2\n\
         where rdf_triples('books.rdf') = (v1, 'x:pages', v2)\n\
         and v2 >= '300' /* compared as text, not as numbers */;"
    );
}

#[test]
fn each_construct_has_its_counterpart() {
    for (text, expected) in [
        (
            "r(X, <x:a>) :- <x:p>(X, _) . r(X, Y) :- <x:q>(X, Y) . ?- r(X, Y) .",
            "select distinct v1, v2 from Charstring v1, Charstring v2 where \
             ((v1, v2) in (select v3, 'x:a' from Charstring v3, Charstring v4 where # = (v3, 'x:p', v4)) \
             or (v1, v2) in (select v5, v6 from Charstring v5, Charstring v6 where # = (v5, 'x:q', v6)));",
        ),
        (
            r#"?(X) :- <x:p>(X, "it's \"\\"), not <x:q>(X, _) order by desc(X) limit 3 ."#,
            r#"select distinct v1 from Charstring v1 where # = (v1, 'x:p', "it's \"\\") and notany(select true from Charstring v2 where # = (v1, 'x:q', v2)) order by v1 desc limit 3;"#,
        ),
        (
            r#"?() :- <x:p>(<x:a>, T), qel:like(T, "a*%?"), qel:ilike(T, "b") ."#,
            "select distinct true from Charstring v1 where # = ('x:a', 'x:p', v1) \
             and like(v1, 'a[*]*[?]') and like_i(v1, '*b*');",
        ),
        (
            "?(X, count(Y) as N) :- <x:p>(X, Y) .",
            "select v1, count(v2) from Charstring v1, Charstring v2 where # = (v1, 'x:p', v2) \
             group by v1;",
        ),
        (
            "?(count(X) as N) :- <x:p>(X, _) .",
            "select count(select v3 from Charstring v3 where v3 in (select distinct v1 \
             from Charstring v1, Charstring v2 where # = (v1, 'x:p', v2)));",
        ),
    ] {
        let actual = translate(&parse(text)).unwrap().replace("rdf_triples(:document)", "#");
        assert_eq!(actual.split_whitespace().collect::<Vec<_>>().join(" "), expected);
    }
}

#[test]
fn what_has_no_counterpart_is_named() {
    for (text, says) in [
        ("r(X) :- <x:p>(X, _) . r(X) :- <x:p>(X, Y), r(Y) . ?- r(X) .", "recursion"),
        ("?- <x:p>(X, _), <x:q>*(X, Y) .", "outer joins"),
        ("?- <x:p>(X, Y), qel:language(Y, L) .", "qel:language"),
        ("?- <x:p>(X, Y), Y + 1 > 2 .", "arithmetic"),
        ("?(sum(Y) as N) :- <x:p>(X, Y) .", "`sum`"),
        ("?- <x:p>(X, Y) offset 2 .", "`offset`"),
    ] {
        let error = translate(&parse(text)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(says), "{error}");
    }
}

#[test]
fn random_queries_keep_to_the_grammar() {
    let (data, capabilities) = (qel_oracle::random_graph(0), (descriptor().capabilities)());
    let queries = (0..200).map(|seed| qel_oracle::random_query(seed, &data, &capabilities).0);
    let texts: Vec<_> = queries.filter_map(|query| translate(&query).ok()).collect();
    assert!(texts.len() > 60, "only {} were translated", texts.len());
    for text in texts {
        assert_eq!(grammar::check(&text), Some(()), "{text}");
    }
    for wrong in ["select v1;", "select 'a' where;", "select 'it's';", "select true where ('a';"] {
        assert_eq!(grammar::check(wrong), None, "{wrong}");
    }
}

fn descriptor() -> &'static Descriptor {
    qel_backend::registered().unwrap().into_iter().find(|it| it.name == "amos").unwrap()
}

fn parse(text: &str) -> Query {
    qel_languages::qel::parse_query(&SourceText::new("test", text)).unwrap()
}

fn translate(query: &Query) -> Result<String> {
    Ok((descriptor().translators[0].translate)(&normalize(query))?.text)
}
