//! Rewrites, held against the plain evaluator.
#![cfg(test)]

mod check;
mod unfold;
