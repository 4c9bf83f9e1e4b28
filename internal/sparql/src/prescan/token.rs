//! Cutting a text into roughly SPARQL's tokens.

/// The comment, string, IRI, variable, word or single character that `text` starts with.
pub(super) fn first(text: &str) -> &str {
    let up_to = |end: Option<usize>| &text[..end.unwrap_or(text.len())];
    let first = text.chars().next().unwrap_or_default();
    match first {
        '#' => up_to(text.find(['\n', '\r'])),
        '"' | '\'' => up_to(string_end(text, first)),
        '<' => match text[1..].find(|c: char| c <= ' ' || "<>\"{}|^`".contains(c)) {
            Some(end) if text[1 + end..].starts_with('>') => &text[..end + 2],
            _ => "<",
        },
        '?' | '$' => up_to(text[1..].find(|c| !is_name(c)).map(|end| end + 1)),
        '@' => {
            let end = text[1..].find(|c: char| !c.is_ascii_alphanumeric() && c != '-');
            let tag = up_to(end.map(|end| end + 1));
            tag.split("--").next().unwrap_or(tag)
        }
        _ if is_name(first) || first == ':' => {
            let word = up_to(text.find(|c| !is_name(c)));
            match text[word.len()..].strip_prefix(':') {
                None => word,
                Some(local) if local.starts_with(['-', '.']) => &text[..=word.len()],
                Some(_) => prefixed_name(text),
            }
        }
        _ => &text[..first.len_utf8()],
    }
}

/// Whether `token` is a variable, a constant or a keyword.
pub(super) fn is_term(token: &str) -> bool {
    token.starts_with(|c| is_name(c) || c == ':') || (token.len() > 1 && !is_blank(token))
}

pub(super) fn is_blank(token: &str) -> bool {
    token.starts_with([' ', '\t', '\r', '\n', '#'])
}

pub(super) fn is_iri(token: &str) -> bool {
    token.len() > 1 && token.starts_with('<')
}

pub(super) fn is_variable(token: &str) -> bool {
    token.len() > 1 && token.starts_with(['?', '$'])
}

/// Whether `token` holds one of `keywords`. The parser needs no space on either side of one.
pub(super) fn holds(token: &str, keywords: &[&str]) -> bool {
    let has = |keyword: &&str| {
        let mut parts = token.as_bytes().windows(keyword.len());
        parts.any(|part| part.eq_ignore_ascii_case(keyword.as_bytes()))
    };
    token.starts_with(|c| is_name(c) || c == '@') && keywords.iter().any(has)
}

fn is_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii()
}

fn prefixed_name(text: &str) -> &str {
    let (mut chars, mut end) = (text.char_indices(), 0);
    while let Some((position, c)) = chars.next() {
        let last = match c {
            '.' => continue,
            '\\' => chars.next(),
            _ => (is_name(c) || matches!(c, ':' | '-' | '%')).then_some((position, c)),
        };
        let Some((position, c)) = last else { break };
        end = position + c.len_utf8();
    }
    &text[..end]
}

fn string_end(text: &str, quote: char) -> Option<usize> {
    let is_long = text.chars().take(3).eq([quote; 3]);
    let delimiter = &text[..if is_long { 3 } else { 1 }];
    let mut rest = text.char_indices().skip(delimiter.len());
    while let Some((position, c)) = rest.next() {
        if c == '\\' {
            rest.next();
        } else if text[position..].starts_with(delimiter) {
            return Some(position + delimiter.len());
        }
    }
    None
}
