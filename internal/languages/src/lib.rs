#![doc = include_str!("../README.md")]

mod entry;
pub mod erql;
mod growth;
mod language;
pub mod mel;
mod portable;
pub mod qel;
pub mod qel_xml;
pub mod rdql;
mod renames;
pub mod rql;
mod scan;
pub mod triple;
mod words;

pub use entry::Entry;
pub use language::Language;
