//! `qel query`: its inputs and its answers.

use crate::support::Sandbox;

const YEAR: &str = "?(T) :- dc:title(B, T), dc:date(B, \"1986\") .";
const ANSWER: &str = "?T\n\"The Art of Prolog\"\n";

#[test]
fn the_query_comes_from_a_file_an_argument_or_standard_input() {
    let sandbox = Sandbox::new();
    sandbox.write("year.qel", YEAR);
    assert_eq!(sandbox.run("query year.qel --data examples/data").output(), ANSWER);
    assert_eq!(sandbox.run(&format!("query -e '{YEAR}' --data examples/data")).output(), ANSWER);
    assert_eq!(sandbox.run_with_input("query - --data examples/data", YEAR).output(), ANSWER);
    assert!(!sandbox.path("state").exists());
}

#[test]
fn a_query_may_be_saved_in_any_encoding() {
    let sandbox = Sandbox::new();
    let query = "\u{feff}?(X) :- <x:name>(X, 'Zoë') .\r\n";
    let utf16: Vec<_> = query.encode_utf16().flat_map(u16::to_le_bytes).collect();
    sandbox.write("d.nt", "<x:z> <x:name> \"Zoë\" .").write("wide.qel", utf16);
    sandbox.write("old.qel", b"?(X) :- <x:name>(X, 'Zo\xEB') .");
    assert_eq!(sandbox.run("query wide.qel --data d.nt").output(), "?X\n<x:z>\n");
    let guessed = sandbox.run("query old.qel --data d.nt").ends(0, &["warning: old.qel:1:"]);
    assert_eq!(guessed.stdout, "?X\n<x:z>\n");
}

#[test]
fn data_comes_from_standard_input() {
    let run = Sandbox::new()
        .run_with_input("query -e '?- <x:p>(_, O) .' --data -", "<x:s> <x:p> <x:o> .");
    assert_eq!(run.output(), "?O\n<x:o>\n");
}

#[test]
fn a_bad_query_is_reported_before_any_data_is_read() {
    let run = Sandbox::new().run("query -e '?- dc:title(X, T' --data missing.ttl");
    assert!(!run.ends(2, &["<query>:1:"]).stderr.contains("missing.ttl"));
}

#[test]
fn mistakes_in_the_arguments_are_bad_usage() {
    let sandbox = Sandbox::new();
    sandbox.write("q.qel", YEAR);
    for (arguments, cause) in [
        ("query --data examples/data", "<FILE|--eval <TEXT>>"),
        ("query q.qel", "no source"),
        ("query missing.qel --data examples/data", "cannot read missing.qel"),
        ("query examples/data/topics.ttl", "data goes after --data"),
        ("query '?- dc:title(X, T) .' --data examples/data", "goes after -e"),
        ("query q.qel --data c.db", "--source sqlite:c.db"),
        ("query q.qel --source https://localhost/sparql", "`sparql+https:`"),
        ("query - --data -", "not both"),
        ("query q.qel --data examples/data --format jsn", "json"),
        ("query q.qel --data examples/data --timeout soon", "such as 500ms"),
        ("query q.qel --data examples/data --rules missing.qel", "cannot read missing.qel"),
        ("query q.qel --data examples/data --encoding martian", "martian"),
        ("query q.qel --source examples/data", "--data PATH"),
        ("query q.qel --source fiel:examples", "did you mean `file:`?"),
    ] {
        assert_eq!(sandbox.run(arguments).ends(2, &[cause]).stdout, "");
    }
}

#[test]
fn an_error_in_a_rule_file_points_into_that_file() {
    let sandbox = Sandbox::new();
    sandbox.write("rules.qel", "\ntitled(X, Y) :- dc:title(X, _) .");
    let run = sandbox.run("query -e '?- titled(A, B) .' --rules rules.qel --data examples/data");
    run.ends(2, &["rules.qel:2:11", "titled(X, Y)"]);
}

#[test]
fn a_bad_statement_fails_the_query_unless_it_may_be_skipped() {
    let sandbox = Sandbox::new();
    sandbox.write("d.nt", "<x:a> <x:p> <x:b> .\n<x:a> <x:p> .\n");
    let query = "query -e '?- <x:p>(_, O) .' --data d.nt";
    assert_eq!(sandbox.run(query).ends(1, &["d.nt:2:"]).stdout, "");
    let lenient = sandbox.run(&format!("{query} --lenient")).ends(0, &["skipped 1"]);
    assert_eq!(lenient.stdout, "?O\n<x:b>\n");
}

#[test]
fn a_json_ld_context_comes_from_a_local_file() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "d.jsonld",
        r#"{"@context": "https://terms.invalid/?v=1", "@id": "x:a", "name": "A"}"#,
    );
    sandbox.write("terms.json", r#"{"@context": {"name": "x:name"}}"#);
    let query = "query -e '?- <x:name>(_, N) .' --data d.jsonld";
    sandbox.run(query).ends(1, &["https://terms.invalid/?v=1"]);
    let mapped = sandbox.run(&format!("{query} --context https://terms.invalid/?v=1=terms.json"));
    assert_eq!(mapped.output(), "?N\n\"A\"\n");
}

#[test]
fn a_missing_source_fails_the_query_or_marks_the_answer() {
    let sandbox = Sandbox::new();
    let query = format!("query -e '{YEAR}' --data examples/data --data gone.ttl");
    assert_eq!(sandbox.run(&query).ends(1, &["gone.ttl"]).stdout, "");
    let partial = sandbox.run(&format!("{query} --allow-partial"));
    assert_eq!(partial.ends(3, &["`gone.ttl`", "those given are right"]).stdout, ANSWER);

    let negation = "query examples/queries/unused-books.qel --data examples/data --data gone.ttl";
    sandbox.run(&format!("{negation} --allow-partial")).ends(3, &["`gone.ttl`", "wrong"]);
}

#[test]
fn each_data_path_is_a_source_of_its_own() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.nt", "<x:1> <x:p> <x:2> .\n<x:2> <x:p> <x:3> .")
        .write("b.nt", "<x:3> <x:p> <x:4> .");
    let query = "query -e '?(A) :- <x:p>(A, B), <x:p>(B, _) order by A .' --data a.nt --data b.nt";
    assert_eq!(sandbox.run(query).output(), "?A\n<x:1>\n<x:2>\n");
    assert_eq!(sandbox.run(&format!("{query} --mode each")).output(), "?A\n<x:1>\n");

    let traced = sandbox.run(&format!("{query} --provenance")).output();
    let names: Vec<_> =
        traced.lines().map(|row| (row.contains("a.nt"), row.contains("b.nt"))).collect();
    assert_eq!(names, [(false, false), (true, false), (true, true)], "{traced}");
}

#[test]
fn a_source_given_twice_counts_once() {
    let sandbox = Sandbox::new();
    sandbox.write("d.ttl", "[] <x:p> 1 .");
    for twice in ["--data d.ttl --data d.ttl", "--source file:d.ttl --source file:d.ttl"] {
        let run = sandbox.run(&format!("query -e '?- <x:p>(S, _) .' --allow-partial {twice}"));
        assert_eq!(run.output().lines().count(), 2, "{twice}");
    }
}

#[test]
fn no_command_hands_a_formula_to_a_spreadsheet() {
    let sandbox = Sandbox::new();
    let query = "?(X) :- <x:p>(_, X) .";
    sandbox.write("d.nt", "<x:a> <x:p> \"=1+1\" .");
    for (command, input) in [("query -", query), ("shell", query), ("search 1+1", "")] {
        for (format, guards) in [("csv", true), ("csv-w3c", false)] {
            let arguments = format!("{command} --data d.nt --format {format}");
            let output = sandbox.run_with_input(&arguments, input).output();
            let guarded = if guards { output.matches("=1+1").count() } else { 0 };
            assert!(output.contains("=1+1"), "{output}");
            assert_eq!(output.matches("'=1+1").count(), guarded, "{output}");
        }
    }
}
