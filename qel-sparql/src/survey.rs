//! A quick look at a query's text, before a parser that recurses without bound gets it.

use std::sync::Arc;

use qel_model::{Diagnostic, Prefixes, SourceText, Span};

/// The most brackets that may be open at once.
const DEEPEST: usize = 48;

/// The most groups, operators and assignments. Each can add a level to the algebra's tree.
const MOST_OPERATORS: usize = 1000;

/// Enough for the deepest tree that passes the survey, in a build without optimisation.
const LARGE_STACK: usize = 256 << 20;

pub(crate) struct Survey {
    /// The text with `true` and `false` in lower case, the only one in which the parser knows them.
    pub(crate) text: String,
    pub(crate) prefixes: Prefixes,
    pub(crate) stack: Stack,
}

/// Whether a query's tree may be too deep for the stack of an ordinary thread.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stack {
    is_large: bool,
}

impl Stack {
    pub(crate) fn run<T: Send>(self, work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
        if !self.is_large {
            return Ok(work());
        }
        std::thread::scope(|scope| {
            let thread =
                std::thread::Builder::new().stack_size(LARGE_STACK).spawn_scoped(scope, work)?;
            Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

/// Refuses a query that is too deep, and adds its prefixes to `prefixes` for display.
pub(crate) fn survey(
    source: &Arc<SourceText>,
    mut prefixes: Prefixes,
) -> Result<Survey, Diagnostic> {
    let text = source.text();
    let (mut depth, mut deepest, mut operators) = (0_usize, 0, 0);
    let mut before = ["", ""];
    let mut start = 0;
    let mut mended = text.to_owned();
    while start < text.len() {
        let token = token(&text[start..]);
        match token {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
        operators += weight(token, before[1]);
        if depth > DEEPEST || operators > MOST_OPERATORS {
            let message = format!(
                "this query nests more than {DEEPEST} deep, or has more than {MOST_OPERATORS} groups and operators"
            );
            return Err(Diagnostic::new(message, &Span::new(source, start..start + token.len()))
                .with_hint("a long list of alternatives fits in VALUES or IN"));
        }
        if let (true, Some(prefix), Some(namespace)) = (
            before[0].eq_ignore_ascii_case("prefix"),
            before[1].strip_suffix(':'),
            token.strip_prefix('<'),
        ) {
            prefixes.insert(prefix, namespace.trim_end_matches('>'));
        }
        let follows = |marks: &str| text[..start].ends_with(|c| marks.contains(c));
        if ["true", "false"].iter().any(|word| token.eq_ignore_ascii_case(word)) && !follows("?$@.")
        {
            mended[start..start + token.len()].make_ascii_lowercase();
        }
        if token.starts_with("<?") && token.contains("&&") && !follows(" \t\r\n") {
            let span = Span::new(source, start..start + token.len());
            return Err(Diagnostic::new("SPARQL reads this as an IRI", &span)
                .with_hint("put spaces around `<` and `>`"));
        }
        if !token.starts_with(|c: char| c.is_whitespace() || c == '#') {
            before = [before[1], token];
        }
        start += token.len();
    }
    Ok(Survey { text: mended, prefixes, stack: Stack { is_large: deepest > 4 || operators > 12 } })
}

/// The levels that `token` can add to the tree.
fn weight(token: &str, previous: &str) -> usize {
    match token {
        "{" | "+" | "-" | "*" | "/" | "!" | "^"
            if !(token == "^" && (previous == "^" || previous.ends_with(['"', '\'']))) =>
        {
            1
        }
        "|" | "&" => usize::from(previous != token),
        // `<a+b>` is an IRI to the eye, but after an operand the parser takes it for two comparisons.
        _ if token.starts_with('<') && !token.contains("://") && !token.starts_with("<urn:") => {
            token.matches(['(', '+', '-', '*', '/', '&', '!']).count()
        }
        _ => usize::from(
            ["as", "filter", "having"].iter().any(|keyword| token.eq_ignore_ascii_case(keyword)),
        ),
    }
}

/// The comment, string, IRI, word or single character that `text` starts with.
fn token(text: &str) -> &str {
    let up_to = |end: Option<usize>| &text[..end.unwrap_or(text.len())];
    let is_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | ':');
    let first = text.chars().next().unwrap_or_default();
    match first {
        '#' => up_to(text.find(['\n', '\r'])),
        '"' | '\'' => up_to(string_end(text, first)),
        '<' => match text[1..].find(|c: char| c <= ' ' || "<>\"{}|^`".contains(c)) {
            Some(end) if text[1 + end..].starts_with('>') => &text[..end + 2],
            _ => "<",
        },
        '\\' => up_to(text.char_indices().nth(2).map(|(end, _)| end)),
        _ if is_name(first) => {
            let word = up_to(text.find(|c| !is_name(c)));
            if word.contains(':') { up_to(text.find(|c| !is_name(c) && c != '-')) } else { word }
        }
        _ => &text[..first.len_utf8()],
    }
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
