//! Lowered queries, held against `spareval` on the same data.
#![cfg(test)]

mod expressions;
mod plan_files;
mod random;
mod reading;
mod support;
