#![doc = include_str!("../README.md")]

mod answer;
mod evaluate;
mod random;

pub use answer::{Answer, Difference, Row};
pub use evaluate::{Error, evaluate};
pub use random::{Case, awkward_literals, random_graph, random_query};
