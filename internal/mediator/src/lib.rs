#![doc = include_str!("../README.md")]

pub mod explain;
mod failure;
mod locality;
mod mediator;
mod pattern;
mod plan;
mod provenance;
mod run;
mod source;
mod survey;

pub use explain::Plan;
pub use mediator::{Mediator, Mode};
pub use source::Source;
#[cfg(any(test, fuzzing))]
pub use survey::fuzzing;
