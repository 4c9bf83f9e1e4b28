#![doc = include_str!("../README.md")]

mod cases;
mod claims;
mod data;
mod expressions;
mod kit;
mod probes;
mod report;
mod runner;
mod store;
mod writes;

pub use cases::{Case, LIBRARY, cases, library, refused_cases};
pub use data::{batch_of, inserting, nquads, ntriples, query, rows_of};
pub use kit::Kit;
pub use report::Report;
