//! `qel annotate`.

use qel_test_servers::Qel;

use crate::databases::stores;
use crate::support::{Run, Sandbox};

impl Sandbox {
    fn annotate(&self, store: &str, author: &str, arguments: &str) -> Run {
        self.run(&format!("annotate --source {store} --author x:{author} {arguments}"))
    }
}

#[test]
fn an_author_lists_and_withdraws_only_their_own() {
    let sandbox = Sandbox::new();
    for store in stores() {
        let annotate = |author, arguments: &str| sandbox.annotate(&store, author, arguments);
        let rated = annotate("ana", "-e '<x:stars>(<x:a>, 5) .'").output();
        let remark = annotate("ana", "--about x:b --comment 'too \"long\"'").output();
        let others = annotate("bo", "-e '<x:stars>(<x:a>, 5) .'").output();
        let list = annotate("ana", "--list --format csv").output();
        assert_eq!(list.lines().count(), 3, "{list}");
        assert!(
            list.contains(",x:a,x:stars,5") && list.contains(r#",x:b,,"too ""long""""#),
            "{list}"
        );

        annotate("bo", &format!("--withdraw {rated}")).ends(1, &["no annotation"]);
        for id in [rated, remark] {
            annotate("ana", &format!("--withdraw {id}")).ends(0, &["Withdrew"]);
        }
        assert_eq!(annotate("ana", "--list").output().lines().count(), 1);
        assert!(sandbox.triples(&store).contains(&"x:a x:stars 5".to_owned()));
        annotate("bo", &format!("--withdraw {others}")).output();
        annotate("bo", "-e '<x:stars>(B, 1) :- dc:title(B, _) .'").ends(2, &["only facts"]);
        annotate("bo", "-e ''").ends(2, &["says nothing"]);
        assert!(sandbox.triples(&store).is_empty());
    }
}

#[test]
fn annotations_join_with_the_original_across_a_network() {
    let sandbox = Sandbox::new();
    let start = |arguments: &str| Qel::start(&mut sandbox.command(arguments)).unwrap();
    sandbox.annotate("sqlite:notes.db", "ana", "-e '<x:stars>(<x:a>, 5) .'").output();
    sandbox
        .write("books.nt", "<x:a> <x:title> \"Logic\" .")
        .write("hub.toml", "network.settle = '0s'");
    let hub = start("serve --hub --config hub.toml --data books.nt --listen /ip4/127.0.0.1/tcp/0");
    let join = format!("--join {}", hub.address());
    let _notes = start(&format!("serve --source sqlite:notes.db --state notes {join}"));
    let query = "@prefix oa: <http://www.w3.org/ns/oa#> .
        ?(T, N, Who) :- <x:title>(B, T), qel:quad(B, <x:stars>, N, Body), oa:hasBody(A, Body),
            oa:hasTarget(A, B), dcterms:creator(A, Who), dcterms:created(A, When),
            When > '2020-01-01T00:00:00Z'^^xsd:dateTime .";
    let rows = sandbox.run_with_input(&format!("query - --format csv {join}"), query).output();
    assert_eq!(rows.lines().skip(1).collect::<Vec<_>>(), ["Logic,5,x:ana"]);
}
