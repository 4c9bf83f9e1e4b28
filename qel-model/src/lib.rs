#![doc = include_str!("../README.md")]

mod builtin;
mod bytes;
mod capabilities;
mod diagnostic;
mod encoded;
mod expression;
mod limits;
mod literal;
mod operator;
mod prefixes;
mod query;
mod rows;
mod span;
mod subquery;
mod summary;
pub mod value;
pub mod vocab;

pub use builtin::{Arithmetic, Builtin, BuiltinCall, NodeType, Operand};
pub use capabilities::{Capabilities, Feature, Level, Support};
pub use diagnostic::Diagnostic;
pub use encoded::{EncodedTerm, encode_term};
pub use expression::{Expression, Function};
pub use limits::{Limit, Limits, PastLimit};
pub use literal::{Arg, Atom, Literal, Predicate, Signature, Table, Variable};
pub use operator::Operator;
pub use oxrdf;
pub use prefixes::Prefixes;
pub use query::{Aggregate, AggregateFunction, Column, Goal, OrderKey, Output, Query, Rule};
pub use rows::{Row, RowBatch};
pub use span::{SourceText, Span};
pub use subquery::{ExtendedAggregate, Slice};
pub use summary::{NodeSummary, PropertySummary, Summary};

// For qel's own crates, and no part of the supported API.
#[doc(hidden)]
pub use {
    diagnostic::{closest, closest_expected},
    encoded::QuadSink,
};
