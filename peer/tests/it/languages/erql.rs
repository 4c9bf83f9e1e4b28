use super::{rows, sorted};
use crate::support::Sandbox;

const ART: &str = r#"
    @prefix : <http://e.example/> .
    :ida a :Painter ; :name "Ida Berg" ; :made :dawn .
    :jon a :Painter ; :name "Jon Berg" .
    :dawn :medium "100% oil" .
"#;
const SHOWS: &str = r#"
    @prefix : <http://e.example/> .
    :hall :shows :dawn ; :name "Oil Hall" ; :in [ :name "Ås" ] .
"#;
const DATA: &str = "--data art.ttl --data 'the shöws.ttl'";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("art.ttl", ART).write("the shöws.ttl", SHOWS);
    sandbox
}

/// The subject and the property of each hit.
fn hits(sandbox: &Sandbox, search: &str) -> String {
    let mut hits: Vec<_> = rows(sandbox, "erql", search, DATA)
        .iter()
        .map(|row| {
            row.split(' ')
                .take(2)
                .map(|it| it.split(':').next().unwrap())
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect();
    hits.dedup();
    sorted(hits)
}

#[test]
fn words_find_their_hits() {
    let sandbox = sandbox();
    for (search, expected) in [
        ("OIL", "dawn medium | hall name"),
        ("case(Oil)", "hall name"),
        ("åS", "_ name"),
        ("\"ida\"", "ida name"),
        ("res(jon)", "jon name | jon type"),
        ("res(berg)", ""),
        ("“n berg”", "jon name"),
        ("i*berg", "ida name"),
        ("\"J?n\" OR \"J??n\" OR 0%", "dawn medium | jon name"),
        ("1%oil | \\*", ""),
        ("berg made", "ida made | ida name"),
        ("[berg AND made]", ""),
        ("[berg ida]", "ida name"),
        ("berg -made", "jon name"),
        ("berg NOT (made OR painter)", ""),
        ("berg medium", ""),
        ("~(berg medium)", "dawn medium | ida name"),
        ("<oil; art.ttl; 1>", "dawn medium"),
        ("<oil; art.ttl; 0>", "hall name"),
        ("<oil; none, the shöws.* ; 1>", "hall name"),
        ("<oil; rt.ttl; 1>", ""),
    ] {
        assert_eq!(hits(&sandbox, search), expected, "{search}");
    }
}

#[test]
fn each_hit_comes_first_and_then_what_surrounds_it() {
    let sandbox = sandbox();
    let around = |search| {
        let rows = rows(&sandbox, "erql", search, DATA);
        let ends = rows.iter().map(|row| row.strip_prefix("dawn medium 100% oil ").unwrap());
        ends.map(|row| row.split(' ').take(3).collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
            .join(" | ")
    };
    let near = "0 dawn medium | 1 hall shows | 1 ida made";
    assert_eq!(around("[medium]"), "0 dawn medium");
    assert_eq!(around("medium"), near);
    assert_eq!(around("{medium}"), near);
    assert_eq!(around("<medium; art.ttl; 1>"), "0 dawn medium | 1 ida made");
    for search in ["~medium", "~{medium}", "{{medium}}", "[medium] OR ~medium"] {
        let further = "2 hall in | 2 hall name | 2 ida name | 2 ida type";
        assert_eq!(around(search), format!("{near} | {further}"), "{search}");
    }
}

#[test]
fn search_lists_the_hits_with_their_sources() {
    let sandbox = sandbox();
    let listing = sandbox.run(&format!("search 100% oil {DATA}")).output();
    let (triples, sources) = listing.split_once("\n\n1 hit\n").unwrap();
    assert_eq!(
        triples,
        ":dawn :medium \"100% oil\" [1]\n  :hall :shows :dawn [2]\n  :ida :made :dawn [1]"
    );
    assert!(sources.starts_with("[1] <file:") && sources.contains("/art.ttl>\n[2] "), "{sources}");
    assert_eq!(sandbox.run(&format!("search OIL --case-sensitive {DATA}")).output(), "no hits\n");
    sandbox.run(&format!("search '(oil' {DATA}")).ends(2, &["expected `)`"]);
}

#[test]
fn a_database_gives_the_same_rows_as_its_files() {
    let sandbox = sandbox();
    sandbox.run("load --source sqlite:art.db art.ttl").output();
    for search in ["~\"ida\"", "b?rg -made", "[res(dawn)]"] {
        let without_source = |arguments| {
            let rows = rows(&sandbox, "erql", search, arguments);
            rows.iter().map(|row| row.rsplit_once(' ').unwrap().0.to_owned()).collect::<Vec<_>>()
        };
        let expected = without_source("--data art.ttl");
        assert!(expected.len() > 1);
        assert_eq!(without_source("--source sqlite:art.db"), expected, "{search}");
    }
}
