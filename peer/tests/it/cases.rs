//! The shared cases, from the command line.

use qel_conformance::{Case, LIBRARY, cases, refused_cases};

use crate::support::Sandbox;

#[test]
fn each_case_gives_its_answer() {
    let sandbox = Sandbox::new();
    sandbox.write("library.ttl", LIBRARY);
    for case in cases() {
        check(&sandbox, case, "--data library.ttl");
    }
}

#[test]
fn each_refused_case_names_its_cause() {
    let sandbox = Sandbox::new();
    sandbox.write("library.ttl", LIBRARY);
    for case in refused_cases() {
        let cause: &[&str] = match case.name {
            "filter-on-optional" => &["`S`", "starred", "case.qel:2:"],
            "recursive-aggregate" => &["aggregate", "case.qel:2:"],
            "starred-built-in" => &["built-in", "starred", "case.qel:1:"],
            "unbound-built-in" => &["`T`", "bound", "case.qel:1:34"],
            "unbound-head" => &["`Y`", "bound", "case.qel:1:6"],
            "undefined-answer" => &["undefined", "depends on itself"],
            "undefined-rule" => &["`aibok`", "did you mean `aibook`?", "case.qel:4:4"],
            "unknown-prefix" => &["prefix", "foaf", "case.qel:1:4"],
            "wrong-arity" => &["`aibook`", "argument", "case.qel:4:4"],
            other => panic!("say what the error of {other} names"),
        };
        let run = sandbox.write("case.qel", case.text).run("query case.qel --data library.ttl");
        assert_eq!(run.ends(2, cause).stdout, "", "{}", case.name);
    }
}

/// Asserts that `sources`, as arguments, give the answer of `case`.
pub(crate) fn check(sandbox: &Sandbox, case: &Case, sources: &str) {
    let answer = sandbox.write("case.qel", case.text).run(&format!("query case.qel {sources}"));
    let is_ordered = !case.query().unwrap().goal.order.is_empty();
    assert_eq!(lines(&answer.output(), is_ordered), lines(case.tsv, is_ordered), "{}", case.name);
}

/// The heading, then the rows.
fn lines(tsv: &str, is_ordered: bool) -> Vec<&str> {
    let mut lines: Vec<_> = tsv.lines().collect();
    if !is_ordered {
        lines[1..].sort_unstable();
    }
    lines
}
