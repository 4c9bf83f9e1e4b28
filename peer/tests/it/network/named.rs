//! Networks with a roster.

use std::{fs, thread};

use qel_test_servers::{Qel, free_port};

use super::{ANY_PORT, TITLES, eventually, joining, titles};
use crate::support::{Run, Sandbox};

/// Two hubs and two providers. The administrator's state folder is the default one.
struct Consortium {
    hubs: Vec<Qel>,
    providers: Vec<Qel>,
    sandbox: Sandbox,
}

impl Consortium {
    fn start() -> Self {
        let sandbox = Sandbox::new();
        let [north, south] = ["north", "south"]
            .map(|name| format!("--hub {name}=/ip4/127.0.0.1/tcp/{}", free_port().unwrap()));
        sandbox.run("network create unis").output();
        sandbox.run(&format!("network invite {north} {south} a b --reader ana")).output();
        let hubs = ["north", "south"].map(|name| sandbox.member(name, "")).into();
        let providers = ["a", "b"].map(|name| sandbox.serving_member(name, "")).into();
        sandbox.run("network join ana.invitation --state ana").output();
        Self { hubs, providers, sandbox }
    }

    fn ask(&self, asker: &str) -> Run {
        self.sandbox.run_with_input(&format!("query - --network unis --state {asker}"), TITLES)
    }

    /// Runs `change`, and asks all the while. Each answer must be one of `allowed`.
    fn undisturbed_by(&self, allowed: &[&[&str]], change: impl FnOnce() + Send) {
        thread::scope(|scope| {
            let changing = scope.spawn(change);
            while !changing.is_finished() {
                let answer = self.ask("ana").output();
                assert!(allowed.iter().any(|allowed| titles(allowed) == answer), "{answer}");
            }
        });
    }
}

impl Sandbox {
    fn member(&self, name: &str, arguments: &str) -> Qel {
        self.serve(
            name,
            "network.settle = '0s'",
            &format!("--invitation {name}.invitation {arguments}"),
        )
    }

    /// A provider of one title, its name.
    fn serving_member(&self, name: &str, arguments: &str) -> Qel {
        self.write(
            format!("{name}.nt"),
            format!("<x:{name}> <http://purl.org/dc/elements/1.1/title> \"{name}\" ."),
        );
        self.member(name, &format!("--data {name}.nt {arguments}"))
    }
}

#[test]
fn only_members_are_served_by_hubs_and_providers() {
    let network = Consortium::start();
    let sandbox = &network.sandbox;
    sandbox.run("network invite c").output();
    let listening = sandbox.serving_member("c", ANY_PORT);
    for asker in ["ana", "state", "north", "a"] {
        assert_eq!(network.ask(asker).output(), titles(&["a", "b", "c"]));
    }
    for (peer, expected) in [(&network.hubs[0], &["a", "b", "c"][..]), (&listening, &["c"])] {
        let ask = |asker| {
            sandbox.run_with_input(&format!("query - --state {asker} {}", joining(&[peer])), TITLES)
        };
        assert_eq!(ask("ana").output(), titles(expected));
        ask("stranger").ends(1, &["not a member of the network `unis`"]);
    }
    let intruder = sandbox.provider("intruder", "<x:i> dc:title 'I' .", &[&network.hubs[0]]);
    assert!(intruder.announced("refused").contains("not a member"));

    sandbox.run("network join ana.invitation --state thief").ends(1, &["may be used"]);
    network.ask("thief").ends(2, &["has not joined the network `unis`"]);
    sandbox.run(&format!("serve --hub --state ana {ANY_PORT}")).ends(2, &["may only ask"]);
    sandbox.run(&format!("serve --hub --state a {ANY_PORT}")).ends(2, &["is not a hub"]);
    sandbox.run("network revoke b --state ana").ends(2, &["only the administrator"]);
    sandbox.run("network revoke nobody").ends(2, &["not on the roster"]);
    sandbox.run("network invite ../up").ends(2, &["cannot be a name"]);
}

#[test]
fn an_absent_member_fails_queries_by_name_until_it_is_revoked() {
    let mut network = Consortium::start();
    network.sandbox.run("network invite not-yet").output();
    network.providers[1].stop().unwrap();
    network.ask("ana").ends(1, &["`b (12D3", "expects it", "last seen at 2"]);
    let partial = "query - --network unis --state ana --allow-partial";
    assert_eq!(
        network.sandbox.run_with_input(partial, TITLES).ends(3, &["`b (12D3"]).stdout,
        titles(&["a"])
    );
    let listed = network.sandbox.run("peers").ends(3, &[]).stdout;
    for line in [
        "a        provider  expected, connected",
        "b        provider  expected, last seen at",
        "not-yet  provider  invited",
    ] {
        assert!(listed.contains(line), "{listed}");
    }
    network.sandbox.run("network revoke b").output();
    assert_eq!(network.ask("ana").output(), titles(&["a"]));
}

#[test]
fn hubs_stand_in_for_each_other() {
    let mut network = Consortium::start();
    let north = network.hubs.remove(0);
    network.undisturbed_by(&[&["a", "b"]], || drop(north));
    assert_eq!(network.ask("ana").output(), titles(&["a", "b"]));

    // The hub that was down learns of the change from the other.
    network.sandbox.run("network revoke b").ends(3, &["the hub north does not have the roster"]);
    let _north = network.sandbox.member("north", "");
    network.hubs.clear();
    eventually("a is back", || network.ask("ana").stdout == titles(&["a"]));
}

#[test]
fn joining_and_revoking_fail_no_other_query() {
    let network = Consortium::start();
    let sandbox = &network.sandbox;
    network.undisturbed_by(&[&["a", "b"], &["a", "b", "c"]], || {
        sandbox.run("network invite c").output();
        let _c = sandbox.serving_member("c", "");
        assert_eq!(network.ask("c").output(), titles(&["a", "b", "c"]));
        sandbox.run("network revoke c").output();
        assert_eq!(network.ask("state").output(), titles(&["a", "b"]));
        network.ask("c").ends(1, &["not a member"]);
    });
}

#[test]
fn keys_change_without_a_restart() {
    let network = Consortium::start();
    let sandbox = &network.sandbox;
    for file in ["identity.json", "roster.json"] {
        sandbox.write(
            format!("old/network/{file}"),
            fs::read(sandbox.path(format!("a/network/{file}"))).unwrap(),
        );
    }
    network.undisturbed_by(&[&["a", "b"]], || {
        for name in ["a", "north"] {
            let id = sandbox.run(&format!("network rekey --state {name}")).output();
            eventually("it is listed by its new id", || {
                sandbox.run("peers").stdout.contains(&format!("{name} ({})", id.trim()))
            });
        }
        sandbox.run("network rekey --administrator").output();
        sandbox.run("network rekey").output();
        sandbox.run("network set ana --groups staff").output();
    });
    network.ask("old").ends(1, &["not a member"]);
    assert_eq!(network.ask("a").output(), titles(&["a", "b"]));
}

#[test]
fn access_rules_see_the_rosters_names_and_groups() {
    let network = Consortium::start();
    let sandbox = &network.sandbox;
    sandbox.write(
        "access.qel",
        r#"visible_record(<x:1>) :- group("staff") . visible_record(<x:2>) :- asker("a") ."#,
    );
    sandbox.write("c.ttl", "@prefix dc: <http://purl.org/dc/elements/1.1/> . <x:1> dc:title 'for staff' . <x:2> dc:title 'for a' .");
    sandbox.run("network invite c").output();
    let _c =
        sandbox.serve("c", "offer.access = 'access.qel'", "--invitation c.invitation --data c.ttl");
    assert_eq!(network.ask("ana").output(), titles(&["a", "b"]));
    assert_eq!(network.ask("a").output(), titles(&["a", "b", "for a"]));
    sandbox.run("network set ana --groups staff").output();
    eventually("the provider knows", || {
        network.ask("ana").output() == titles(&["a", "b", "for staff"])
    });
}
