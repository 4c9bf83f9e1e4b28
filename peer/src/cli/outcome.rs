//! How a command ends.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use super::report;
use crate::Error;

pub(super) type Outcome<T = Status> = Result<T, Failure>;

/// The exit statuses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Complete = 0,
    Failed = 1,
    BadUsage = 2,
    Partial = 3,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The arguments are wrong in a way that their parser cannot see.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error("cannot write to standard output: {0}")]
    Output(io::Error),
    #[error(transparent)]
    Peer(Error),
}

impl Failure {
    pub(super) fn from_runtime(error: io::Error) -> Self {
        Self::Failed(format!("cannot start threads: {error}"))
    }

    /// Whether the reader has left, as `head` does, which is no fault.
    pub(super) fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe)
    }

    /// Tells the user, and returns the status to exit with.
    pub(super) fn report(&self) -> Status {
        match self {
            _ if self.is_closed_pipe() => return Status::Complete,
            Self::Peer(Error::Query(diagnostics)) => diagnostics.iter().for_each(report::error_in),
            _ => report::error(self),
        }
        match self {
            Self::Usage(_) => Status::BadUsage,
            Self::Peer(error) if error.is_usage() => Status::BadUsage,
            _ => Status::Failed,
        }
    }
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Peer(error.into())
    }
}

/// How a command prints what is not an answer.
#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub(super) enum Layout {
    /// For people
    #[default]
    Text,
    /// In full, for programs
    Json,
}

/// Prints the whole result of a command, with one line end after it. Only a terminal gets it altered.
pub(super) fn print(text: impl Display) -> Outcome {
    let mut out = io::stdout().lock();
    let text = text.to_string();
    let text = if out.is_terminal() { report::printable(&text) } else { text };
    let written = writeln!(out, "{}", text.trim_end()).and_then(|()| out.flush());
    written.map(|()| Status::Complete).map_err(Failure::Output)
}
