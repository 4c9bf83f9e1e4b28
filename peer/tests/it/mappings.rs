//! Mappings and views.

use qel_test_servers::Qel;

use crate::databases::stores;
use crate::support::Sandbox;

const SHOP: &str = "<x:a> <x:label> 'Logic' ; <x:by> [ <x:name> 'Ana' ] ; a <x:Novel> .
    <x:b> <http://purl.org/dc/elements/1.1/title> 'Graphs' .";
const RULES: &str = "dc:title(X, T) :- <x:label>(X, T) .
    <x:label>(X, T) :- dc:title(X, T) .
    named(P, N) :- <x:name>(P, N) .
    dc:creator(X, N) :- <x:by>(X, P), named(P, N) .
    dc:rights(X, R) :- <x:licence>(X, R) .";
const ONTOLOGY: &str = "@prefix owl: <http://www.w3.org/2002/07/owl#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    <x:heading> owl:equivalentProperty <x:label> . <x:heading> rdfs:subPropertyOf <x:text> .
    <x:Novel> rdfs:subClassOf <x:Book> . <x:Work> owl:equivalentClass <x:Book> .";

impl Sandbox {
    /// Writes a `peer.toml` with the mapped shop at `url`, and another source so that queries are routed.
    fn shop_at(&self, url: &str, settings: &str) -> &Self {
        let source =
            format!("[[source]]\nurl = '{url}'\nmappings = ['m.qel', 'm.ttl']\n{settings}");
        self.write("shop.ttl", SHOP).write("m.qel", RULES).write("m.ttl", ONTOLOGY);
        self.write("other.ttl", "<x:a> <x:price> 5 .");
        self.write("peer.toml", format!("data = ['other.ttl']\n{source}"))
    }

    fn rows(&self, sources: &str, query: &str) -> String {
        let rows = self
            .run_with_input(&format!("query - --format csv --timeout 60s {sources}"), query)
            .output();
        let mut rows: Vec<_> = rows.lines().skip(1).collect();
        rows.sort_unstable();
        rows.join(" ")
    }
}

#[test]
fn a_mapped_source_answers_as_if_it_held_what_is_derived() {
    let sandbox = Sandbox::new();
    let mut sources =
        vec![("file:shop.ttl".to_owned(), ""), ("file:shop.ttl".to_owned(), "narrow.level = 0")];
    for store in stores() {
        sandbox.shop_at(&store, "").run(&format!("load --source {store} shop.ttl")).output();
        sources.push((store, ""));
    }
    for (url, settings) in sources {
        sandbox.shop_at(&url, settings);
        for (query, expected) in [
            ("?- dc:title(X, T) .", "x:a,Logic x:b,Graphs"),
            ("?- <x:text>(X, T) .", "x:a,Logic x:b,Graphs"),
            (
                "named(X, P) :- <x:price>(X, P) . ?(N, P) :- dc:creator(X, N), named(X, P) .",
                "Ana,5",
            ),
            ("?(X) :- dc:title(X, _), not dc:creator(X, _) .", "x:b"),
            ("?- rdf:type(X, <x:Work>) .", "x:a"),
            ("?(count(P) as N) :- qel:s(<x:a>, P, 'Logic') .", "4"),
            ("?(X) :- qel:quad(X, dc:title, _, qel:derived) .", "x:a"),
        ] {
            assert_eq!(
                sandbox.rows("--config peer.toml", query),
                expected,
                "{url} {settings}: {query}"
            );
        }
    }
}

#[test]
fn a_mapped_query_is_pushed_down_and_routed() {
    let sandbox = Sandbox::new();
    sandbox.shop_at("sqlite:c.db", "").run("load --source sqlite:c.db shop.ttl").output();
    let plan = |query| sandbox.run_with_input("explain - --config peer.toml", query).output();
    let pushed = plan("?- dc:creator(X, N), dc:title(X, T) .");
    assert!(pushed.contains("SELECT") && pushed.contains("x:by"), "{pushed}");
    let spared = plan("?- dc:rights(X, R) .");
    assert!(!spared.contains("SELECT"), "{spared}");
}

#[test]
fn faulty_mappings_are_refused_before_any_query() {
    let sandbox = Sandbox::new();
    for (file, text, cause) in [
        ("m.qel", "dc:title(X, T) :- <x:label>(X, _) .", "m.qel"),
        ("m.qel", "title(X, T) :- <x:label>(X, T) .", "no rule derives a property"),
        ("m.qel", "dc:title(X, T) :- <x:by>(X, _), <x:label>*(X, T) .", "null"),
        ("m.ttl", SHOP, "no equivalence"),
        ("peer.toml", "[[source]]\nurl = 'file:shop.ttl'\nmappings = ['marc']", "schema-org"),
        ("peer.toml", "views = ['m.qel']\nnetwork.join = ['/ip4/127.0.0.1/tcp/0']", "own sources"),
    ] {
        sandbox.shop_at("file:shop.ttl", "").write(file, text);
        sandbox.run("query -e '?- dc:title(X, T) .' --config peer.toml").ends(2, &[cause]);
    }
}

#[test]
fn views_and_mappings_are_published_and_compose() {
    let sandbox = Sandbox::new();
    let start = |arguments: &str| Qel::start(&mut sandbox.command(arguments)).unwrap();
    sandbox.write("hub.toml", "network.settle = '0s'");
    let hub = start("serve --hub --config hub.toml --state hub --listen /ip4/127.0.0.1/tcp/0");
    let join = format!("--join {}", hub.address());
    let first = start("serve --config examples/views/peer.toml --state a --http 0");
    let endpoint = format!("sparql+{}sparql", first.announced("http"));
    sandbox.write("b.toml", format!("views = ['b.qel']\n[[source]]\nurl = '{endpoint}'"));
    sandbox
        .write("b.qel", "<x:onLogic>(B, true) :- <urn:view:title>(B, T), qel:like(T, '%Logic%') .");
    let _second = start(&format!("serve --config b.toml --state b {join}"));
    sandbox.shop_at("file:shop.ttl", "");
    let _shop = start(&format!("serve --config peer.toml --state shop {join}"));

    assert_eq!(
        sandbox.rows(&join, "?(T) :- <urn:view:title>(_, T) ."),
        "A Primer of Logic Graphs at Work"
    );
    assert_eq!(sandbox.rows(&join, "?(T) :- dc:title(<urn:book:2>, T) ."), "Graphs at Work");
    assert_eq!(sandbox.rows(&join, "?(B) :- <x:onLogic>(B, true) ."), "urn:book:1");
    assert_eq!(sandbox.rows(&join, "?- dc:creator(X, N) ."), "x:a,Ana");
}
