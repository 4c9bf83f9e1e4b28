//! RQL's names, variables and constants.

use qel_model::{Span, Variable, oxrdf};

use super::tree::Value;
use crate::scan::{Result, Scanner, is_name_char, number_at};

const KEYWORDS: [&str; 14] = [
    "select",
    "from",
    "where",
    "using",
    "and",
    "or",
    "not",
    "like",
    "in",
    "union",
    "intersect",
    "minus",
    "seq",
    "null",
];

/// A variable or a constant.
pub(super) fn value(scanner: &mut Scanner<'_>) -> Result<Value> {
    if scanner.rest().starts_with(['"', '\'']) {
        return Ok(Value::Literal(string(scanner)?.join("*").into()));
    }
    if let Some((text, datatype)) = number_at(scanner.rest()) {
        scanner.advance(text.len());
        return Ok(Value::Literal(oxrdf::Literal::new_typed_literal(text, datatype)));
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| scanner.eat_keyword(word)) {
        return Ok(Value::Literal((truth == 1).into()));
    }
    if scanner.sees("&") {
        let (text, span) = iri(scanner)?;
        return Ok(Value::Iri(text, span));
    }
    let rest = scanner.rest();
    let scheme = rest.trim_start_matches(|c| is_name_char(c) || matches!(c, '+' | '-' | '.'));
    if scheme.starts_with(':') && scheme.len() < rest.len() {
        let (text, span) = iri(scanner)?;
        return Ok(Value::Qualified(text, span));
    }
    variable(scanner, "a variable or a constant").map(Value::Variable)
}

/// A class or a property, or a variable that ranges over them.
pub(super) fn schema_name(scanner: &mut Scanner<'_>) -> Result<Value> {
    const WHAT: &str = "a class or a property";
    if scanner.rest().starts_with(['@', '$']) {
        return variable(scanner, WHAT).map(Value::Variable);
    }
    let (start, rest) = (scanner.mark(), scanner.rest());
    let first = word(rest);
    let local = rest[first.len()..].strip_prefix(':').map(word);
    match local {
        Some(local) if !first.is_empty() && !local.is_empty() => {
            scanner.advance(first.len() + 1 + local.len());
            Ok(Value::Qualified(format!("{first}:{local}"), scanner.span_from(start)))
        }
        None if is_identifier(first) => {
            scanner.advance(first.len());
            Ok(Value::Unqualified(first.to_owned()))
        }
        _ => Err(scanner.expected(WHAT)),
    }
}

pub(super) fn variable(scanner: &mut Scanner<'_>, what: &str) -> Result<Variable> {
    let (start, rest) = (scanner.mark(), scanner.rest());
    let sigil = usize::from(rest.starts_with(['@', '$']));
    let length = rest[sigil..].find(|c| !is_name_char(c)).map_or(rest.len(), |end| sigil + end);
    if !is_identifier(&rest[sigil..length]) {
        return Err(scanner.expected(what));
    }
    scanner.advance(length);
    Ok(Variable::new(&rest[..length]).at(scanner.span_from(start)))
}

/// An IRI, with or without RSSDB's `&`. Nothing closes it but a space, a comma or a bracket.
pub(super) fn iri(scanner: &mut Scanner<'_>) -> Result<(String, Span)> {
    let (start, rest) = (scanner.mark(), scanner.rest());
    let end = rest.find(|c: char| c.is_whitespace() || matches!(c, ',' | ')' | ';'));
    let token = &rest[..end.unwrap_or(rest.len())];
    let text = token.strip_prefix('&').unwrap_or(token);
    if text.is_empty() {
        return Err(scanner.expected("an IRI"));
    }
    scanner.advance(token.len());
    Ok((text.to_owned(), scanner.span_from(start)))
}

/// A quoted string, split at each `*`. A backslash keeps a `*`, a quote or a backslash as it is.
pub(super) fn string(scanner: &mut Scanner<'_>) -> Result<Vec<String>> {
    let mut chars = scanner.rest().char_indices().peekable();
    let Some((_, quote @ ('"' | '\''))) = chars.next() else {
        return Err(scanner.expected("a string"));
    };
    let (mut parts, mut part) = (Vec::new(), String::new());
    while let Some((index, c)) = chars.next() {
        match c {
            '*' => parts.push(std::mem::take(&mut part)),
            '\\' => {
                let escaped = chars.next_if(|&(_, next)| matches!(next, '*' | '\\' | '"' | '\''));
                part.push(escaped.map_or(c, |(_, next)| next));
            }
            _ if c == quote => {
                scanner.advance(index + 1);
                parts.push(part);
                return Ok(parts);
            }
            _ => part.push(c),
        }
    }
    Err(scanner.error(format!("this string has no closing `{quote}`")))
}

fn word(text: &str) -> &str {
    &text[..text.find(|c| !is_name_char(c) && c != '-').unwrap_or(text.len())]
}

fn is_identifier(word: &str) -> bool {
    word.starts_with(char::is_alphabetic)
        && !KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(word))
}
