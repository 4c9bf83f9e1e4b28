//! RQL's data queries, in the dialects of RSSDB and of Sesame 1.
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::{qel, rql};
//!
//! let source = SourceText::new("q.rql", r#"select X from {X} dc:title {T} where T like "AI*""#);
//! assert_eq!(
//!     qel::write(&rql::parse_query(&source)?),
//!     "?(X) :- dc:title(X, T), qel:like(T, \"AI%\") .\n"
//! );
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod lower;
mod parse;
mod patterns;
mod tokens;
mod tree;

use std::sync::Arc;

use qel_model::{Diagnostic, Query, SourceText};

use qel_formats::results::Nesting;

/// Reads a query whose answer is one flat table: a `seq` is a union, and a sub-select an outer join.
///
/// # Errors
/// The first fault in the text.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    Ok(lower::lower(&parse::document(source)?, false)?.0)
}

/// Reads a query whose answer keeps RQL's nested collections.
///
/// Its rows are only fit for a [`Writer`](qel_formats::results::Writer) that is given the [`Nesting`].
///
/// # Errors
/// The first fault in the text.
pub fn parse_nested(source: &Arc<SourceText>) -> Result<(Query, Nesting), Diagnostic> {
    let (query, shape) = lower::lower(&parse::document(source)?, true)?;
    Ok((query, qel_formats::results::nesting(shape)))
}
