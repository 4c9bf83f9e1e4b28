#![doc = include_str!("../README.md")]

mod backend;
mod mapping;
mod ontology;
mod rewrite;
mod shipped;
mod summary;

pub use backend::Mapped;
pub use mapping::Mapping;
