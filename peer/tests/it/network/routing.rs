//! Who is asked, and who is listed.

use super::{eventually, integer, joining, queries_logged};
use crate::support::Sandbox;

#[test]
fn a_peer_with_nothing_relevant_receives_no_query() {
    let sandbox = Sandbox::new();
    let near = sandbox.hub("near", &[]);
    let far = sandbox.hub("far", &[&near]);
    let book = |host: &str, language: &str| {
        format!("<http://{host}.example/b> dc:language '{language}' ; dc:title '{host}' .")
    };
    let german = sandbox.provider("german", &book("german", "de"), &[&far]);
    let other_value = sandbox.provider("english", &book("english", "en"), &[&near]);
    let other_property =
        sandbox.provider("dates", "<http://german.example/b> dc:date 1 .", &[&far]);

    let query = r#"?(T) :- dc:language(B, "de"), dc:title(B, T) ."#;
    assert_eq!(sandbox.ask(&[&near], query).output(), "?T\n\"german\"\n");
    assert_eq!(sandbox.ask(&[&near, &far], query).output(), "?T\n\"german\"\n");
    assert_eq!([&german, &other_value, &other_property].map(queries_logged), [2, 0, 0]);
}

#[test]
fn a_hubs_only_provider_is_spared_too() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    assert_eq!(
        sandbox.ask(&[&hub], "?(count(B) as N) :- dc:title(B, _) .").output(),
        format!("?N\n{}\n", integer(0))
    );
    let dates = sandbox.provider("dates", "<x:b> dc:date 1 .", &[&hub]);
    assert_eq!(sandbox.ask(&[&hub], "?(T) :- dc:title(_, T) .").output(), "?T\n");
    assert_eq!(queries_logged(&dates), 0);
}

#[test]
fn peers_lists_who_is_there_and_what_they_offer() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("campus", &[]);
    let offer = "offer.narrow.level = 1";
    let library = sandbox.provider_with(offer, "library", "<x:b> dc:language 'de' .", &[&hub]);
    let peers = |flags: &str| sandbox.run(&format!("peers {flags} {}", joining(&[&hub]))).output();

    let expected = format!(
        "hub campus ({})\n  listens on   {}\n\n\
         provider library ({})\n  through      campus\n  holds        about 1 triple of 1 property\n  \
         schemas      http://purl.org/dc/elements/1.1/\n  rules        level 1 (conjunction)\n",
        hub.announced("id"),
        hub.address(),
        library.announced("id"),
    );
    assert_eq!(peers(""), expected);
    assert!(peers("--long").contains(r#"dc:language(X, "de")"#));
    let json: serde_json::Value = serde_json::from_str(&peers("--format json")).unwrap();
    assert_eq!(json["peers"][1]["id"], library.announced("id"));
    assert_eq!(json["peers"][1]["offer"]["capabilities"]["level"], 1);
}

#[test]
fn a_load_into_a_served_database_changes_its_registration() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    sandbox.run("load --source sqlite:store.db examples/data/topics.ttl").output();
    let _store =
        sandbox.serve("store", "", &format!("--source sqlite:store.db {}", joining(&[&hub])));
    let count = || sandbox.ask(&[&hub], "?(count(B) as N) :- dc:date(B, _) .").output();
    assert_eq!(count(), format!("?N\n{}\n", integer(0)));
    sandbox.run("load --source sqlite:store.db examples/data/books.rdf").output();
    eventually("the books are found", || count() == format!("?N\n{}\n", integer(5)));
}
