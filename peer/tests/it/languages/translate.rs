use qel_peer::Language;
use qel_peer::{Input, Preparer, Target};

use super::{rows, sorted};
use crate::support::Sandbox;

/// One question in each language that can ask it, but for QEL's RDF/XML, which is written from these.
const QUESTION: [(&str, &str); 5] = [
    ("qel", "?(X, N) :- <http://example.org/terms#credits>(X, N), N > 6 ."),
    ("sparql", "SELECT ?X ?N { ?X <http://example.org/terms#credits> ?N, 9 }"),
    ("rdql", "SELECT * WHERE (?X e:credits ?N) AND ?N > 6 USING e FOR <http://example.org/terms#>"),
    (
        "rql",
        "select X, N from {X} e:credits {N} where N > 6 using namespace e = &http://example.org/terms#",
    ),
    (
        "triple",
        "e := 'http://example.org/terms#'. FORALL X, N <- X[e:credits -> N] AND qel:greaterThan(N, 6).",
    ),
];

fn translate(language: &str, text: &str, target: &str) -> Result<String, String> {
    let input = Input::from(text).with_language(language.parse().unwrap());
    let target = Target::all().into_iter().find(|it| it.name() == target).unwrap();
    target.translate(&Preparer::default().prepare(input).unwrap()).map_err(|it| it.to_string())
}

/// Some backends' languages can neither compare nor spell a number.
fn names_the_number(error: &str) -> bool {
    error.contains("qel:greaterThan") || error.contains("\"9\"^^")
}

#[test]
fn every_language_reaches_every_target_with_the_same_answer() {
    let sandbox = Sandbox::new();
    let xml = translate("qel", QUESTION[0].1, "qel-xml").unwrap();
    let questions: Vec<_> = QUESTION.into_iter().chain([("qel-xml", &*xml)]).collect();
    assert_eq!(questions.len() + 1, Language::ALL.len(), "only eRQL cannot ask it");
    for (language, text) in questions {
        for target in Target::all().into_iter().map(Target::name) {
            let written = match translate(language, text, target) {
                Ok(written) => written,
                Err(error) if target.parse::<Language>().is_err() && names_the_number(&error) => {
                    continue;
                }
                Err(error) => panic!("{language} to {target}: {error}"),
            };
            assert!(written.contains("credits"), "{written}");
            if target.parse::<Language>().is_ok() {
                let found = sorted(rows(&sandbox, target, &written, "--data examples/data"));
                assert_eq!(found, "algorithms 9 | programming 9", "from {language}: {written}");
            }
        }
    }
}

#[test]
fn a_search_is_written_in_qel_and_refused_by_name_elsewhere() {
    let sandbox = Sandbox::new();
    let expected = rows(&sandbox, "erql", "semantic -prolog", "--data examples/data");
    assert!(expected.len() > 3);
    for target in Target::all().into_iter().map(Target::name) {
        match translate("erql", "semantic -prolog", target) {
            Ok(text) if target.starts_with("qel") => {
                assert_eq!(rows(&sandbox, target, &text, "--data examples/data"), expected);
            }
            Ok(text) => assert!(text.contains("semantic"), "{text}"),
            Err(error) => {
                let causes = ["aggregate", "quad", "order", "graph", "source"];
                assert!(causes.iter().any(|it| error.contains(it)), "{target}: {error}");
                assert!(!target.starts_with("qel"), "{error}");
            }
        }
    }
}

#[test]
fn a_construct_without_a_counterpart_is_named() {
    let either = "p(X) :- dc:title(X, _) . p(X) :- dc:date(X, _) . ?- p(X) .";
    for (language, text, target, construct) in [
        ("qel", "?(X) :- dc:title(X, T) .", "rdql", "distinct rows that leave out a variable"),
        ("qel", either, "rdql", "a rule with alternatives"),
        ("qel", "?- dc:title(X, T), not dc:date(X, T) .", "rdql", "the negation of a pattern"),
        ("qel", "?- dc:title(X, T), dc:date*(X, D) .", "rdql", "an outer join"),
        ("qel", "?- dc:date(X, D), D + 1 > 2 .", "rdql", "arithmetic"),
        ("qel", "?- dc:title(X, T), dc:date*(X, D) .", "triple", "an outer join"),
        ("qel", "?(count(X)) :- dc:title(X, T) .", "triple", "an aggregate"),
        ("qel", "?- dc:title(X, 'a'@en) .", "triple", "a language tag"),
        ("sparql", "SELECT * { ?x ?p ?o } LIMIT 1", "rdql", "a limit"),
        ("sparql", "SELECT * { ?x ?p ?o FILTER(STRLEN(?o) > 1) }", "triple", "a SPARQL filter"),
        ("rdql", "SELECT ?x WHERE (?x ?p ?o)", "qel", "duplicate rows"),
        ("rdql", "SELECT ?x WHERE (?x ?p ?o)", "triple", "duplicate rows"),
    ] {
        let error = translate(language, text, target).expect_err(text);
        assert!(error.contains(construct), "{text} to {target}: {error}");
    }
}

#[test]
fn like_becomes_a_regular_expression_with_the_same_matches() {
    let sandbox = Sandbox::new();
    for test in
        ["like(T, 'Log%')", "like(T, '%ing')", "ilike(T, 'web')", "like(T, '%')", "like(T, 'L%c')"]
    {
        let text = format!("?- dc:title(X, T), qel:{test} .");
        let expected = sorted(rows(&sandbox, "qel", &text, "--data examples/data"));
        let written = translate("qel", &text, "rdql").unwrap();
        assert_ne!(expected, "");
        assert_eq!(sorted(rows(&sandbox, "rdql", &written, "--data examples/data")), expected);
    }
}

#[test]
fn a_filter_keeps_its_meaning_in_sparql() {
    let sandbox = Sandbox::new();
    let pattern = "?X <http://example.org/terms#credits> ?N OPTIONAL { ?X dc:date ?D }";
    for filter in ["(?N - 3) * 2 = 12 && !BOUND(?D)", "-?N IN (-9) || CONTAINS(STR(?X), 'no\"ne')"]
    {
        let written = translate(
            "sparql",
            &format!("SELECT DISTINCT ?X ?N {{ {pattern} FILTER({filter}) }}"),
            "sparql",
        )
        .unwrap();
        let found = sorted(rows(&sandbox, "sparql", &written, "--data examples/data"));
        assert_eq!(found, "algorithms 9 | programming 9", "{written}");
    }
}
