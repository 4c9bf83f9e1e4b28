//! The entry of `cargo fuzz` into the reader of replies.

use crate::response::{Body, Reply};

/// A repository's reply. Each record that is cut out of it must be a document of its own.
pub fn oai_reply(bytes: &[u8]) {
    let Ok(Reply { body: Body::Page(page), .. }) =
        Reply::parse(bytes, qel_model::Limits::default(), true)
    else {
        return;
    };
    for xml in page.records.iter().flat_map(|record| &record.xml) {
        roxmltree::Document::parse(xml).unwrap_or_else(|error| panic!("{error}: {xml}"));
    }
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../../testing/fuzz/inputs/oai_reply").unwrap() {
        oai_reply(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
