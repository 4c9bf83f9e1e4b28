//! Parses MEL's text form.

use std::sync::Arc;

use qel_model::{Rule, SourceText};

use super::body::body;
use super::clauses::{directive, end_of_clause, rule};
use crate::mel::{Clause, VERBS};
use crate::scan::{Result, Scanner};

pub(crate) fn parse_mel(source: &Arc<SourceText>) -> Result<(Vec<Rule>, Vec<Clause>)> {
    let scanner = &mut Scanner::new(source);
    let (mut rules, mut clauses) = (Vec::new(), Vec::new());
    while !scanner.at_end() {
        if directive(scanner)? {
            continue;
        }
        if scanner.sees("?") {
            return Err(scanner.error("an update cannot hold a query"));
        }
        match clause(scanner)? {
            Some(clause) => clauses.push(clause),
            None => rules.push(rule(scanner)?),
        }
    }
    Ok((rules, clauses))
}

/// Reads a modification, if one is next.
fn clause(scanner: &mut Scanner<'_>) -> Result<Option<Clause>> {
    let start = scanner.mark();
    let mut clause = Clause::default();
    while let Some(verb) = verb(scanner) {
        let is_sparql = |word: &str| ["data", "where"].contains(&&*word.to_ascii_lowercase());
        if scanner.sees("{") || scanner.peek_name().is_some_and(is_sparql) {
            return Err(scanner
                .error("this is not MEL")
                .with_hint("for SPARQL, name the language or use the extension .ru"));
        }
        clause.parts[verb].extend(body(scanner)?);
    }
    let Some(statements) = clause.parts.iter().find(|part| !part.is_empty()) else {
        return Ok(None);
    };
    clause.span = scanner.span_from(start);
    if scanner.eat(":-") {
        clause.body = body(scanner)?;
    }
    end_of_clause(scanner, statements)?;
    Ok(Some(clause))
}

/// Steps over the verb that is next, and gives its place in [`VERBS`]. Before `(`, it is a rule's name.
fn verb(scanner: &mut Scanner<'_>) -> Option<usize> {
    let start = scanner.mark();
    let verb = VERBS.iter().position(|verb| scanner.eat_keyword(verb));
    if scanner.sees("(") {
        scanner.rewind(start);
        return None;
    }
    verb
}
