//! Reloading, health and metrics.

use super::{ANY_PORT, TITLES, eventually, get, get_json, joining, titles};
use crate::support::Sandbox;

#[test]
fn a_reload_changes_the_sources_and_a_bad_one_changes_nothing() {
    let sandbox = Sandbox::new();
    let hub = sandbox.hub("hub", &[]);
    for title in ["A", "B"] {
        sandbox.write(
            format!("{title}.nt"),
            format!("<x:{title}> <http://purl.org/dc/elements/1.1/title> \"{title}\" ."),
        );
    }
    let library =
        sandbox.serve("library", "data = ['A.nt']", &format!("--http 0 {}", joining(&[&hub])));
    sandbox.write("library.toml", "data = ['A.nt', 'B.nt']");
    library.reload().unwrap();
    eventually("the hub knows", || sandbox.ask(&[&hub], TITLES).output() == titles(&["A", "B"]));
    assert!(get(&library, "query?format=tsv&query=?(T):-dc:title(_,T).").1.contains("\"B\""));

    for (config, cause) in [("data = ['gone.nt']", "gone.nt"), ("data = [", "library.toml")] {
        sandbox.write("library.toml", config);
        let error = library.reload().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        assert_eq!(sandbox.ask(&[&hub], TITLES).output(), titles(&["A", "B"]));
    }
}

#[test]
fn taking_a_member_off_the_list_fails_no_query() {
    let sandbox = Sandbox::new();
    let allowing = |names: &[&str]| {
        format!(
            "network.allow = {:?}",
            Vec::from_iter(names.iter().map(|name| sandbox.id_of(name)))
        )
    };
    let arguments = format!("--hub {ANY_PORT}");
    let config = allowing(&["state", "a", "b", "c"]) + "\nnetwork.settle = '0s'";
    let mut hub = sandbox.serve("hub", &config, &arguments);
    let _providers = ["a", "b"]
        .map(|name| sandbox.provider(name, &format!("<x:{name}> dc:title '{name}' ."), &[&hub]));
    drop(sandbox.provider("c", "<x:c> dc:title 'c' .", &[&hub]));
    sandbox.write("hub.toml", allowing(&["state", "a"]));
    hub.reload().unwrap();
    let run = sandbox.ask(&[&hub], TITLES);
    assert_eq!((run.status, run.stdout, run.stderr), (Some(0), titles(&["a"]), String::new()));

    hub.stop().unwrap();
    let hub = sandbox.serve("hub", &(allowing(&["state"]) + "\nnetwork.settle = '1h'"), &arguments);
    assert_eq!(sandbox.ask(&[&hub], TITLES).output(), titles(&[]));
}

#[test]
fn health_and_metrics_show_registrations_members_and_queries() {
    let sandbox = Sandbox::new();
    let allowing = |name| {
        format!(
            "[network]\nsettle = '0s'\nallow = ['{}', '{}']",
            sandbox.id_of("state"),
            sandbox.id_of(name)
        )
    };
    let hub = sandbox.serve("hub", &allowing("other"), &format!("--hub {ANY_PORT} --http 0"));
    let library = sandbox.serve(
        "library",
        "",
        &format!("--data examples/data --http 0 {}", joining(&[&hub])),
    );
    assert!(library.announced("refused").contains("not on the allow-list"));
    let (status, health) = get_json(&library, "health");
    assert_eq!((status, &health["status"]), (503, &"unregistered".into()));

    sandbox.write("hub.toml", allowing("library"));
    hub.reload().unwrap();
    eventually("it is registered", || get_json(&library, "health").1["status"] == "ok");
    sandbox.ask(&[&hub], TITLES).output();
    for (peer, line) in [
        (&hub, "qel_network_members 1"),
        (&library, "qel_network_registrations 1"),
        (&library, "qel_network_queries_total{outcome=\"complete\"} 1"),
    ] {
        let metrics = get(peer, "metrics").1;
        assert!(metrics.contains(line), "{metrics}");
    }
    drop(library);
    eventually("the hub misses it", || get_json(&hub, "health").1["status"] == "degraded");
}

#[test]
fn a_provider_can_go_on_with_its_last_good_data() {
    let sandbox = Sandbox::new();
    let file = |title: &str| format!("<x:a> <http://purl.org/dc/elements/1.1/title> {title} .");
    sandbox.write("a.nt", file("\"A\""));
    let library = sandbox.serve("library", "", &format!("--data a.nt --keep-last-good {ANY_PORT}"));
    sandbox.write("a.nt", file("\"unfinished"));
    eventually("it notices", || !sandbox.ask(&[&library], TITLES).stderr.is_empty());
    let run =
        sandbox.ask(&[&library], TITLES).ends(0, &["last good data, at most", "s old", "a.nt"]);
    assert_eq!(run.stdout, titles(&["A"]));
    sandbox.write("a.nt", file("\"Mended\""));
    eventually("it is current", || {
        let run = sandbox.ask(&[&library], TITLES);
        (run.stdout, run.stderr) == (titles(&["Mended"]), String::new())
    });
}
