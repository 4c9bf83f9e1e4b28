//! SPARQL over endpoints: what goes to them as it was written, and `SERVICE`.

use qel_test_servers::Oxigraph;

use crate::federation::Proxy;
use crate::support::Sandbox;

const PREFIXES: &str = "PREFIX x: <x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> ";

/// A shelf of two books in a file, and a catalogue of 600 that only `SERVICE` reaches.
struct Library {
    sandbox: Sandbox,
    catalogue: Proxy,
}

impl Library {
    fn new() -> Option<Self> {
        let sandbox = Sandbox::new();
        let book = |n| {
            format!(
                "x:b{n} x:isbn '978-{n}' ; x:pages {n} ; x:in _:series ; x:label 'Book {n}' .\n"
            )
        };
        sandbox
            .write("catalogue.ttl", PREFIXES.to_owned() + &(0..600).map(book).collect::<String>());
        let catalogue = Proxy::before(Oxigraph::holding(&sandbox.path("catalogue.ttl"))?);
        let url = format!("http://{}/query", catalogue.address);
        let numbers: String = (0..600).map(|n| format!("x:all x:has x:b{n} .")).collect();
        let shelf = format!(
            "{PREFIXES} x:c1 x:code '978-1' ; x:label 'mine' ; x:size '07'^^xsd:int ; x:at <{url}> .
             x:c2 x:code '978-2' . x:c3 x:code 'none' ; x:note 'lent' . {numbers}"
        );
        let config = format!(
            "data = ['shelf.ttl']\n[[source]]\nname = 'books'\nurl = 'sparql+{url}'\nservice-only = true"
        );
        sandbox.write("shelf.ttl", shelf).write("peer.toml", config);
        Some(Self { sandbox, catalogue })
    }

    /// The sorted rows of `query`, and the queries that the catalogue was sent for it.
    fn ask(&self, sources: &str, query: &str) -> (Vec<String>, Vec<String>) {
        self.catalogue.take_queries();
        let command = format!("query - --lang sparql --format csv {sources}");
        let output = self.sandbox.run_with_input(&command, PREFIXES.to_owned() + query).output();
        let mut rows: Vec<_> = output.lines().skip(1).map(str::to_owned).collect();
        rows.sort();
        let mut sent = self.catalogue.take_queries();
        sent.retain(|query| query.contains("x:"));
        (rows, sent)
    }
}

#[test]
fn a_query_for_one_endpoint_goes_to_it_as_it_was_written() {
    let Some(library) = Library::new() else { return };
    let source = format!("--source sparql+http://{}/query", library.catalogue.address);
    let query = "SELECT ?b { ?b x:pages ?n FILTER(?n * 2 > 1194) OPTIONAL { ?b dc:title ?t } } ORDER BY DESC(?n) LIMIT 1";
    for sources in [source.clone(), format!("{source} --data examples/data/topics.ttl")] {
        let (rows, sent) = library.ask(&sources, query);
        assert_eq!(rows, ["x:b599"]);
        assert!(
            sent.last().is_some_and(|last| last.ends_with(query) && last.starts_with("PREFIX dc:")),
            "{sent:?}"
        );
    }
    let escaped = r#"SELECT ?b { ?b x:isbn "978-\u0031" }"#;
    let (rows, sent) = library.ask(&source, escaped);
    assert_eq!((rows, sent[0].contains("\\u")), (vec!["x:b1".to_owned()], false));
}

#[test]
fn a_service_is_sent_the_bindings_from_outside_it() {
    let Some(library) = Library::new() else { return };
    let both: &[&str] = &["x:c1,x:b1", "x:c2,x:b2"];
    for (pattern, expected) in [
        ("?c x:code ?i SERVICE <source:books> { ?b x:isbn ?i }", both),
        ("?c x:code ?i SERVICE SILENT <source:books> { ?b x:isbn ?i }", both),
        ("?c x:code ?i BIND(CONCAT(?i, '') AS ?j) SERVICE <source:books> { ?b x:isbn ?j }", both),
        (
            "?c x:code ?i OPTIONAL { SERVICE <source:books> { ?b x:isbn ?i } }",
            &["x:c1,x:b1", "x:c2,x:b2", "x:c3,"],
        ),
        ("?c x:code ?i FILTER NOT EXISTS { SERVICE <source:books> { ?x x:isbn ?i } }", &["x:c3,"]),
        (
            "?c x:code ?i { SERVICE <source:books> { ?b x:isbn ?i } } UNION { ?c x:note ?b }",
            &["x:c1,x:b1", "x:c2,x:b2", "x:c3,lent"],
        ),
        ("?c x:size ?n SERVICE <source:books> { ?b x:pages ?n }", &["x:c1,x:b7"]),
        ("?c x:code ?i ; x:at ?e SERVICE ?e { ?b x:isbn ?i }", &both[..1]),
        ("?c x:code ?i SERVICE ?e { ?b x:isbn ?i }", both),
    ] {
        let (rows, sent) =
            library.ask("--config peer.toml", &format!("SELECT ?c ?b {{ {pattern} }}"));
        assert_eq!(rows, expected, "{pattern}");
        assert!(matches!(&sent[..], [only] if only.contains("VALUES")), "{pattern}: {sent:?}");
    }
}

#[test]
fn bindings_never_change_what_a_service_gives() {
    let Some(library) = Library::new() else { return };
    for (pattern, count) in [
        // An unbound variable joins with every row.
        (
            "?c x:code ?k OPTIONAL { ?c x:size ?n } SERVICE <source:books> { ?b x:isbn ?i OPTIONAL { ?b x:none ?n } }",
            "1800",
        ),
        ("?c x:code ?k OPTIONAL { ?c x:note ?i } SERVICE <source:books> { ?b x:isbn ?i }", "1200"),
        (
            "?c x:code ?i SERVICE <source:books> { SELECT ?i { ?b x:isbn ?i } ORDER BY ?i LIMIT 2 }",
            "1",
        ),
        // The one blank node comes in two batches of keys.
        ("SELECT DISTINCT ?s { x:all x:has ?b SERVICE <source:books> { ?b x:in ?s } }", "1"),
        ("?c x:label ?l", "1"),
    ] {
        let (rows, _) = library
            .ask("--config peer.toml", &format!("SELECT (COUNT(*) AS ?rows) {{ {pattern} }}"));
        assert_eq!(rows, [count], "{pattern}");
    }
}

#[test]
fn what_qel_does_not_know_inside_a_service_is_left_to_the_endpoint() {
    let Some(library) = Library::new() else { return };
    // This service has no address, so the endpoint leaves it out.
    let nested = "SELECT ?i { SERVICE <source:books> { x:b1 x:isbn ?i SERVICE SILENT x:labels { x:in x:language 'en' } } }";
    let (rows, sent) = library.ask("--config peer.toml", nested);
    assert_eq!(rows, ["978-1"]);
    assert!(sent[0].contains("SERVICE SILENT <x:labels>"), "{sent:?}");

    let elsewhere = "SELECT * { VALUES ?e { <x:elsewhere> } SERVICE ?e { ?s ?p ?o } }";
    let run = library.sandbox.run_with_input("query - --lang sparql --config peer.toml", elsewhere);
    run.ends(2, &["only configured sources", "<x:elsewhere>"]);
}
