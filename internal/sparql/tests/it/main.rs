//! Lowered queries, held against `spareval` on the same data.
#![cfg(test)]

mod expressions;
mod random;
mod reading;
mod support;
