//! RDQL's words, constants and patterns.

use qel_model::oxrdf::Literal;
use qel_model::{Diagnostic, Variable};

use super::tree::{Uri, Value};
use crate::scan::{Result, Scanner, is_name_char, number_at};

/// Steps over `keyword`, in any letter case, if it is next.
pub(super) fn eat_keyword(scanner: &mut Scanner<'_>, keyword: &str) -> bool {
    let rest = scanner.rest();
    let (word, after) = rest.split_at(rest.find(|c| !is_name_char(c)).unwrap_or(rest.len()));
    let found = word.eq_ignore_ascii_case(keyword) && !after.starts_with(':');
    if found {
        scanner.advance(word.len());
    }
    found
}

pub(super) fn identifier(scanner: &mut Scanner<'_>) -> Option<String> {
    let (name, length) = identifier_at(scanner, 0);
    (length > 0).then(|| scanner.advance(length)).map(|()| name)
}

pub(super) fn variable(scanner: &mut Scanner<'_>) -> Result<Option<Variable>> {
    if !scanner.sees("?") {
        return Ok(None);
    }
    let start = scanner.mark();
    let (name, end) = identifier_at(scanner, 1);
    if name.is_empty() {
        return Err(scanner.error("a variable needs a name after its `?`"));
    }
    scanner.advance(end);
    Ok(Some(Variable::new(name).at(scanner.span_from(start))))
}

/// A variable or a constant, if one is next.
pub(super) fn value(scanner: &mut Scanner<'_>) -> Result<Option<Value>> {
    if let Some(variable) = variable(scanner)? {
        return Ok(Some(Value::Variable(variable)));
    }
    if let Some(text) = scanner.lenient_string()? {
        return literal(scanner, text).map(Some);
    }
    if let Some((text, datatype)) = number_at(scanner.rest()) {
        scanner.advance(text.len());
        return Ok(Some(Value::Number(Literal::new_typed_literal(text, datatype))));
    }
    if let Some(uri) = uri(scanner)? {
        return Ok(Some(Value::Uri(uri)));
    }
    let words =
        [("true", Value::Boolean(true)), ("false", Value::Boolean(false)), ("null", Value::Null)];
    Ok(words.into_iter().find(|(word, _)| eat_keyword(scanner, word)).map(|(_, value)| value))
}

/// `<text>` or `prefix:local`, if one is next.
pub(super) fn uri(scanner: &mut Scanner<'_>) -> Result<Option<Uri>> {
    let start = scanner.mark();
    let is_quoted = scanner.sees("<");
    let (text, end) = if is_quoted {
        quoted_uri(scanner)?
    } else {
        let (prefix, colon) = identifier_at(scanner, 0);
        if prefix.is_empty() || !scanner.rest()[colon..].starts_with(':') {
            return Ok(None);
        }
        if scanner.rest()[colon..].starts_with("://") {
            return Err(scanner.error("a full URI is written in `<...>`"));
        }
        let (local, end) = identifier_at(scanner, colon + 1);
        (format!("{prefix}:{local}"), end)
    };
    scanner.advance(end);
    Ok(Some(Uri { text, is_quoted, span: scanner.span_from(start) }))
}

/// Reads the two-character operator that is next, and its `/pattern/flags` or `m!pattern!flags`.
///
/// They are one token, because a pattern may start as a comment does.
pub(super) fn pattern(scanner: &mut Scanner<'_>) -> Result<String> {
    let rest = scanner.rest();
    let offset = |tail: &str| rest.len() - tail.len();
    let opening = rest[2..].trim_start();
    let mut chars = opening.strip_prefix('m').unwrap_or(opening).chars();
    let Some(delimiter) = chars.next().filter(|&c| c.is_ascii_punctuation() && c != '?') else {
        scanner.advance(2);
        return Err(scanner.expected("a regular expression, such as `/^a.*z$/i`"));
    };
    let (body, mut is_escaped) = (chars.as_str(), false);
    let length = body.find(|c| {
        let ends = (c == delimiter && !is_escaped) || c == '\n';
        is_escaped = c == '\\' && !is_escaped;
        ends
    });
    let Some(length) = length.filter(|&length| body[length..].starts_with(delimiter)) else {
        let message = format!("this regular expression has no closing `{delimiter}`");
        return Err(scanner.error_at(offset(opening), 1, message));
    };
    let after = &body[length + 1..];
    let flags = &after[..after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len())];
    if let Some(position) = flags.find(|c| !"imsx".contains(c)) {
        return Err(scanner
            .error_at(offset(after) + position, 1, "this is no flag of a regular expression")
            .with_hint("the flags are `i`, `m`, `s` and `x`"));
    }
    scanner.advance(offset(after) + flags.len());
    let body = &body[..length];
    Ok(if flags.is_empty() { body.to_owned() } else { format!("(?{flags}){body}") })
}

/// Reads the tag and the datatype after a string. With both, the datatype alone counts.
fn literal(scanner: &mut Scanner<'_>, text: String) -> Result<Value> {
    let start = scanner.mark();
    let tag = scanner.eat("@").then(|| identifier(scanner).unwrap_or_default());
    if scanner.eat("^^") {
        let datatype = uri(scanner)?.ok_or_else(|| scanner.expected("a datatype's URI"))?;
        return Ok(Value::Typed(text, datatype));
    }
    let Some(tag) = tag else { return Ok(Value::Text(text.into())) };
    Literal::new_language_tagged_literal(text, &tag).map(Value::Text).map_err(|_| {
        Diagnostic::new(format!("`@{tag}` is not a language tag"), &scanner.span_from(start))
            .with_hint("tags look like `@en` or `@de-AT`")
    })
}

fn quoted_uri(scanner: &Scanner<'_>) -> Result<(String, usize)> {
    let (mut text, mut offset) = (String::new(), 1);
    loop {
        match char_at(scanner, offset) {
            Some(('>', 1)) => return Ok((text, offset + 1)),
            None | Some(('\n' | '\r' | '<', 1)) => {
                return Err(scanner.error_at(0, offset, "this URI has no closing `>`"));
            }
            Some((c, length)) => {
                text.push(c);
                offset += length;
            }
        }
    }
}

/// The identifier that starts `offset` bytes into the next token, and where it ends.
fn identifier_at(scanner: &Scanner<'_>, mut offset: usize) -> (String, usize) {
    let mut name = String::new();
    while let Some((c, length)) = char_at(scanner, offset)
        && (is_name_char(c) || matches!(c, '-' | '.'))
    {
        name.push(c);
        offset += length;
    }
    (name, offset)
}

/// A character and the length of its spelling. As in Java, `\u00e9` may stand anywhere.
fn char_at(scanner: &Scanner<'_>, offset: usize) -> Option<(char, usize)> {
    let rest = &scanner.rest()[offset..];
    let escaped = rest.starts_with("\\u").then(|| scanner.escape(offset).ok()).flatten();
    escaped.or_else(|| rest.chars().next().map(|c| (c, c.len_utf8())))
}
