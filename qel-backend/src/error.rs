//! The one error type of all backends.

use std::time::Duration;

/// A result with a backend's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and whether trying again may help. The message holds no secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    retry_after: Option<Duration>,
    option: Option<String>,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The source's URL or options are wrong.
    Config,
    /// The query is wrong, whichever source is asked.
    Query,
    /// The backend cannot do this.
    Unsupported,
    /// The store cannot be reached, or is busy.
    Unavailable,
    /// The store refuses this caller.
    Denied,
    /// The answer was cut short.
    Truncated,
    /// The store's data or reply is malformed.
    Data,
    /// A limit on rows, memory or size was reached.
    Limit,
    /// The deadline passed.
    Timeout,
    /// The caller gave up.
    Cancelled,
    /// The store failed in another way.
    Failed,
}

impl Error {
    /// An error that trying again will not cure.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), retry_after: None, option: None }
    }

    /// An [`ErrorKind::Unsupported`].
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    /// An [`ErrorKind::Config`].
    pub fn config(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    /// An [`ErrorKind::Config`] in the option `key`, which lets the peer point at its line.
    pub fn in_option(key: &str, cause: impl std::fmt::Display) -> Self {
        Self { option: Some(key.to_owned()), ..Self::config(format!("option `{key}`: {cause}")) }
    }

    /// An error whose message is that of `cause` and each of its own causes.
    pub fn caused_by(kind: ErrorKind, cause: &(dyn std::error::Error + 'static)) -> Self {
        let mut message = cause.to_string();
        for cause in std::iter::successors(cause.source(), |cause| cause.source()) {
            let text = cause.to_string();
            if !message.contains(&text) {
                message = format!("{message}: {text}");
            }
        }
        Self::new(kind, message)
    }

    /// Says that the same call may succeed after `delay`. The caller adds its own back-off.
    #[must_use]
    pub fn retry_after(mut self, delay: Duration) -> Self {
        self.retry_after = Some(delay);
        self
    }

    /// Puts what was being done in front of the message.
    #[must_use]
    pub fn context(mut self, doing: impl std::fmt::Display) -> Self {
        self.message = format!("{doing}: {}", self.message);
        self
    }

    /// The kind.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The option at fault, if it is known.
    pub fn option(&self) -> Option<&str> {
        self.option.as_deref()
    }

    /// The least wait before another try, or `None` if one is pointless.
    pub fn retry_delay(&self) -> Option<Duration> {
        self.retry_after
    }
}

impl From<qel_model::PastLimit> for Error {
    fn from(refusal: qel_model::PastLimit) -> Self {
        Self::new(ErrorKind::Limit, refusal.to_string())
    }
}
