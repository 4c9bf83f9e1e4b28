//! QEL in RDF/XML, as Edutella's peers exchanged it.
//!
//! Three forms are read: the `qel:` vocabulary, the earlier `edu:` vocabulary, and QEL-1's query
//! by example. The first is written, with further terms for what the text form has added.
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::{qel, qel_xml};
//!
//! let text = "?(count(X) as N) :- dc:title(X, _) .\n";
//! let xml = qel_xml::write(&qel::parse_query(&SourceText::new("count.qel", text))?)?;
//! let read = qel_xml::parse_query(&SourceText::new("count.rdf", xml))?;
//! assert_eq!(qel::write(&read), text);
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod by_example;
mod capabilities;
mod clauses;
mod graph;
mod literals;
mod modifications;
mod result_set;
mod terms;
mod write;

use std::sync::Arc;

use qel_model::{Diagnostic, Query, Rule, SourceText, Span};

pub use capabilities::write_capabilities;
pub(crate) use modifications::parse_mel;
pub use result_set::{ResultSet, parse_result_set};

use self::graph::Graph;
use self::terms::Reader;
use crate::portable;

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// Reads a query in any of the three forms.
///
/// # Errors
/// The first fault in the XML, or in the query that it describes.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query> {
    let graph = Graph::parse(source)?;
    let reader = Reader::new(&graph);
    let mut query = match reader.queries.as_slice() {
        [] => {
            return Err(Diagnostic::new("there is no query", &Span::new(source, 0..0)).with_hint(
                "no node has the type `qel:Query`, or `edu:QEL1Query` to `edu:QEL5Query`",
            ));
        }
        all if all.iter().all(|&node| reader.is_example(node)) => reader.examples()?,
        [only] => reader.query(*only)?,
        [_, second, ..] => return Err(second.error("a second query: a file holds only one")),
    };
    query.rules.extend(reader.annotations());
    query.prefixes = graph.prefixes.clone();
    Ok(query)
}

/// Reads every rule and property annotation of a file without a query.
///
/// # Errors
/// The first fault in the XML or in a rule. A query is one, and so is a file without any rule.
pub fn parse_rules(source: &Arc<SourceText>) -> Result<Vec<Rule>> {
    let graph = Graph::parse(source)?;
    let reader = Reader::new(&graph);
    if let Some(query) = reader.queries.first() {
        return Err(query.error("a rule file cannot hold a query"));
    }
    let written = graph.instances(|class| class == "Rule").map(|node| reader.rule(node));
    let rules: Vec<_> = written.chain(reader.annotations().map(Ok)).collect::<Result<_>>()?;
    if rules.is_empty() {
        return Err(Diagnostic::new("there is no `qel:Rule`", &Span::new(source, 0..0))
            .with_hint("give an ontology as data, not as rules"));
    }
    Ok(rules)
}

/// Writes `query` in the `qel:` vocabulary.
///
/// # Errors
/// The query holds something that QEL cannot express, or a character that XML forbids.
pub fn write(query: &Query) -> Result<String> {
    let query = portable::with_tables_as_facts(query);
    portable::check(&query)?;
    write::query(&query).map_err(|cause| {
        Diagnostic::new(format!("{cause}, which this query has"), &query.goal.span)
    })
}
