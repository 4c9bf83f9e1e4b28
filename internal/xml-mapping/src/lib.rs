#![doc = include_str!("../README.md")]

pub mod catalogue;
mod file;
mod mapping;
mod path;
mod record;
mod value;
pub mod xquery;

pub use file::{Error, expand_iri};
pub use mapping::Mapping;
pub use record::Record;
pub use value::is_iri;
