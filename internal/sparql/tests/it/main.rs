//! Lowered queries, held against `spareval` on the same data.
#![cfg(test)]

mod random;
mod reading;
