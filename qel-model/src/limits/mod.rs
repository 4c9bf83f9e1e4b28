//! The bounds on what a query, a file or a caller can make a peer do.

mod table;
mod text;

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Duration;

pub use self::table::Limit;
use crate::{Diagnostic, Span};

/// A value for each [`Limit`]. Those that were not set have their defaults.
///
/// It is read from the `[limits]` of `peer.toml`, or from a list of settings:
///
/// ```
/// use qel_model::{Limit, Limits};
///
/// let limits: Limits = "memory=2GiB, nesting=20".parse()?;
/// assert_eq!(limits, Limits::default().with(Limit::Memory, 2 << 30).with(Limit::Nesting, 20));
/// assert!(limits.check(Limit::Nesting, 20).is_ok());
/// assert_eq!(limits.check(Limit::Nesting, 21).unwrap_err().limit(), Limit::Nesting);
/// # Ok::<(), qel_model::Diagnostic>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Limits([Option<NonZeroUsize>; Limit::ALL.len()]);

/// A refusal. It names the limit, its value and the way to raise it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PastLimit {
    limit: Limit,
    value: usize,
}

impl Limits {
    /// The value of `limit`: a count, bytes or milliseconds.
    pub fn get(&self, limit: Limit) -> usize {
        self.0[limit as usize].map_or(limit.entry().default, NonZeroUsize::get)
    }

    /// The value of [`Limit::Time`].
    pub fn time(&self) -> Duration {
        Duration::from_millis(self.get(Limit::Time) as u64)
    }

    /// Sets `limit` to `value`, but to 1 at least and to its [ceiling](Limit::ceiling) at most.
    #[must_use]
    pub fn with(mut self, limit: Limit, value: usize) -> Self {
        self.0[limit as usize] = NonZeroUsize::new(value.clamp(1, limit.ceiling()));
        self
    }

    /// Takes from `fallback` the limits that are not set here.
    #[must_use]
    pub fn or(self, fallback: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].or(fallback.0[index])))
    }

    /// Allows an `amount` up to the value of `limit`.
    ///
    /// # Errors
    /// When it is larger.
    pub fn check(&self, limit: Limit, amount: usize) -> Result<(), PastLimit> {
        if amount > self.get(limit) { Err(self.refusal(limit)) } else { Ok(()) }
    }

    /// Allows `text` unless it spells a number past [`Limit::Digits`], which takes quadratic time to read.
    ///
    /// # Errors
    /// When it does.
    #[doc(hidden)]
    pub fn check_digits(&self, text: &str) -> Result<(), PastLimit> {
        let digits = text.trim_start_matches(['+', '-']);
        let is_number = || digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let verdict = self.check(Limit::Digits, digits.len());
        verdict.or_else(|past| if is_number() { Err(past) } else { Ok(()) })
    }

    /// The error for something that is past `limit`.
    pub fn refusal(&self, limit: Limit) -> PastLimit {
        PastLimit { limit, value: self.get(limit) }
    }
}

impl fmt::Debug for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set = Limit::ALL.iter().zip(self.0).filter_map(|(limit, value)| Some((limit, value?)));
        f.debug_map().entries(set).finish()
    }
}

impl PastLimit {
    /// The limit that was passed.
    pub fn limit(&self) -> Limit {
        self.limit
    }

    /// The refusal of the part of a query at `span`.
    pub fn at(&self, span: &Span) -> Diagnostic {
        Diagnostic::new(self.cause(), span).with_hint(self.remedy())
    }

    fn cause(&self) -> String {
        let table::Entry { name, unit, excess, .. } = self.limit.entry();
        format!("{excess}: the limit `{name}` is {}", unit.spell(self.value))
    }

    fn remedy(&self) -> String {
        if self.value == self.limit.ceiling() {
            return "it cannot be raised further".to_owned();
        }
        format!("raise it with --limit {}=VALUE, or under [limits] in peer.toml", self.limit)
    }
}

impl fmt::Display for PastLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.cause(), self.remedy())
    }
}

impl std::error::Error for PastLimit {}
