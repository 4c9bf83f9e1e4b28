//! What must hold of qel's readers and writers for any input. Each public function is the body of
//! one target of `cargo fuzz`, and panics at a fault. None opens a file or a connection.
//!
//! The bodies for private decoders are in their own crates, in modules named `fuzzing`.

mod answers;
mod documents;
mod evaluation;
mod http;
mod queries;
mod records;
mod settings;
mod translations;

pub use answers::awkward_answer;
pub use documents::{json_ld, n_quads, rdf_xml, store_image, text, trig, xml};
pub use http::http_request;
pub use queries::{erql, mel, qel, qel_xml, query_json, rdql, rql, sparql, triple};
pub use records::records;
pub use settings::{peer_toml, xml_mapping};
pub use translations::awkward_query;
