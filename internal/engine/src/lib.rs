#![doc = include_str!("../README.md")]

mod aggregate;
mod answer;
mod backend;
mod budget;
mod builtin;
mod clause;
mod error;
mod evaluation;
mod expression;
mod external;
mod fixpoint;
mod matcher;
mod model;
mod plan;
mod relation;
mod rows;
mod run;
mod store;
mod terms;

pub use error::{BoxError, Error};
pub use evaluation::Evaluation;
pub use external::{Estimate, External, Fetched, Keys};
pub use store::{Store, StoreBuilder};
