#![doc = include_str!("../README.md")]

mod constants;
pub mod decode;
mod escape;
mod language;
mod limits;
mod markup;
mod portable;
pub mod qel;
pub mod qel_xml;
pub mod rdf;
pub mod results;
pub mod rql;
mod scan;
mod unknown_name;
mod words;
pub mod xml;

pub use language::Language;
pub use limits::Limits;
pub use unknown_name::UnknownName;
