//! Rewrites, held against the plain evaluator.
#![cfg(test)]

mod answer_graph;
mod check;
mod inference;
mod support;
mod unfold;
