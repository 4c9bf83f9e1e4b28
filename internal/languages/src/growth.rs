//! Counts how much a front end expands a text, against the limit `query-size`.
//!
//! A prefix stands for a whole namespace, and multiplying out an `OR` copies its neighbours, so a
//! short text can otherwise become a huge query.

use std::cell::Cell;

use qel_model::{Diagnostic, Limit, Literal, Span};

/// The bytes added so far.
#[derive(Debug, Default)]
pub(crate) struct Growth(Cell<usize>);

impl Growth {
    /// Counts `bytes` that are about to be added for what is written at `span`.
    pub(crate) fn add(&self, bytes: usize, span: &Span) -> Result<(), Diagnostic> {
        self.0.set(self.0.get().saturating_add(bytes));
        span.check(Limit::QuerySize, self.0.get())
    }
}

/// The bytes that a copy of `literals` adds.
pub(crate) fn bytes<'a>(literals: impl IntoIterator<Item = &'a Literal>) -> usize {
    literals.into_iter().map(Literal::byte_len).sum()
}
