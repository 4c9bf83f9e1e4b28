//! Configuration and mapping files. They are read, and nothing that they name is opened.

use std::path::Path;

use qel_model::{EncodedTerm, encode_term};
use qel_peer::{Config, Error, Input};
use qel_xml_mapping::{Mapping, xquery};

use crate::queries::placed;

/// `peer.toml`.
pub fn peer_toml(bytes: &[u8]) {
    let Ok(input) = Input::from_reader("peer.toml", bytes) else { return };
    let config = Config::parse(input, Path::new("")).map_err(|error| match error {
        Error::Config(diagnostic) => diagnostic,
        other => panic!("an error without a place: {other}"),
    });
    // This form shows each source's name, for which its URL is taken apart.
    drop(format!("{:?}", placed(config)));
}

/// A mapping of XML paths, then a zero byte, then a document. The built-in mapping stands in for a bad one.
pub fn xml_mapping(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (mapping, document) = text.split_once('\0').unwrap_or((&text, "<empty/>"));
    let mapping = Mapping::parse(mapping).ok();
    if let Some(mapping) = &mapping {
        xquery::triples(mapping, None, "collection()", "()");
    }
    let Ok(document) = roxmltree::Document::parse(document) else { return };
    let mapping = mapping.unwrap_or_else(Mapping::built_in);
    for record in mapping.records(&document) {
        for term in record.subject().into_iter().chain(record.values().map(|(_, value)| value)) {
            let mut buffer = String::new();
            let encoded = EncodedTerm::new(encode_term(&term, &mut buffer).as_str());
            assert_eq!(encoded.map(EncodedTerm::to_term), Some(term));
        }
    }
}
