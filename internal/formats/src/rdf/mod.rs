//! Reading RDF files, on all cores, into [`QuadSink`](qel_model::QuadSink)s.
//!
//! The fourth term of a statement is its named graph, or else the IRI of its document. A blank node
//! belongs to its document, and has the same label each time that document is read.
//!
//! A file in a format that is not RDF is opened, unpacked and recognised here, and then given to an
//! [`Importer`].
//!
//! ```
//! use qel_formats::rdf::{Input, Reader};
//!
//! let input = Input::bytes("books.ttl", "@prefix : <http://books.example/> . :ai :year 1995 .");
//! let (triples, report) = Reader::new().triples(&input)?;
//! assert_eq!(triples[0].subject.to_string(), "<http://books.example/ai>");
//! assert_eq!(report.prefixes[""], "http://books.example/");
//! # Ok::<(), qel_formats::rdf::Error>(())
//! ```

mod archive;
mod contexts;
mod detect;
mod dispatch;
mod format;
mod html;
mod import;
mod input;
mod job;
mod json_ld;
mod lines;
mod output;
pub mod rdf_xml;
mod reader;
mod report;
mod schedule;
mod schema_org;
mod stream;
mod turtle;

pub use contexts::Contexts;
pub use format::Format;
pub use import::{Document, Imported, Importer};
pub use input::Input;
pub use reader::{Progress, Reader};
pub use report::{Error, Report};
pub use stream::decompressed;
