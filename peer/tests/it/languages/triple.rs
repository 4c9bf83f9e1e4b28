use super::{rows, sorted};
use crate::support::Sandbox;

const FACTS: &str = "
    x := 'http://e.example/'.  isa := rdf:type.
    x:a[isa -> x:Book; x:by -> x:ann[x:age -> 40]; x:tag -> 'new'].
    x:'b-2'[isa -> x:Book; x:note -> \"old\"].
    'http://e.example/c'[isa -> x:Book].
";

#[test]
fn formulas_keep_their_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("other.nt", "<x:s> <x:p> <x:o> .\n");
    for (program, expected) in [
        ("FORALL X <- X[isa -> x:Book].", "a | b-2 | c"),
        ("FORALL X, N <- EXISTS A X[x:by -> A[x:age -> N]].", "a 40"),
        ("FORALL P, V <- x:'b-2'[P -> V].", "note old | type Book"),
        ("FORALL X <- X[x:tag -> 'new'] OR X[x:note -> 'old'].", "a | b-2"),
        ("FORALL X <- X[isa -> x:Book] AND NOT EXISTS Y (X[x:tag -> Y] OR X[x:note -> Y]).", "c"),
        ("FORALL X <- (EXISTS Y X[x:tag -> Y]) AND (EXISTS Y X[x:by -> Y]).", "a"),
        ("FORALL X <- EXISTS N X[x:age -> N] AND qel:greaterThan(N, 39).", "ann"),
        ("FORALL X, Y Y[x:wrote -> X; isa -> x:Author] <- X[x:by -> Y].", "ann a"),
    ] {
        let found = rows(&sandbox, "triple", &format!("{FACTS}{program}"), "--data other.nt");
        assert_eq!(sorted(found), expected, "{program}");
    }
}

#[test]
fn a_query_that_states_its_facts_needs_no_source() {
    let sandbox = Sandbox::new();
    let found = rows(&sandbox, "triple", &format!("{FACTS} FORALL X <- X[x:tag -> 'new']."), "");
    assert_eq!(found, ["a"]);
    let text = format!("{FACTS} FORALL X <- X[dc:title -> 'new'].");
    sandbox.run_with_input("query - --lang triple", &text).ends(2, &["no source"]);
}

#[test]
fn rule_files_serve_queries_in_any_language() {
    let sandbox = Sandbox::new();
    sandbox.write("facts.triple", format!("{FACTS} FORALL X tagged(X) <- EXISTS P X[P -> 'new']."));
    sandbox.write("more.qel", "<x:label>(<x:d>, 'new') .").write("e.nt", "<x:e> <x:p> \"new\" .\n");
    let arguments = "--rules facts.triple --rules more.qel --data e.nt";
    assert_eq!(sorted(rows(&sandbox, "qel", "?- tagged(X) .", arguments)), "a | d | e");
    sandbox.write("query.triple", "<- true.");
    sandbox
        .run("check -e '?- qel:s(X, _, _) .' --rules query.triple")
        .ends(2, &["cannot hold a query"]);
}
