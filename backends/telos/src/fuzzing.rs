//! The entry of `cargo fuzz` into the reader of replies.

use qel_backend::model::EncodedTerm;

use crate::client::{Labels, Reply};
use crate::names;

/// A server's reply. Each term that is read from it comes back from its own name.
pub fn telos_reply(bytes: &[u8]) {
    let Some(reply) = Reply::parse(&String::from_utf8_lossy(bytes)) else { return };
    for text in Labels(reply.text).iter().flat_map(|row| row.split('|')).filter_map(names::term) {
        let term = EncodedTerm::new(&text).expect("a term");
        let (name, parts) = (names::name(term), names::parts(term));
        let back = match names::is_long(&name) {
            true => names::join(&name, parts.iter().map(|part| part.trim_matches('"')).collect()),
            false => names::term(name.trim_matches('"')),
        };
        assert_eq!(back, Some(text));
    }
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../../testing/fuzz/inputs/telos_reply").unwrap() {
        telos_reply(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
