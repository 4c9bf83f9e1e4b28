#![doc = include_str!("../README.md")]

mod backend;
mod mapping;
mod ontology;
mod restricted;
mod rewrite;
mod shipped;
mod subset;
mod summary;

pub use backend::Mapped;
pub use mapping::Mapping;
pub use restricted::Restricted;
pub use subset::{PropertyPattern, Subset};
