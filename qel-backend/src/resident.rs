//! A store that qel's own engine holds in memory, and that can be asked without a task or a thread.

use qel_model::{Query, RowBatch};

use crate::Context;

/// A store's present contents. No method blocks, or takes more than a moment.
pub trait Resident: Send + Sync {
    /// Whether a triple has the property `iri`.
    fn has_property(&self, iri: &str) -> bool;

    /// The whole answer to any checked `query`, if it is found that fast. `None` also on any error,
    /// which [`Backend::execute`](crate::Backend::execute) then reports.
    fn answer_if_brief(&self, query: &Query, context: &Context) -> Option<RowBatch>;
}
