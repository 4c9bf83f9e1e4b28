//! QEL's text form, in `.qel` and `.dl` files.
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::qel;
//!
//! let source = SourceText::new("old.dl", "?(X, T)- s(X, dc:title, T), -qel:like(T, 'Draft%').");
//! assert_eq!(
//!     qel::write(&qel::parse_query(&source)?),
//!     "?(X, T) :- dc:title(X, T), not qel:like(T, \"Draft%\") .\n"
//! );
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod body;
mod clauses;
mod modifications;
mod write;
mod year;

use std::sync::Arc;

use qel_model::{Diagnostic, Literal, Output, Prefixes, Query, Rule, SourceText};

pub(crate) use self::modifications::parse_mel;
use crate::scan::Scanner;
use crate::{Entry, portable};

/// Reads rules, facts and exactly one query.
///
/// # Errors
/// The first fault in the text. Safety and undefined predicates are not checked here.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    let mut scanner = Scanner::new(source);
    let (rules, goal) = clauses::document(&mut scanner)?;
    let goal = goal.ok_or_else(|| {
        scanner
            .error("there is no query")
            .with_hint("add one, such as `?- dc:title(X, T) .` or `?(X) :- dc:title(X, _) .`")
    })?;
    let mut query = Query::new(rules, goal);
    query.prefixes = scanner.prefixes;
    Ok(query)
}

/// Reads a file of rules and facts.
///
/// # Errors
/// The first fault in the text. A query is one.
pub fn parse_rules(source: &Arc<SourceText>) -> Result<Vec<Rule>, Diagnostic> {
    match clauses::document(&mut Scanner::new(source))? {
        (rules, None) => Ok(rules),
        (_, Some(goal)) => Err(Diagnostic::new("a rule file cannot hold a query", &goal.span)
            .with_hint("move the query to a file of its own")),
    }
}

/// Writes any query for people to read.
///
/// The text parses back to a query with the same answers, unless [`translate`] refuses the query:
/// what QEL cannot say is shown as `filter(...)`, `V := ...`, `null`, `keep duplicates`, `_:label`,
/// `group_concat(...)`, or a `limit` on a rule.
pub fn write(query: &Query) -> String {
    write::query(&portable::with_tables_as_facts(query))
}

/// Writes one literal for people to read, as [`write()`] would.
pub fn write_literal(literal: &Literal, prefixes: &Prefixes) -> String {
    write::part(&[], std::slice::from_ref(literal), prefixes)
}

/// Writes one argument of a head for people to read, as [`write()`] would.
pub fn write_output(output: &Output, prefixes: &Prefixes) -> String {
    write::part(std::slice::from_ref(output), &[], prefixes)
}

/// Writes a query that parses back to one with the same answers.
///
/// # Errors
/// The query holds something that the text form cannot express. The error names it.
pub fn translate(query: &Query) -> Result<String, Diagnostic> {
    let query = portable::with_tables_as_facts(query);
    portable::check(&query)?;
    Ok(write::query(&query))
}

pub(crate) fn parse_entry(
    source: &Arc<SourceText>,
    prefixes: Prefixes,
) -> Result<Entry, Diagnostic> {
    let mut scanner = Scanner::new(source);
    scanner.prefixes = prefixes;
    let (rules, goal) = clauses::document(&mut scanner)?;
    Ok(Entry::new(scanner.prefixes, rules, goal))
}
