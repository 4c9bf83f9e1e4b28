//! The entry of `cargo fuzz` into the reader of stored summaries.

use super::file::{Record, SUMMARIES};

/// A stored summary, or only its record, which no checksum then shields from the damage.
pub fn summary_file(bytes: &[u8]) {
    let whole = SUMMARIES.decode::<Record>(&mut &bytes[..]).ok();
    if let Some(record) = whole.or_else(|| postcard::from_bytes(bytes).ok()) {
        let written = postcard::to_stdvec(&record).expect("what was read can be written");
        assert_eq!(postcard::from_bytes(&written), Ok(record));
    }
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../../testing/fuzz/inputs/summary_file").unwrap() {
        summary_file(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
