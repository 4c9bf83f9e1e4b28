//! Text patterns, compiled within the budget.

use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

use qel_model::value::LikePattern;
use qel_model::{Builtin, Limit};
use regex::{Regex, RegexBuilder};

use crate::budget::{Account, Budget};

/// The sizes within which a regular expression is tried in turn, since it cannot tell its own.
const REGEX_SIZES: [usize; 3] = [128 << 10, 1 << 20, 10 << 20];

/// What each part of a `like` pattern takes beside its text.
const PART_BYTES: usize = 400;

/// The small regular expressions that are kept compiled for later queries.
const MOST_REGEXES_KEPT: usize = 32;

pub(crate) struct Matcher {
    kind: Kind,
    /// Whether matching even a short text can take long.
    is_slow: bool,
    _account: Account,
}

enum Kind {
    Like(LikePattern),
    LowerCaseLike(LikePattern),
    Regex(Arc<Regex>),
}

impl Matcher {
    /// Compiles `pattern`. A refusal for its size is also left with the budget.
    pub(crate) fn new(
        builtin: Builtin,
        pattern: &str,
        budget: &Budget<'_>,
    ) -> Result<Self, String> {
        let (kind, bytes) = match builtin {
            Builtin::Regex => regex(pattern, budget)?,
            Builtin::Ilike => like(&pattern.to_lowercase(), budget, Kind::LowerCaseLike)?,
            _ => like(pattern, budget, Kind::Like)?,
        };
        let mut account = budget.account();
        account.set(bytes);
        Ok(Self { kind, is_slow: bytes > REGEX_SIZES[1], _account: account })
    }

    /// `text` with each match replaced, if the pattern is a regular expression.
    pub(crate) fn replace<'t>(
        &self,
        text: &'t str,
        replacement: &str,
        budget: &Budget<'_>,
    ) -> Option<Cow<'t, str>> {
        let Kind::Regex(regex) = &self.kind else { return None };
        self.may_read(text, budget).then(|| regex.replace_all(text, replacement))
    }

    #[inline]
    fn may_read(&self, text: &str, budget: &Budget<'_>) -> bool {
        if self.is_slow { budget.allows(0) } else { budget.allows_text(text.len()) }
    }

    pub(crate) fn matches(&self, text: &str, budget: &Budget<'_>) -> bool {
        self.may_read(text, budget)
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
    static KEPT: Mutex<Vec<Arc<Regex>>> = Mutex::new(Vec::new());
    let kept = || KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    for size in REGEX_SIZES {
        // It has an automaton for each direction, and their caches.
        let bytes = 3 * size;
        require(budget.allows(bytes))?;
        if let Some(regex) = kept().iter().find(|regex| regex.as_str() == pattern) {
            return Ok((Kind::Regex(Arc::clone(regex)), bytes));
        }
        // Compiling a large one takes milliseconds.
        require(size == REGEX_SIZES[0] || !budget.is_brief()).inspect_err(|_| budget.give_up())?;
        match RegexBuilder::new(pattern).size_limit(size).build().map(Arc::new) {
            Ok(regex) => {
                if size == REGEX_SIZES[0] {
                    let mut kept = kept();
                    kept.truncate(MOST_REGEXES_KEPT - 1);
                    kept.insert(0, Arc::clone(&regex));
                }
                return Ok((Kind::Regex(regex), bytes));
            }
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

/// The matcher for a pattern that varies by row. The last one is kept, because rows tend to repeat it.
#[derive(Default)]
pub(crate) struct LastMatcher(Mutex<Option<(String, Option<Arc<Matcher>>)>>);

impl LastMatcher {
    /// `None` if `pattern` is not valid.
    pub(crate) fn get(
        &self,
        builtin: Builtin,
        pattern: &str,
        budget: &Budget<'_>,
    ) -> Option<Arc<Matcher>> {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(known, _)| known != pattern);
        let compile =
            || (pattern.to_owned(), Matcher::new(builtin, pattern, budget).ok().map(Arc::new));
        last.get_or_insert_with(compile).1.clone()
    }
}
