//! Text patterns, compiled within the budget.

use qel_model::value::LikePattern;
use qel_model::{Builtin, Limit};
use regex::{Regex, RegexBuilder};

use crate::budget::{Account, Budget};

/// The sizes within which a regular expression is tried in turn, since it cannot tell its own.
const REGEX_SIZES: [usize; 3] = [128 << 10, 1 << 20, 10 << 20];

/// What each part of a `like` pattern takes beside its text.
const PART_BYTES: usize = 400;

pub(crate) struct Matcher<'a> {
    kind: Kind,
    /// Whether matching even a short text can take long.
    is_slow: bool,
    budget: &'a Budget<'a>,
    _account: Account<'a>,
}

enum Kind {
    Like(LikePattern),
    LowerCaseLike(LikePattern),
    Regex(Regex),
}

impl<'a> Matcher<'a> {
    /// Compiles `pattern`. A refusal for its size is also left with the budget.
    pub(crate) fn new(
        builtin: Builtin,
        pattern: &str,
        budget: &'a Budget<'a>,
    ) -> Result<Self, String> {
        let (kind, bytes) = match builtin {
            Builtin::Regex => regex(pattern, budget)?,
            Builtin::Ilike => like(&pattern.to_lowercase(), budget, Kind::LowerCaseLike)?,
            _ => like(pattern, budget, Kind::Like)?,
        };
        let mut account = budget.account();
        account.set(bytes);
        Ok(Self { kind, is_slow: bytes > REGEX_SIZES[1], budget, _account: account })
    }

    pub(crate) fn matches(&self, text: &str) -> bool {
        let budget = self.budget;
        let is_allowed =
            if self.is_slow { budget.allows(0) } else { budget.allows_text(text.len()) };
        is_allowed
            && match &self.kind {
                Kind::Like(pattern) => pattern.matches(text),
                Kind::LowerCaseLike(pattern) => pattern.matches(&text.to_lowercase()),
                Kind::Regex(regex) => regex.is_match(text),
            }
    }
}

/// A compiled pattern, and about the bytes that it holds.
type Compiled = Result<(Kind, usize), String>;

fn like(pattern: &str, budget: &Budget<'_>, kind: fn(LikePattern) -> Kind) -> Compiled {
    let bytes = 2 * pattern.len() + pattern.matches('%').count() * PART_BYTES;
    require(budget.allows_text(bytes))?;
    Ok((kind(LikePattern::new(pattern)), bytes))
}

fn regex(pattern: &str, budget: &Budget<'_>) -> Compiled {
    if let Err(past) = budget.limits().check(Limit::RegexSize, pattern.len()) {
        budget.fail(past);
    }
    for size in REGEX_SIZES {
        // It has an automaton for each direction, and their caches.
        let bytes = 3 * size;
        require(budget.allows(bytes))?;
        match RegexBuilder::new(pattern).size_limit(size).build() {
            Ok(regex) => return Ok((Kind::Regex(regex), bytes)),
            Err(regex::Error::CompiledTooBig(_)) => {}
            Err(cause) => return Err(cause.to_string()),
        }
    }
    let cause = "a regular expression repeats too much to be compiled in 10 MiB";
    budget.fail(qel_backend::Error::new(qel_backend::ErrorKind::Limit, cause));
    Err(cause.to_owned())
}

fn require(is_allowed: bool) -> Result<(), String> {
    is_allowed.then_some(()).ok_or_else(|| "the query is past a limit".to_owned())
}
