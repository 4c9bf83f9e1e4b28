//! What MEL and SPARQL Update mean.

use crate::support::Sandbox;

const STORE: &str = "sqlite:c.db";

fn shelf() -> Sandbox {
    let sandbox = Sandbox::new();
    let books = "insert <x:year>(<x:a>, 1981), <x:year>(<x:b>, 2004), <x:tag>(<x:a>, 'ai') .";
    sandbox.update(STORE, "", books).ends(0, &["0 deleted, 3 inserted"]);
    sandbox
}

#[test]
fn all_clauses_of_mel_see_the_store_as_it_was() {
    let sandbox = shelf();
    let text = "old(B) :- <x:year>(B, Y), Y < 1990 .
        insert <x:tag>(B, 'ai') :- <x:year>(B, 2004) .
        delete <x:tag>(B, 'ai') insert <x:was>(B, 'ai') :- <x:tag>(B, 'ai') .
        update <x:year>(B, 1), <x:kind>(B, 'old') :- old(B) .";
    sandbox.update(STORE, "", text).ends(0, &["2 deleted, 4 inserted"]);
    assert_eq!(
        sandbox.triples(STORE),
        ["x:a x:kind old", "x:a x:was ai", "x:a x:year 1", "x:b x:tag ai", "x:b x:year 2004"]
    );
}

#[test]
fn the_three_forms_make_the_same_change_and_a_dry_run_makes_none() {
    let sandbox = shelf();
    let triple = |object| {
        format!(
            "<qel:StatementLiteral><rdf:subject rdf:resource='#B'/>
             <rdf:predicate rdf:resource='x:tag'/><rdf:object>{object}</rdf:object>
             </qel:StatementLiteral>"
        )
    };
    let (old, new) = (triple("ai"), triple("AI"));
    let xml = format!(
        "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'
            xmlns:qel='http://www.edutella.org/qel#'><qel:Variable rdf:ID='B'/><qel:Modification>
         <qel:delete>{old}</qel:delete><qel:insert>{new}</qel:insert><qel:literal>{old}</qel:literal>
         </qel:Modification></rdf:RDF>"
    );
    let before = sandbox.triples(STORE);
    sandbox.write("u.rdf", xml).write("u.mel", "update <x:tag>(B, 'AI') :- <x:tag>(B, 'ai') .");
    sandbox.write(
        "u.ru",
        "DELETE { ?b <x:tag> 'ai' } INSERT { ?b <x:tag> 'AI' } WHERE { ?b ?p 'ai' }",
    );
    for file in ["u.rdf", "u.mel", "u.ru"] {
        let patch = sandbox.run(&format!("update {file} --dry-run --source {STORE}")).output();
        assert_eq!(patch, "D <x:a> <x:tag> \"ai\" .\nA <x:a> <x:tag> \"AI\" .\n", "{file}");
    }
    assert_eq!(sandbox.triples(STORE), before);
    sandbox.run("update u.mel --dry-run --source sqlite:absent.db").ends(1, &["absent.db"]);
    assert!(!sandbox.path("absent.db").exists());
}

#[test]
fn sparql_operations_apply_in_order_with_graphs_and_new_blank_nodes() {
    let sandbox = shelf();
    let sparql = |text| sandbox.update(STORE, "--lang sparql", text);
    sparql(
        "INSERT DATA { <x:c> <x:p> 1 . GRAPH <x:g> { <x:c> <x:p> 2 } GRAPH <x:h> { <x:c> <x:p> 3 } } ;
         DELETE DATA { <x:c> <x:p> 1 } ; DELETE WHERE { ?b <x:tag> ?t }",
    )
    .ends(0, &["2 deleted, 3 inserted"]);
    sparql("WITH <x:g> DELETE { ?s ?p ?o } INSERT { ?s ?p ?n } WHERE { ?s ?p ?o GRAPH <x:h> { ?s ?p ?m } BIND(?o * ?m AS ?n) }")
        .ends(0, &["1 deleted, 1 inserted"]);
    sparql("INSERT { [] <x:copy> true } WHERE { ?b <x:year> ?y }").ends(0, &["2 inserted"]);
    sparql("INSERT { ?y <x:p> ?b . ?b <x:p> ?unbound } WHERE { ?b <x:year> ?y }")
        .ends(0, &["left out", "0 inserted"]);
    sparql("DELETE WHERE { ?node <x:copy> true }").ends(0, &["2 deleted"]);
    assert_eq!(
        sandbox.triples(STORE),
        ["x:a x:year 1981", "x:b x:year 2004", "x:c x:p 3", "x:c x:p 6"]
    );
}

#[test]
fn operations_on_whole_graphs_leave_the_others_alone() {
    let sandbox = Sandbox::new();
    let check = |update, expected: &[&str]| {
        sandbox.update(STORE, "--lang sparql", update).output();
        let query = "?(O, G) :- qel:quad(_, _, O, G) order by O, G .";
        let rows =
            sandbox.run(&format!("query -e '{query}' --format csv --source {STORE}")).output();
        let rows = rows.replace(qel_peer::model::vocab::DEFAULT_GRAPH, "-");
        assert_eq!(rows.lines().skip(1).collect::<Vec<_>>(), expected, "{update}");
    };
    check(
        "CREATE GRAPH <x:g> ; INSERT DATA { <x:a> <x:p> 'default' GRAPH <x:g> { <x:a> <x:p> 1 } } ; \
         ADD DEFAULT TO <x:h> ; LOAD SILENT <x:data>",
        &["1,x:g", "default,-", "default,x:h"],
    );
    check("COPY <x:g> TO DEFAULT", &["1,-", "1,x:g", "default,x:h"]);
    check("MOVE default TO <x:h> ; DROP GRAPH <x:none>", &["1,x:g", "1,x:h"]);
    check("ADD <x:g> TO DEFAULT ; CLEAR NAMED", &["1,-"]);
    check("ADD DEFAULT TO <x:g> ; DROP ALL", &[]);
}

#[test]
fn a_faulty_update_names_its_fault_and_changes_nothing() {
    let sandbox = shelf();
    let before = sandbox.triples(STORE);
    for (language, text, cause) in [
        ("mel", "delete <x:tag>(book, 'ai') .", "gives `book` no value"),
        ("mel", "delete <x:tag>(<x:a>, _) .", "names no term"),
        ("mel", "insert old(<x:a>) .", "only a statement"),
        ("mel", "insert <x:p>(B, 1) :- not <x:tag>(B, 'ai') .", "B"),
        ("mel", "<x:p>(<x:a>, 1) .", "nothing to change"),
        ("mel", "INSERT DATA { <x:a> <x:p> 1 }", "not MEL"),
        ("mel", "delete <x:tag>(B, T) insert <x:of>(T, B) :- <x:tag>(B, T) .", "does not allow"),
        ("sparql", "DELETE WHERE { ?s ?p ?o } ; LOAD <x:data>", "LOAD"),
    ] {
        sandbox.update(STORE, &format!("--lang {language}"), text).ends(2, &[cause]);
    }
    assert_eq!(sandbox.triples(STORE), before);
}
