//! RDQL, eRQL and TRIPLE: their errors, their limits, and what is written in them.

use qel_languages::{Language, rdql, triple};
use qel_model::{Builtin, Capabilities, Diagnostic, Goal, Level, Query, SourceText, Support};
use qel_oracle::{awkward_literals, evaluate, random_graph, random_query};

const RDQL: Language = Language::RDQL;
const ERQL: Language = Language::ERQL;
const TRIPLE: Language = Language::TRIPLE;

fn parse(language: Language, text: &str) -> Result<Query, Diagnostic> {
    language.parse(&SourceText::new("q", text))
}

#[test]
fn an_error_points_at_its_cause() {
    let select = |rest: &str| format!("SELECT * WHERE (?x ?p ?age) {rest}");
    for (language, text, spot, words) in [
        (RDQL, "SELECT ?x WHERE { ?x ?p ?o }".into(), "{", "SPARQL"),
        (RDQL, "SELECT * WHERE ('a' ?p ?o)".into(), "'a'", "subject"),
        (RDQL, "SELECT * WHERE (?x dcc:title ?o)".into(), "dcc:title", "did you mean `dc:`"),
        (RDQL, "SELECT * WHERE (?x <title> ?o)".into(), "<title>", "relative"),
        (RDQL, select("AND ?agee > 1"), "?agee", "did you mean `?age`"),
        (RDQL, select("AND ?age-1 > 1"), "?age-1", "put a space"),
        (RDQL, select("AND ?age = 1"), "=", "`==`"),
        (RDQL, select("AND ?age + 1"), "?age + 1", "neither true nor false"),
        (RDQL, select("AND ?x =~ /a/g"), "g", "flags"),
        (RDQL, select("AND ?x =~ /a"), "/", "no closing"),
        (RDQL, select("AND 1 /* open"), "/*", "no closing"),
        (ERQL, "a AND".into(), "", "expected a word"),
        (ERQL, "a OR -b".into(), "-b", "leave out"),
        (ERQL, "{a".into(), "", "`}`"),
        (ERQL, "a) b".into(), ")", "put `\\`"),
        (ERQL, "a \"b c".into(), "\"b c", "no closing quote"),
        (ERQL, "<a; x.ttl; 2>".into(), "2", "`1` or `0`"),
        (ERQL, "~~~~~~~~~~a".into(), "a", "10 steps"),
        (TRIPLE, "FORALL X <- X[dc:title -> T].".into(), "T", "not declared"),
        (TRIPLE, "FORALL X <- X[ex:p -> 1].".into(), "ex", "ex := "),
        (TRIPLE, "FORALL X <- X[dc:title -> f(X)].".into(), "f", "functional terms"),
        (TRIPLE, "FORALL X <- X[dc:title -> 1]@m.".into(), "@", "models"),
        (TRIPLE, "FORALL X, P X[P -> 1] <- q(X, P).".into(), "P -> 1", "variable property"),
        (TRIPLE, "FORALL X <- p(X) and q(X).".into(), "and", "capitals"),
        (TRIPLE, "p(1).".into(), "", "no query"),
    ] {
        let error = parse(language, &text).expect_err(&text);
        assert_eq!(&text[error.span.location().unwrap().1], spot, "{text}: {error}");
        assert!(error.to_string().contains(words), "{text}: {error}");
    }
}

#[test]
fn depth_and_growth_are_bounded() {
    let select = "SELECT * WHERE (?x ?p ?o) AND ";
    for (language, start, repeated) in [
        (RDQL, select, "("),
        (RDQL, select, "!"),
        (RDQL, select, "- "),
        (RDQL, select, "?o + "),
        (RDQL, select, "?o == 1 || "),
        (ERQL, "", "{"),
        (ERQL, "", "~"),
        (ERQL, "", "<"),
        (ERQL, "", "a "),
        (TRIPLE, "<- ", "NOT "),
        (TRIPLE, "<- ", "EXISTS X ("),
        (TRIPLE, "<- ", "dc:a[dc:b -> "),
        (TRIPLE, "<- ", "(p OR q) AND "),
        (TRIPLE, "<- ", "(true OR true) AND "),
    ] {
        let error = parse(language, &format!("{start}{}", repeated.repeat(50_000))).unwrap_err();
        assert!(
            error.message.contains("the limit `") || error.message.contains("at most"),
            "{error}"
        );
    }
    let doubling = format!("{select}?o > 1{}", " eq true".repeat(60));
    assert!(parse(RDQL, &doubling).unwrap_err().message.contains("`clause`"));
    let deepest = format!("{select}{}?o > 1{}", "(".repeat(99), ")".repeat(99));
    assert!(parse(RDQL, &deepest).is_ok());
}

#[test]
fn a_text_that_is_cut_anywhere_is_read_or_refused_in_place() {
    for (language, text) in [
        (
            RDQL,
            "SELECT ?é FROM <ü.nt> WHERE (?é, \\u00e9:ö, 'ä\\é'@de^^<x:y>) /* ß */ \
             AND -?é % 2 < 1 || ?é !~ m!é\\!!i, ?é langeq \"é\" USING é FOR <x:é>",
        ),
        (ERQL, "~{é?* \\é} OR -“ä ö” +res(ü) <case([ß]); é.ttl , x; 0>"),
        (
            TRIPLE,
            "é := 'x:é'. FORALL Ü p(Ü) <- NOT EXISTS Y Ü[é:'ä' -> Y[é -> \"\\é\"]] OR q. // ß",
        ),
    ] {
        parse(language, text).unwrap();
        for (end, _) in text.char_indices() {
            if let Err(error) = parse(language, &text[..end]) {
                let (_, range) = error.span.location().unwrap();
                assert!(text[..end].get(range).is_some(), "{error}");
            }
        }
    }
}

type Write = fn(&Query) -> Result<String, Diagnostic>;

fn inlined_rdql(query: &Query) -> Result<String, Diagnostic> {
    rdql::write(&qel_rules::inline(&qel_rules::normalize(query)))
}

#[test]
fn random_queries_keep_their_answers() {
    let conjunctive = Capabilities::default()
        .with_level(Level::Conjunctive)
        .with_builtins(Builtin::ALL, Support::Exact);
    for (language, write, capabilities) in
        [(TRIPLE, triple::write as Write, Capabilities::all()), (RDQL, inlined_rdql, conjunctive)]
    {
        let mut written = 0;
        for seed in 0..200 {
            let data = random_graph(seed);
            let (mut query, _) = random_query(seed, &data, &capabilities);
            // Few random goals would be written as they are.
            let variables = qel_rules::bound_variables(&query.goal.body).into_iter().cloned();
            query.goal = Goal::select(variables, query.goal.body.clone());
            let Ok(text) = write(&query) else { continue };
            written += 1;
            let read = parse(language, &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert_eq!(qel_rules::check(&read), Ok(()), "{text}");
            let answer = evaluate(&read, &data).unwrap();
            let expected = evaluate(&query, &data).unwrap();
            assert_eq!(answer.undefined(), expected.undefined(), "{text}");
            if answer.undefined().is_empty() {
                assert_eq!(expected.check(answer.rows()), Ok(()), "seed {seed}: {text}");
            }
        }
        assert!(written >= 30, "only {written} queries could be written in {language}");
    }
}

#[test]
fn awkward_constants_stay_the_same_terms() {
    for literal in awkward_literals() {
        let mut query = parse(RDQL, "SELECT ?x WHERE (?x dc:title 'a')").unwrap();
        let qel_model::Literal::Atom(atom) = &mut query.goal.body[0] else { panic!() };
        atom.args[2] = literal.clone().into();
        assert_eq!(parse(RDQL, &rdql::write(&query).unwrap()).unwrap(), query);
        match triple::write(&query) {
            Ok(text) => {
                let read = qel_rules::normalize(&parse(TRIPLE, &text).unwrap());
                assert_eq!(read.goal.body, query.goal.body, "{text}");
            }
            Err(error) => {
                assert!(error.message.contains("a language tag or a datatype"), "{error}")
            }
        }
    }
}
