#![doc = include_str!("../README.md")]

mod access;
mod backend;
mod canonical;
mod mapping;
mod ontology;
mod restricted;
mod rewrite;
mod shipped;
mod subset;
mod summary;

pub use access::{AccessRules, Credentials};
pub use backend::Mapped;
pub use mapping::Mapping;
pub use restricted::{Restricted, fingerprint};
pub use subset::{PropertyPattern, Subset};
