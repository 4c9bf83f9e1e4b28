//! From ids to terms and their values.

mod index;
mod order;
mod parsed;
mod terms;

pub(crate) use index::ValueIndex;
pub(crate) use order::{compare, ranks};
pub(crate) use parsed::{Parsed, ParsedTerms, Typed};
pub(crate) use terms::Terms;
