#![doc = include_str!("../README.md")]

mod constants;
pub mod decode;
mod entry;
pub mod erql;
mod escape;
mod growth;
mod language;
mod markup;
pub mod mel;
mod portable;
pub mod qel;
pub mod qel_xml;
pub mod rdf;
pub mod rdql;
mod renames;
pub mod results;
pub mod rql;
mod scan;
pub mod triple;
mod unknown_name;
mod words;
pub mod xml;

pub use entry::Entry;
pub use language::Language;
pub use unknown_name::UnknownName;
