//! `--entailment`, and answers as graphs.

use crate::support::Sandbox;

const PREFIXES: &str = "@prefix : <x:> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    @prefix edu: <http://www.edutella.org/edutella#> .";

const DATA: &str = "--data schema.ttl --data books.ttl";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, text) in [
        ("schema.ttl", ":Novel rdfs:subClassOf :Book . :wrote rdfs:range :Book ."),
        ("order.ttl", ":after edu:transitive_closure_of :follows . [] :rank 1 . [] :rank 3 ."),
        (
            "books.ttl",
            ":a a :Novel . :b :follows :a . :c :follows :b ; :rank 2 . :ana :wrote :c , 'a title' .",
        ),
        ("books.qel", "?- rdf:type(X, :Book) order by X ."),
        ("after.qel", "?- :after(:c, X) order by X ."),
        ("best.qel", "?- :rank(X, N) order by N limit 2 ."),
    ] {
        sandbox.write(name, format!("{PREFIXES} {text}"));
    }
    sandbox
}

#[test]
fn rdfs_applies_when_asked_for_by_flag_or_file() {
    let sandbox = sandbox();
    sandbox.write("peer.toml", "entailment = 'rdfs'");
    for (options, rows) in [
        ("", "?X\n"),
        ("--entailment rdfs", "?X\n<x:a>\n<x:c>\n"),
        ("--config peer.toml", "?X\n<x:a>\n<x:c>\n"),
        ("--config peer.toml --entailment none", "?X\n"),
    ] {
        assert_eq!(sandbox.run(&format!("query books.qel {DATA} {options}")).output(), rows);
    }
}

#[test]
fn a_schema_in_one_source_applies_to_the_data_of_another() {
    let sandbox = sandbox();
    sandbox.run("load --source sqlite:schema.db schema.ttl order.ttl").output();
    let sources = "--source sqlite:schema.db --data books.ttl";
    let ask = |arguments: &str| sandbox.run(&format!("query {arguments} {sources}")).output();
    assert_eq!(ask("books.qel --entailment rdfs"), "?X\n<x:a>\n<x:c>\n");
    assert_eq!(ask("after.qel"), "?X\n<x:a>\n<x:b>\n");
    assert_eq!(ask("after.qel --entailment none"), "?X\n");
}

#[test]
fn a_query_in_rdf_xml_sees_what_is_entailed() {
    let sandbox = sandbox();
    sandbox.write("books.rdf", sandbox.run("translate books.qel --to qel-xml").output());
    let rows = sandbox.run(&format!("query books.rdf {DATA} --entailment rdfs")).output();
    assert_eq!(rows, "?X\n<x:a>\n<x:c>\n");
}

#[test]
fn a_graph_holds_the_stated_triples_behind_the_rows_that_are_kept() {
    let sandbox = sandbox();
    let graph =
        |query: &str| sandbox.run(&format!("query {query} --data books.ttl --format ntriples"));
    let steps = "<x:b> <x:follows> <x:a> .\n<x:c> <x:follows> <x:b> .\n";
    assert_eq!(graph("after.qel --data order.ttl").output(), steps);
    assert_eq!(graph("after.qel --source file:order.ttl").output(), steps);
    graph("after.qel --provenance").ends(2, &["--provenance"]);

    let best = graph("best.qel --data order.ttl").output();
    assert_eq!(best.split('"').skip(1).step_by(2).collect::<Vec<_>>(), ["1", "2"], "{best}");
    graph("best.qel --source file:order.ttl").ends(2, &["blank node", "drop `limit`"]);
}
