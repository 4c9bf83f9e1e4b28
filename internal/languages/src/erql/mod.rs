//! eRQL, a keyword search for people who do not know the schema.
//!
//! A hit is a triple that holds a word. The answer has a row for each hit, followed by a row for
//! each triple around it: see [`COLUMNS`].
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::erql;
//!
//! let query = erql::parse_query(&SourceText::new("search", "~picasso -\"oil on canvas\""))?;
//! assert_eq!(query.column_names(), erql::COLUMNS);
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod listing;
mod lower;
mod matching;
mod parse;
mod tree;

use std::sync::Arc;

use qel_model::{Diagnostic, Query, SourceText};

pub use listing::Listing;

/// The columns of every answer, which is sorted by them from left to right.
///
/// The first three name a hit. The last four are a triple with its source, `distance` steps away
/// from that hit. At distance 0 it is the hit itself.
pub const COLUMNS: [&str; 8] = [
    "hit_subject",
    "hit_property",
    "hit_object",
    "distance",
    "subject",
    "property",
    "object",
    "source",
];

/// Reads a search. Letter case matters only inside `case(...)`.
///
/// # Errors
/// The first fault in the text.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    parse(source, false)
}

/// Reads a search in which letter case always matters.
///
/// # Errors
/// The first fault in the text.
pub fn parse_case_sensitive(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    parse(source, true)
}

fn parse(source: &Arc<SourceText>, is_case_sensitive: bool) -> Result<Query, Diagnostic> {
    let mut query = lower::query(&parse::search(source, is_case_sensitive)?);
    query.goal.span = qel_model::Span::new(source, 0..source.text().len());
    Ok(query)
}
