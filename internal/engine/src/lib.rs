#![doc = include_str!("../README.md")]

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
mod profile;
mod relation;
mod rows;
mod run;
mod select;
mod store;
mod strategy;
mod value;

pub use error::{BoxError, Error};
pub use evaluation::Evaluation;
pub use expression::Formula;
pub use external::{Estimate, External, Fetched, Keys};
pub use store::{Store, StoreBuilder};
