//! Rewrites, held against the plain evaluator.

mod unfold;
