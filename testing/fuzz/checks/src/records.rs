//! Data files that are not RDF.

use qel_formats::rdf::{Input, Reader};
use qel_model::oxrdf::Term;
use qel_model::{EncodedTerm, QuadSink};
use qel_records::Records;

/// A file of any format, which is found out from its content. Each of its terms is well-formed.
pub fn records(bytes: &[u8]) {
    for lenient in [false, true] {
        let reader =
            Reader::new().with_importer(Records::default()).lenient(lenient).with_threads(1);
        _ = reader.read(&[Input::bytes("/input", bytes)], || WellFormed);
    }
}

struct WellFormed;

impl QuadSink for WellFormed {
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]) {
        for term in quad.map(|term| term.to_term()) {
            assert_eq!(term.to_string().parse::<Term>().ok(), Some(term));
        }
    }
}
