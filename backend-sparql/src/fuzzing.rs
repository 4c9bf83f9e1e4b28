//! The entry of `cargo fuzz` into the reader of results.

use qel_model::{EncodedTerm, encode_term};

/// An endpoint's answer. Only JSON is taken, and each cell is a term in its one encoding.
pub fn sparql_results(bytes: &[u8]) {
    let outcome = crate::results::read(bytes, &["?a".into(), "?b".into()], "r", &mut |cells| {
        for cell in cells.iter().filter(|cell| !cell.is_empty()) {
            let term = EncodedTerm::new(cell).expect("a term").decode();
            assert_eq!(encode_term(term, &mut String::new()).as_str(), cell);
        }
        Ok(())
    });
    assert!(outcome.is_err() || serde_json::from_slice::<serde::de::IgnoredAny>(bytes).is_ok());
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../testing/fuzz/inputs/sparql_results").unwrap() {
        sparql_results(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
