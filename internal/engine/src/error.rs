//! Why an evaluation fails.

use qel_model::Diagnostic;

/// The error of an [`External`](crate::External), which the engine passes on unread.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a store could not be built, or a query has no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The query has no meaning on this data, as when a row is undefined.
    #[error(transparent)]
    Query(Diagnostic),
    /// The caller asked to stop.
    #[error("the evaluation was interrupted")]
    Interrupted,
    /// The work needs more room than it may take.
    #[error("{0}")]
    Limit(String),
    /// Rows from outside could not be had.
    #[error(transparent)]
    External(BoxError),
}

impl Error {
    #[cold]
    pub(crate) fn too_many_to_count() -> Self {
        Self::Limit(format!("an aggregate ranges over more than {} rows", i64::MAX))
    }
}
