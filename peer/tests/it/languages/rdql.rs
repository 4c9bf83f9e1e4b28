use qel_peer::Language;
use qel_peer::{Context, Input, Peer};

use super::{rows, sorted};
use crate::support::Sandbox;

const PEOPLE: &str = r#"
    @prefix : <x:> .
    :ann :age "25" ; :name "Ann"@en-gb ; :likes :bo, :cy .
    :bo :age 7.5e0 ; :name "Bo/b" .
    :cy :age -7 ; :name "cy"@de .
    :di :age "old" ; :name "Di" .
"#;

#[test]
fn constraints_keep_their_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("people.ttl", PEOPLE);
    for (constraint, expected) in [
        ("?age >= 20 + 4", "ann"),
        ("?age != 25", "bo | cy | di"),
        ("?age * 2 - 1 == 14", "bo"),
        ("?age / 2 == 12.5", "ann"),
        ("-?age > 0", "cy"),
        ("?age % 2 == 1 || ?age % 2 == -1", "ann | cy"),
        ("?age % 2 % 1 == 0.5", "bo"),
        ("?age / 0 == 1 || ?age % 0 == 1", ""),
        ("!(?age + 0 > 0)", "cy | di"),
        ("?age + 1 > 20 || ?name =~ /^D/", "ann | di"),
        ("~(?age + 1 > 0 && ?name eq 'Ann')", "bo | cy | di"),
        ("?name =~ /^[A-C]/i, ?name !~ m#/#", "ann | cy"),
        ("?name =~ /o\\/b/ AND ?x ~~ //", "bo"),
        ("?name langeq 'EN' || ?name langeq 'd'", "ann"),
        ("?name eq 'cy' || ?name eq 'Ann'@en", "cy"),
        ("(?age > 0) == (?name langeq 'de')", "di"),
        ("?x ne <x:ann> && ?x != null && true", "bo | cy | di"),
        ("?x == null || false", ""),
    ] {
        let text =
            format!("select ?x where (?x <x:age> ?age) (?x <x:name> ?name) and {constraint}");
        assert_eq!(sorted(rows(&sandbox, "rdql", &text, "--data people.ttl")), expected, "{text}");
    }
}

#[test]
fn patterns_keep_duplicates_and_match_bare_numbers_by_value() {
    let sandbox = Sandbox::new();
    sandbox.write("people.ttl", PEOPLE);
    for (text, expected) in [
        ("SELECT ?x WHERE (?x, p:likes, ?y) USING p FOR <x:>", "ann | ann"),
        ("SELECT * WHERE (?x ?p 25) (?y ?p 7.5)", "ann age bo"),
        ("SELECT ?x ?nowhere WHERE (?x ?p -7)", "cy "),
        ("SELECT ?x WHERE (?x ?p null)", ""),
    ] {
        assert_eq!(sorted(rows(&sandbox, "rdql", text, "--data people.ttl")), expected, "{text}");
    }
}

#[test]
fn from_names_files_beside_the_query() {
    let sandbox = Sandbox::new();
    sandbox.write("q/a.nt", "<x:a> <x:p> <x:b> .\n").write("q/more/b.nt", "<x:b> <x:p> <x:c> .\n");
    sandbox
        .write("q/q.rdql", "SELECT ?z FROM <a.nt>, <file:more/b.nt> WHERE (?x ?p ?y) (?y ?p ?z)");
    assert_eq!(sandbox.run("query q/q.rdql").output(), "?z\n<x:c>\n");
    let from = |it| format!("query --lang rdql -e 'SELECT * FROM <{it}> WHERE (?x ?y ?z)'");
    sandbox.run(&from("a.nt")).ends(1, &["a.nt"]);
    sandbox.run(&from("http://example.invalid/a.nt")).ends(2, &["is not a file"]);
}

#[tokio::test]
async fn a_peer_never_opens_what_from_names() {
    let (sandbox, context) = (Sandbox::new(), Context::default());
    let path = sandbox.path("examples/data/topics.ttl");
    let peer = Peer::builder().open(&context).await.unwrap();
    let text = format!("SELECT * FROM <{}> WHERE (?x ?y ?z)", path.display());
    let prepared = peer.prepare(Input::from(&*text).with_language(Language::RDQL)).unwrap();
    for error in [
        peer.execute(&prepared, &context).await.err(),
        peer.graph(&prepared, &context).await.err(),
        peer.explain(&prepared, &context).await.err(),
    ] {
        assert!(error.unwrap().to_string().contains("cannot be opened here"));
    }
}
