#![doc = include_str!("../README.md")]

pub mod explain;
mod failure;
mod locality;
mod mediator;
mod pattern;
mod plan;
mod profile;
mod provenance;
mod run;
mod source;
mod statistics;

pub use explain::Plan;
pub use mediator::{Mediator, Mode};
pub use source::{Source, source_iri};
#[cfg(any(test, fuzzing))]
pub use statistics::fuzzing;
