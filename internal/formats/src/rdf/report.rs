//! How a read went.

use std::collections::BTreeMap;
use std::io;

use crate::decode::{self, Flaw};

/// How many warnings, and how many skipped statements, are told one by one.
pub(super) const MAX_TOLD: usize = 10;

/// What was read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The statements given to the sinks. One that is written twice counts twice.
    pub statements: u64,
    /// The bad statements that a lenient reader left out.
    pub skipped: u64,
    /// What the user should know: guessed encodings, and the first skipped statements with their total.
    pub warnings: Vec<String>,
    /// The prefixes that the files declare. Where they differ, the first file holds.
    pub prefixes: BTreeMap<String, String>,
}

/// Why RDF could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or folder cannot be read.
    #[error("{name}: {cause}")]
    Io {
        /// The file's name.
        name: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A file is not well-formed.
    #[error("{name}:{flaw}")]
    Malformed {
        /// The file's name.
        name: String,
        /// The place and the cause.
        flaw: Flaw,
    },
    /// A file exceeds one of the [`Limits`](qel_model::Limits).
    #[error("{name}:{flaw}")]
    Limit {
        /// The file's name.
        name: String,
        /// The place and the limit.
        flaw: Flaw,
    },
    /// A format, an encoding or an IRI given to the reader is not valid.
    #[error("{0}")]
    Option(String),
    /// The caller's interrupt stopped the read.
    #[error("reading was interrupted")]
    Interrupted,
}

impl Error {
    /// `error`, met in a part of the file `name` that has `lines_before` lines before it.
    pub(super) fn in_file(name: &str, lines_before: u64, error: decode::Error) -> Self {
        let name = name.to_owned();
        match error {
            decode::Error::Io(cause) => Self::Io { name, cause },
            decode::Error::Malformed(flaw) => {
                Self::Malformed { name, flaw: moved(flaw, lines_before) }
            }
            decode::Error::Limit(flaw) => Self::Limit { name, flaw: moved(flaw, lines_before) },
        }
    }
}

/// How one file, or one part of it, went. Its lines are counted from its own start.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) statements: u64,
    pub(super) skipped: u64,
    pub(super) first_skipped: Vec<Flaw>,
    pub(super) warnings: Vec<Flaw>,
    pub(super) prefixes: BTreeMap<String, String>,
    /// The line ends in a part.
    pub(super) lines: u64,
}

/// Adds up tallies, in the order of the input.
#[derive(Debug, Default)]
pub(super) struct Totals {
    report: Report,
    first_skipped: Vec<String>,
    /// The file that was last warned about, so that its other parts do not repeat the warning.
    warned: Option<String>,
}

impl Totals {
    pub(super) fn add(&mut self, name: &str, lines_before: u64, tally: Tally) {
        let told = |flaw| format!("{name}:{}", moved(flaw, lines_before));
        self.report.statements += tally.statements;
        self.report.skipped += tally.skipped;
        let room = MAX_TOLD - self.first_skipped.len();
        self.first_skipped.extend(tally.first_skipped.into_iter().take(room).map(told));
        if !tally.warnings.is_empty() && self.warned.as_deref() != Some(name) {
            self.warned = Some(name.to_owned());
            self.report.warnings.extend(tally.warnings.into_iter().map(told));
        }
        for (prefix, namespace) in tally.prefixes {
            self.report.prefixes.entry(prefix).or_insert(namespace);
        }
    }

    pub(super) fn finish(self) -> Report {
        let Self { mut report, first_skipped, .. } = self;
        if let Some(more @ 1..) = report.warnings.len().checked_sub(MAX_TOLD) {
            report.warnings.truncate(MAX_TOLD);
            report.warnings.push(format!("{more} more warnings about the data are not shown"));
        }
        report.warnings.extend(first_skipped);
        match report.skipped {
            0 => {}
            1 => report.warnings.push("skipped 1 bad statement".into()),
            count => report.warnings.push(format!("skipped {count} bad statements")),
        }
        report
    }
}

fn moved(mut flaw: Flaw, lines: u64) -> Flaw {
    flaw.position.line += lines;
    flaw
}
