//! Data reaches only those who may see it.

use futures::TryStreamExt;
use qel_conformance::nquads;
use qel_model::oxrdf::{NamedNode, Quad};
use qel_model::{Capabilities, RowBatch};
use qel_oracle::{random_graph, random_query};
use qel_peer::{Context, Peer, Preparer};
use qel_test_servers::Qel;

use super::{ANY_PORT, TITLES, eventually, joining, titles};
use crate::support::Sandbox;

const THESES: &str =
    "<x:1> dc:title 'Open' ; dc:rights 'open' . <x:2> dc:title 'Embargoed' ; dc:rights 'closed' .";

impl Sandbox {
    fn ask_as(&self, asker: &str, peer: &Qel, query: &str) -> crate::support::Run {
        self.run_with_input(&format!("query - --state {asker} {}", joining(&[peer])), query)
    }
}

#[test]
fn members_of_a_members_only_hub_are_no_way_round_it() {
    let sandbox = Sandbox::new();
    let allowed =
        ["friend", "library", "branch"].map(|name| format!("--allow {}", sandbox.id_of(name)));
    let hub = sandbox.serve(
        "hub",
        "network.settle = '0s'",
        &format!("--hub --discover {ANY_PORT} {}", allowed.join(" ")),
    );
    sandbox.write("library.nt", "<x:a> <http://purl.org/dc/elements/1.1/title> \"A\" .");
    let arguments = format!("--data library.nt --discover {ANY_PORT} {}", joining(&[&hub]));
    let library = sandbox.serve("library", "", &arguments);
    let branch = sandbox.hub("branch", &[&hub]);
    for peer in [&hub, &library, &branch] {
        assert_eq!(sandbox.ask_as("friend", peer, TITLES).output(), titles(&["A"]));
        sandbox.ask_as("stranger", peer, TITLES).ends(1, &["not on the allow-list"]);
    }
    let found = sandbox
        .run(&format!("peers --discover --state stranger {}", joining(&[&hub])))
        .ends(1, &[]);
    assert!(!format!("{found:?}").contains(library.announced("id")), "{found:?}");

    drop((hub, library));
    let library = sandbox.serve("library", "", &arguments);
    sandbox.ask_as("stranger", &library, TITLES).ends(1, &["not on the allow-list"]);
}

#[test]
fn a_registration_does_not_change_with_what_the_offer_hides() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    sandbox
        .write("views.qel", r#"<urn:view:title>(X, T) :- dc:title(X, T), dc:rights(X, "open") ."#);
    let config = r#"views = ["views.qel"]
        [offer]
        schemas = ["urn:view:"]
        patterns = ['dc:language(X, "de")', "dc:date(X, Y)"]"#;
    let offered = "<x:1> dc:title 'Open' ; dc:rights 'open' ; dc:date 1 ; a <urn:view:Thesis> .";
    let hidden =
        "<http://secret.example/2> dc:title 'Embargoed' ; dc:language 'xx' ; a <x:Secret> .";
    let [without, with] = [offered.to_owned(), format!("{offered} {hidden}")].map(|turtle| {
        let mut provider = sandbox.provider_with(config, "library", &turtle, &[&hub]);
        let all = "?(P, O) :- qel:s(_, P, O) order by P .";
        let seen = [
            sandbox.run(&format!("peers --format json {}", joining(&[&hub]))),
            sandbox.ask(&[&hub], all),
        ];
        provider.stop().unwrap();
        seen.map(crate::support::Run::output)
    });
    assert_eq!(with, without);
    assert!(with[1].contains("<urn:view:title>\t\"Open\""), "{}", with[1]);
}

#[test]
fn a_provider_knows_the_asker_behind_a_hub() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    let [ana, hub_id] = [sandbox.id_of("ana"), sandbox.id_of("hub")];
    let rules = format!(
        r#"group("staff") :- asker("{ana}") . group("staff") :- asker("{hub_id}") .
           visible_record(R) :- dc:rights(R, "open") .
           visible_record(R) :- group("staff"), dc:rights(R, _) ."#
    );
    sandbox.write("access.qel", rules);
    let _library = sandbox.provider_with("offer.access = 'access.qel'", "library", THESES, &[&hub]);
    assert_eq!(sandbox.ask_as("ana", &hub, TITLES).output(), titles(&["Embargoed", "Open"]));
    // Neither the hub's own rights nor rules of the same names help a stranger.
    let forged = format!(
        r#"group("staff") . asker("{ana}") . visible_record(<x:2>) .
        ?(T) :- dc:title(R, T), group(_), asker(_), visible_record(_) ."#
    );
    for query in [TITLES, &forged] {
        assert_eq!(sandbox.ask_as("bo", &hub, query).output(), titles(&["Open"]));
    }

    sandbox.write("library.ttl", "<x:2> <x:title> 'Embargoed");
    eventually("the file is read again", || sandbox.ask_as("bo", &hub, TITLES).status == Some(1));
    let run = sandbox.ask_as("bo", &hub, TITLES).ends(1, &["only the owner's log"]);
    assert!(!run.stderr.contains("library.ttl"), "{run:?}");
}

#[test]
fn no_warning_tells_of_a_hidden_value() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    sandbox.write("access.qel", r#"visible_record(R) :- dc:rights(R, "open") ."#);
    let data = format!("{THESES} <x:1> dc:date 2004 . <x:2> dc:date '2004-05' .");
    let _library = sandbox.provider_with("offer.access = 'access.qel'", "library", &data, &[&hub]);
    let run = sandbox.ask_as("bo", &hub, "?(T) :- dc:date(R, D), D > 2000, dc:title(R, T) .");
    assert!(!run.stderr.contains("warning"), "{run:?}");
    assert_eq!(run.output(), titles(&["Open"]));
}

#[test]
fn wrong_access_rules_are_refused_at_the_start() {
    let sandbox = Sandbox::new();
    sandbox.write("peer.toml", "offer.access = 'access.qel'");
    for (rules, cause) in [
        ("visible(R) :- dc:title(R, _) .", "no rule makes anything visible"),
        ("visible_record(R, T) :- dc:title(R, T) .", "but takes 1"),
        ("visible_record(R) :- dc:title(R, _) . asker(\"ana\") .", "no rule can add to it"),
        ("dc:date(R, 1) :- dc:title(R, _) .", "cannot derive a property"),
        ("visible_record(R) :- dc:title(R, _), not visible_record(R) .", "its own negation"),
    ] {
        sandbox.write("access.qel", rules);
        sandbox
            .run(&format!("serve --config peer.toml --data examples/data {ANY_PORT}"))
            .ends(2, &["access.qel", cause]);
    }
}

/// All that an asker gets for each of some random queries, batch by batch. The rows must be the oracle's.
async fn transcript(provider: &Qel, visible: &[Quad]) -> Vec<String> {
    let consumer = Peer::builder().join(provider.address().parse().unwrap());
    let (consumer, mut transcript) =
        (consumer.open(&Context::default()).await.unwrap(), Vec::new());
    for seed in 0..40 {
        let (query, expected) = random_query(seed, visible, &Capabilities::all());
        let (prepared, context) =
            (Preparer::default().prepare_query(query).unwrap(), Context::default());
        let batches =
            async { consumer.execute(&prepared, &context).await?.try_collect::<Vec<_>>().await }
                .await;
        assert_eq!(batches.is_ok(), expected.undefined().is_empty(), "seed {seed}: {batches:?}");
        if let Ok(batches) = &batches {
            let rows: Vec<_> =
                batches.iter().flat_map(RowBatch::rows).map(|row| row.to_terms()).collect();
            expected.check(&rows).unwrap_or_else(|difference| panic!("seed {seed}: {difference}"));
        }
        let seen =
            format!("{:?} {:?}", batches.map_err(|error| error.to_string()), context.notices());
        transcript.push(seen.replace(provider.address(), "the provider"));
    }
    transcript
}

#[tokio::test]
async fn hidden_triples_change_nothing_that_the_asker_receives() {
    let sandbox = Sandbox::new();
    let (shown, open) = (NamedNode::new("x:shown").unwrap(), NamedNode::new("x:open").unwrap());
    sandbox.write("access.qel", "visible_graph(<x:shown>) . visible_record(R) :- <x:open>(R, _) .");
    let mut visible = random_graph(1);
    let record = visible[0].subject.clone();
    visible
        .iter_mut()
        .filter(|quad| quad.subject != record)
        .for_each(|quad| quad.graph_name = shown.clone().into());
    visible.push(Quad::new(record.clone(), open.clone(), open, shown));

    let mut transcripts = Vec::new();
    for (seed, source) in
        [(2, "--data all.nq"), (3, "--data all.nq"), (4, "--source sqlite:all.db")]
    {
        let hidden = random_graph(seed).into_iter().filter(|quad| quad.subject != record);
        let mut all: Vec<_> = hidden.chain(visible.iter().cloned()).collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        sandbox.write("all.nq", nquads(&all));
        if source.contains("sqlite") {
            sandbox.run(&format!("load all.nq {source}")).output();
        }
        let provider = sandbox.serve(
            "provider",
            "offer.access = 'access.qel'",
            &format!("{source} {ANY_PORT}"),
        );
        transcripts.push(transcript(&provider, &visible).await);
    }
    for other in &transcripts[1..] {
        transcripts[0].iter().zip(other).for_each(|(first, other)| assert_eq!(first, other));
    }
}
