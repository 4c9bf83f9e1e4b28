#![doc = include_str!("../README.md")]

mod direct;
pub mod explain;
mod failure;
mod locality;
mod mediator;
mod native;
mod pattern;
mod plan;
mod profile;
mod provenance;
mod replicas;
mod run;
mod source;
mod statistics;

pub use explain::Plan;
pub use mediator::{Mediator, Mode, names_a_blank_node};
pub use replicas::{ReplicaSet, describe_age, position_of};
pub use source::{Source, source_iri};
#[cfg(any(test, fuzzing))]
pub use statistics::fuzzing;
