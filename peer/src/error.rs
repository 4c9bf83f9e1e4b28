//! What can go wrong in a peer.

use qel_backend::ErrorKind;
use qel_model::Diagnostic;

/// A result with a peer's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a peer cannot be opened, or a query not be answered. It holds no secret.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The query or its rules are wrong. There is one diagnostic at least.
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))]
    Query(Vec<Diagnostic>),
    /// The configuration is wrong. Show its place but not its text, which may hold a password.
    #[error("{0}")]
    Config(Diagnostic),
    /// A file that should hold a query, rules or a configuration cannot be read as text.
    #[error("cannot read {name}: {cause}")]
    #[non_exhaustive]
    Unreadable {
        /// The file's path, as it was given.
        name: String,
        /// What stands in the way.
        cause: String,
    },
    /// A source failed, or the evaluation did.
    #[error(transparent)]
    Backend(#[from] qel_backend::Error),
}

impl Error {
    /// Whether the cause lies in what was asked, so that asking again cannot help.
    pub fn is_usage(&self) -> bool {
        match self {
            Self::Query(_) | Self::Config(_) | Self::Unreadable { .. } => true,
            Self::Backend(error) => matches!(error.kind(), ErrorKind::Query | ErrorKind::Config),
        }
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Query(vec![diagnostic])
    }
}

impl From<Vec<Diagnostic>> for Error {
    fn from(diagnostics: Vec<Diagnostic>) -> Self {
        Self::Query(diagnostics)
    }
}
