//! What a rule needs beyond QEL to stand for a subquery of SPARQL.

use serde::{Deserialize, Serialize};

use crate::OrderKey;

/// Keeps some of a rule's rows: `ORDER BY`, `OFFSET` and `LIMIT` in a subquery.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slice {
    /// Sort keys on the head's arguments, most significant first.
    pub order: Vec<OrderKey>,
    /// The rows to skip first.
    pub offset: u64,
    /// The most rows to keep.
    pub limit: Option<u64>,
    /// Arguments of the head. The rows that agree in them are sorted and cut apart from all others.
    pub partition: Vec<usize>,
}

/// An aggregate of SPARQL that QEL lacks. Like QEL's, it skips null.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ExtendedAggregate {
    /// The sum of the different numbers.
    SumDistinct,
    /// The mean of the different numbers.
    AvgDistinct,
    /// The texts of the values, in the order of `order by`, as one string.
    GroupConcat {
        /// What stands between two texts.
        separator: String,
        /// Whether a value that repeats is taken once.
        distinct: bool,
    },
}
