use qel_languages::qel;
use qel_model::{Diagnostic, Query, SourceText};

pub(crate) fn parse(text: &str) -> Query {
    qel::parse_query(&SourceText::new("q.qel", text)).unwrap_or_else(|e| panic!("{e}\n{text}"))
}

fn error(text: &str) -> Diagnostic {
    qel::parse_query(&SourceText::new("q.qel", text)).expect_err(text)
}

#[test]
fn spellings_are_read_as_their_plain_form() {
    for (written, plain) in [
        ("?(x)- s(x, dc:date, d), -qel:equal(d, '3').", r#"?(x) :- dc:date(x, d), d != "3" ."#),
        ("?- not p(L, B), p(A, B), q*(A, C).", "?(B, A, C) :- not p(L, B), p(A, B), q*(A, C) ."),
        ("?():-p(X),QEL<X*(Y+1)-2,X*(Y)>=-1.", "?() :- p(X), QEL < X * (Y + 1) - 2, X * Y >= -1 ."),
        (
            "?():-not(X+1)>2,not(X>2,p(X)),-(p(X)).",
            "?() :- not X + 1 > 2, not (X > 2, p(X)), not p(X) .",
        ),
        (
            "?():-qel:NODETYPE(X,qel:Literal),qel:lessOrEqual(X,1).",
            "?() :- qel:nodeType(X, qel:Literal), X <= 1 .",
        ),
        (
            "?():-p(1.5,.5,1e3,1.E-2,+07,true),X<1.",
            "?() :- p(1.5, .5, 1e3, 1.E-2, +07, true), X < 1 .",
        ),
        (
            "?():-p('a'@EN-gb,'''b\n'c''',\"\\u00e9\"^^xsd:string).",
            r#"?() :- p("a"@en-gb, "b\n'c", "é") ."#,
        ),
        (
            "@base <http://a.example/b/>. PREFIX x: <c#> ?():-p(<../d>,x:e\\/f).",
            "?() :- p(<http://a.example/d>, <http://a.example/b/c#e/f>) .",
        ),
        ("\u{feff}# note\r?():-X=dc:a.b.#end", "?() :- X = dc:a.b ."),
        (
            "?():-qel:quad(S,P,O,G),qel:member(S,_),s(S).",
            "?() :- qel:quad(S, P, O, G), qel:member(S, _), s(S) .",
        ),
        (
            "?(X as Y,COUNT(distinct Z)):-p(X,Z) OFFSET 2 ORDER BY desc(count(distinct Z)),asc(X).",
            "?(X as Y, count(distinct Z) as count_Z) :- p(X, Z) order by desc(count_Z), Y offset 2 .",
        ),
    ] {
        assert_eq!(qel::write(&parse(written)).trim_end(), plain);
    }
}

#[test]
fn errors_point_at_the_fault_and_name_it() {
    for (text, spot, says) in [
        ("?- dcterm:title(X, T) .", "dcterm:", "did you mean `dcterms:`?"),
        ("?- foaf:name(X, N) .", "foaf:", "@prefix foaf: <http://xmlns.com/foaf/0.1/>"),
        ("?- p(http://a.example/) .", "http:", "written in `<...>`"),
        ("@prefix u: <http://a.example/u#\">.", "\"", "stray quote"),
        ("?- p(<a>) .", "<a>", "relative"),
        ("?- p(S), qel:like*(S, 'a') .", "qel:like*(S, 'a')", "cannot be starred"),
        ("?- p(S), not q*(S) .", "not q*(S)", "cannot be starred"),
        ("?- p(S), not*(q(S)) .", "not*", "cannot be starred"),
        ("?- qel:like(S) .", "qel:like(S)", "takes 2 arguments"),
        ("qel:like(A, B) :- p(A, B) .", "qel:like(A, B)", "cannot define the built-in"),
        ("p(1)\n?- p(X) .", "", "1:5: missing `.`"),
        ("?- p(X)", "", "1:8: missing `.`"),
        ("?- p(X) q(X) .", "q", "expected `,` or `.`"),
        ("?- p(X); q(X) .", ";", "several rules"),
        ("?- p(X), .", ".", "expected a literal"),
        ("?- p(X) . ?- q(X) .", "?", "1:11: a second query"),
        ("p(1) .", "", "there is no query"),
        ("", "", "there is no query"),
        ("?(X) :- p(X, Y) order by Y .", "Y", "cannot order by `Y`"),
        ("?(X) :- p(X) order by X desc .", "desc", "write `desc(X)`"),
        ("?(X) :- p(X) limit -1 .", "-", "whole number"),
        ("?(X) :- p(X) limit 1 limit 2 .", "limit", "once each"),
        ("?(count(*)) :- p(X) .", "*", "named variable"),
        ("?(total(X)) :- p(X) .", "total", "not an aggregate"),
        ("?- p(?x) .", "?", "bare name"),
        ("?- p(_:b) .", "_", "blank node"),
        ("?- p(X + 1) .", "p(X + 1)", "only comparisons"),
        ("?- p(X), -X < 3 .", "-", "ambiguous"),
        ("?- p(X), X == 3 .", "=", "write `=`"),
        ("?- p('é) .", "'é) .", "no closing"),
        ("?- p('\\d') .", "\\", "backslash"),
        ("SELECT * WHERE { ?s ?p ?o }", "SELECT", "not QEL"),
    ] {
        let error = error(text);
        let (_, range) = error.span.location().unwrap();
        assert_eq!(&text[range], spot, "{error}");
        assert!(error.to_string().contains(says), "{error}");
    }
}

#[test]
fn variables_atoms_and_heads_know_their_place() {
    let text = "p(X) :- dc:title( X , _ ) , X<3 .\n?(Y) :- p*(Y) .";
    let query = parse(text);
    let spot = |span: &qel_model::Span| &text[span.location().unwrap().1];
    let (rule, goal) = (&query.rules[0], &query.goal);
    assert_eq!(spot(&rule.span), "p(X)");
    assert_eq!(spot(&rule.body[0].atoms()[0].span), "dc:title( X , _ )");
    assert_eq!(rule.body[1].variables()[0].span().line_and_column(), Some((1, 29)));
    assert_eq!(spot(&goal.span), "?(Y)");
    assert_eq!(spot(&goal.body[0].atoms()[0].span), "p*(Y)");
}

#[test]
fn nesting_and_length_are_bounded() {
    for (piece, says) in [
        ("not ", "`nesting`"),
        ("not (", "`nesting`"),
        ("(", "`nesting`"),
        ("1 + ", "`nesting`"),
        ("p(X), ", "`clause`"),
    ] {
        let error = error(&format!("?- {}1 < 2 .", piece.repeat(50_000)));
        assert!(error.message.contains(says), "{piece}: {error}");
    }
}

#[test]
fn a_rule_file_holds_no_query() {
    let rules = |text| qel::parse_rules(&SourceText::new("r.qel", text));
    assert_eq!(rules("p(1) . base(X) :- p(X) . prefix(2) .").unwrap().len(), 3);
    assert!(rules("p(1) . ?- p(X) .").unwrap_err().message.contains("cannot hold a query"));
}
