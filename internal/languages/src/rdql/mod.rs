//! RDQL, the query language of Jena 1 and 2.
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::{qel, rdql};
//!
//! let text = "SELECT ?x ?year WHERE (?x <dc:date> ?year) AND ?year >= 2000";
//! let query = rdql::parse_query(&SourceText::new("recent.rdql", text))?;
//! assert_eq!(qel::write(&query), "?(x, year) :- dc:date(x, year), year >= 2000 .\n");
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod constraints;
mod lower;
mod parse;
mod tokens;
mod tree;
mod write;

use std::sync::Arc;

use qel_model::{Diagnostic, Prefixes, Query, SourceText};

use crate::scan::{Comments, Scanner};

/// Reads a query. The documents after `FROM` go, unopened, into [`Query::documents`].
///
/// # Errors
/// The first fault in the text.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    parse_with(source, Prefixes::default())
}

/// Writes a query that parses back to one with the same answers. Rules must have been inlined.
///
/// # Errors
/// The query holds something that RDQL cannot express. The error names it.
pub fn write(query: &Query) -> Result<String, Diagnostic> {
    write::query(query)
}

pub(crate) fn parse_with(
    source: &Arc<SourceText>,
    prefixes: Prefixes,
) -> Result<Query, Diagnostic> {
    let mut scanner = Scanner::with_comments(source, Comments::HashAndSlash);
    scanner.prefixes = prefixes;
    let select = parse::select(&mut scanner)?;
    lower::query(select, scanner.prefixes)
}
