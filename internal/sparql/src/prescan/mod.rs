//! A quick look at a query's text, before a parser that recurses without bound gets it.

mod cost;
mod token;

use std::sync::Arc;

use qel_model::{Diagnostic, Limit, PastLimit, Prefixes, SourceText, Span};

use self::cost::{Cost, may_be_comparison};

/// The levels of a tree that the stack of an ordinary thread holds.
const FEW_LEVELS: usize = 12;

/// The stack for one level, in a build without optimisation.
const LEVEL_BYTES: usize = 192 << 10;

pub(crate) struct Prescan {
    /// The text with `true` and `false` in lower case, the only one in which the parser knows them.
    pub(crate) text: String,
    pub(crate) prefixes: Prefixes,
    pub(crate) stack: Stack,
}

/// How deep a query's tree may be.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stack {
    levels: usize,
}

impl Stack {
    pub(crate) fn run<T: Send>(self, work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
        if self.levels <= FEW_LEVELS {
            return Ok(work());
        }
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new()
                .stack_size((self.levels + FEW_LEVELS) * LEVEL_BYTES)
                .spawn_scoped(scope, work)?;
            Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

/// Refuses a query that is too deep or too large, and adds its prefixes to `prefixes` for display.
pub(crate) fn prescan(
    source: &Arc<SourceText>,
    mut prefixes: Prefixes,
) -> Result<Prescan, Diagnostic> {
    let text = source.text();
    let mut cost = Cost::default();
    let mut before = ["", ""];
    let mut start = 0;
    let mut mended = text.to_owned();
    while start < text.len() {
        let token = token::first(&text[start..]);
        let place = start..start + token.len();
        start = place.end;
        if token::is_blank(token) {
            continue;
        }
        let span = || Span::new(source, place.clone());
        let follows = |marks: &str| text[..place.start].ends_with(|c| marks.contains(c));
        // The parser would see brackets, strings or comments where this look sees none.
        let hides = cost.may_compare()
            && may_be_comparison(token, before[1])
            && token.contains(['(', ')', '[', '\'', '#']);
        if hides || (token.starts_with("<?") && token.contains("&&") && !follows(" \t\r\n")) {
            return Err(Diagnostic::new("SPARQL reads this as an IRI", &span())
                .with_hint("put spaces around `<` and `>`"));
        }
        if token == "<" && follows("<") {
            return Err(Diagnostic::new("SPARQL 1.1 has no quoted triples", &span()));
        }
        cost.add(token, before[1], &text[start..]);
        cost.check(source.limits()).map_err(|past| refusal(past, &cost, &span()))?;
        if let (true, Some(prefix), Some(namespace)) = (
            before[0].eq_ignore_ascii_case("prefix"),
            before[1].strip_suffix(':'),
            token.strip_prefix('<'),
        ) {
            prefixes.insert(prefix, namespace.trim_end_matches('>'));
        }
        if ["true", "false"].iter().any(|word| token.eq_ignore_ascii_case(word)) && !follows(".") {
            mended[place].make_ascii_lowercase();
        }
        before = [before[1], token];
    }
    let stack = Stack { levels: cost.deepest + cost.operators };
    Ok(Prescan { text: mended, prefixes, stack })
}

/// All of `text` in tokens, white space and comments included.
pub(crate) fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let token = (!text.is_empty()).then(|| token::first(text))?;
        text = &text[token.len()..];
        Some(token)
    })
}

fn refusal(past: PastLimit, cost: &Cost<'_>, span: &Span) -> Diagnostic {
    let advice = match past.limit() {
        Limit::Clause => "a long list of alternatives fits in VALUES or IN",
        Limit::QuerySize if cost.is_read_often() => {
            "each REPLACE, SUBSTR, REGEX, `!` or EXISTS inside another doubles the count: \
             name the inner ones with BIND"
        }
        _ => return past.at(span),
    };
    let refusal = past.at(span);
    let hint = format!("{advice}; {}", refusal.hint.as_deref().unwrap_or_default());
    refusal.with_hint(hint)
}
