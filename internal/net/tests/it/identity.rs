use std::fs;
use std::time::Duration;

use qel_backend::ErrorKind;
use qel_net::{Identity, Node};
use tempfile::TempDir;

use crate::support::*;

fn state_holding(identity: &str) -> TempDir {
    let state = tempfile::tempdir().unwrap();
    fs::create_dir(state.path().join("network")).unwrap();
    fs::write(state.path().join("network/identity.json"), identity).unwrap();
    state
}

#[test]
fn an_identity_lasts_and_serves_one_node_at_a_time() {
    let state = tempfile::tempdir().unwrap();
    let first = Identity::claim(state.path()).unwrap();
    let id = first.id();
    assert_eq!(Identity::claim(state.path()).unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(Identity::open(state.path()).unwrap().id(), id);
    drop(first);
    assert_eq!(Identity::claim(state.path()).unwrap().id(), id);
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_the_key() {
    use std::os::unix::fs::PermissionsExt;

    let state = tempfile::tempdir().unwrap();
    Identity::open(state.path()).unwrap();
    let file = fs::metadata(state.path().join("network/identity.json")).unwrap();
    assert_eq!(file.permissions().mode() & 0o077, 0);
}

#[test]
fn format_1_opens() {
    // The key of RFC 8032's first test vector, which is no secret.
    let state = state_holding(include_str!("../samples/identity-1.json"));
    let id = Identity::open(state.path()).unwrap().id();
    assert_eq!(id.to_string(), "12D3KooWQK1wnefoLrcVHbbnf5tLzbopUd3K3bFAoJpA7YJgL5pV");
}

#[tokio::test]
async fn a_hub_awaits_the_members_of_format_1() {
    let state = tempfile::tempdir().unwrap();
    let members = state.path().join("network/members");
    fs::create_dir_all(&members).unwrap();
    for file in fs::read_dir("tests/samples/members-1").unwrap().map(Result::unwrap) {
        fs::copy(file.path(), members.join(file.file_name())).unwrap();
    }
    let identity = Identity::claim(state.path()).unwrap();
    let mut config = hub_config(&[]);
    config.lease = Duration::from_secs(3600);
    let hub = Node::serve(config, identity, saying("hub")).await.unwrap();
    let label = &topology(&hub).await.missing[0].label;
    assert_eq!(label, "library (12D3KooWQK1wnefoLrcVHbbnf5tLzbopUd3K3bFAoJpA7YJgL5pV)");
}

#[test]
fn a_newer_or_damaged_file_is_refused_and_left_alone() {
    for (text, cause) in [(r#"{"version":2}"#, "format 2"), ("{", "not a qel identity")] {
        let state = state_holding(text);
        let error = Identity::open(state.path()).unwrap_err().to_string();
        assert!(error.contains("identity.json") && error.contains(cause), "{error}");
        assert_eq!(fs::read_to_string(state.path().join("network/identity.json")).unwrap(), text);
    }
}

#[tokio::test]
async fn a_hub_can_be_asked_from_its_own_state_folder() {
    let state = tempfile::tempdir().unwrap();
    assert!(Identity::find(state.path()).unwrap().is_none());
    let identity = Identity::claim(state.path()).unwrap();
    let hub = Node::serve(hub_config(&[]), identity, saying("hub")).await.unwrap();
    let identity = Identity::find(state.path()).unwrap().unwrap();
    assert_eq!(ask_all(&Node::connect(joining(&[&hub]), identity).await.unwrap()).await, ["hub"]);
}
