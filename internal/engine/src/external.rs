//! Relations whose rows live outside the engine.

use qel_model::RowBatch;

use crate::BoxError;

/// The rows of a predicate that has no rules, fetched as the evaluation finds that it needs them.
pub trait External: Sync {
    /// The relation's size, which decides its place in a join.
    fn estimate(&self) -> Estimate;

    /// Fetches the rows that have one of `keys`, or all rows without any.
    ///
    /// No key is asked for twice, so each round of a recursion sends only its new bindings. Under a
    /// `limit` the keys come in growing portions, and the batches may be dropped unread.
    fn fetch(&self, keys: Option<Keys<'_>>) -> Result<Fetched<'_>, BoxError>;
}

/// A guess at the size of a relation.
#[derive(Debug, Clone, PartialEq)]
pub struct Estimate {
    /// The number of rows.
    pub rows: f64,
    /// The number of different values in each column.
    pub distinct: Vec<f64>,
}

/// Values that some columns must have.
#[derive(Debug, Clone, Copy)]
pub struct Keys<'a> {
    /// The columns, in ascending order.
    pub columns: &'a [usize],
    /// Different rows, without null, that have one cell for each of `columns`.
    pub rows: &'a RowBatch,
}

/// The reply to [`External::fetch`].
pub struct Fetched<'a> {
    /// Whether this is the entire relation, whatever was asked. It is then never asked again.
    pub whole: bool,
    /// Rows of the relation's full width. Repeats, and rows that were not asked for, do no harm.
    pub batches: Box<dyn Iterator<Item = Result<RowBatch, BoxError>> + Send + 'a>,
}
