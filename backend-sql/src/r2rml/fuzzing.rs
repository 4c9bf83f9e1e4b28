//! The entry of `cargo fuzz` into the reader of mappings.

use std::path::Path;

use super::document::Document;
use super::parse::{LogicalTable, triples_maps};
use crate::dialect::Standard;
use crate::driver::table_name;
use crate::parameters;

/// A mapping, as far as it is read without a database, which its SQL could make open files.
pub fn r2rml(bytes: &[u8]) {
    let document = Document::parse(&String::from_utf8_lossy(bytes), Path::new("mapping.ttl"));
    for map in document.and_then(|document| triples_maps(&document)).unwrap_or_default() {
        if let LogicalTable::Named(name) = &map.table
            && let Ok(sql) = table_name(name, &Standard)
        {
            let sql = parameters::inline(&sql, &Standard);
            let mut outside_quotes = sql.split('"').step_by(2);
            assert!(outside_quotes.all(|code| matches!(code, "" | ".")), "{sql}");
        }
    }
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../testing/fuzz/inputs/r2rml").unwrap() {
        r2rml(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
