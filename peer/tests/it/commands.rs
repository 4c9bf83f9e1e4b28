//! `qel check`, `translate`, `explain` and `backends`.

use qel_formats::rdf::{Input, Reader};

use crate::support::Sandbox;

#[test]
fn check_gives_the_level() {
    let sandbox = Sandbox::new();
    for (query, level) in [
        ("?- dc:title(X, T) .", "1"),
        ("p(X) :- dc:title(X, _) . p(X) :- dc:date(X, _) . ?- p(X) .", "2"),
        ("?(count(X) as N) :- dc:title(X, _), not dc:date(X, _) .", "3-A"),
        ("?- about(X, T) .", "4"),
    ] {
        let report =
            sandbox.run(&format!("check -e '{query}' --rules examples/rules.qel")).output();
        assert_eq!(report.lines().next().unwrap(), format!("level {level}"), "{query}");
    }
}

#[test]
fn check_reports_every_error_and_warns_of_a_likely_constant() {
    let sandbox = Sandbox::new();
    sandbox.run("check -e '?(X, Y) :- p(X) .'").ends(2, &["`p`", "`Y`"]);
    sandbox.run("check -e '?(X) :- dc:title(X, prolog) .'").ends(0, &["warning:", "`prolog`"]);
}

#[test]
fn a_translation_into_qel_gives_the_same_answer() {
    let sandbox = Sandbox::new();
    let original = "examples/queries/books-by-topic.qel --rules examples/rules.qel";
    let expected = sandbox.run(&format!("query {original} --data examples/data")).output();
    for target in ["qel", "qel-xml"] {
        let text = sandbox.run(&format!("translate {original} --to {target}")).output();
        let query = format!("query - --lang {target} --data examples/data");
        assert_eq!(sandbox.run_with_input(&query, &text).output(), expected, "{text}");
    }
}

#[test]
fn translate_reaches_the_backends_languages() {
    let sandbox = Sandbox::new();
    for target in ["rql", "sparql", "sql", "sqlite", "postgres"] {
        let text =
            sandbox.run(&format!("translate -e '?- dc:title(X, T) .' --to {target}")).output();
        assert!(text.contains("SELECT") && text.contains("title"), "{text}");
    }
    sandbox.run("translate -e '?- dc:title(X, T) .' --to sqllite").ends(2, &["sqlite"]);
}

#[test]
fn explain_names_each_source_that_is_asked() {
    let sandbox = Sandbox::new();
    let explain = "explain examples/queries/reading-list.qel \
        --source file:examples/data/courses.ttl --source file:examples/data/books.rdf";
    for options in ["", "--analyze", "--analyze --format json"] {
        let plan = sandbox.run(&format!("{explain} {options}")).output();
        assert!(plan.contains("courses.ttl") && plan.contains("books.rdf"), "{plan}");
        assert_eq!(plan.contains("request"), !options.is_empty(), "{plan}");
    }
}

#[test]
fn every_backend_is_linked_and_describes_itself_as_rdf() {
    let sandbox = Sandbox::new();
    let rdf = sandbox.run("backends --format rdfxml").output();
    let (triples, _) = Reader::new().triples(&Input::bytes("backends.rdf", &rdf)).unwrap();
    assert!(triples.iter().any(|triple| triple.object.to_string().contains("#GeneralRecursive")));

    let query = "?(N) :- rdf:type(B, qel:QELImplementation), rdfs:label(B, N) .";
    let names = sandbox.run_with_input(&format!("query -e '{query}' --data -"), &rdf).output();
    let text = sandbox.run("backends").output();
    for backend in ["basex", "files", "oai", "rql", "sparql", "sqlite", "postgres", "xml"] {
        assert!(names.contains(&format!("\"{backend}\"")), "{names}");
        assert!(text.lines().any(|line| line.starts_with(&format!("{backend}: "))), "{text}");
    }
}
