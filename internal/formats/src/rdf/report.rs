//! The outcome of a read: counts, warnings and errors.

use std::collections::BTreeMap;
use std::io;

use crate::decode::{self, Problem};

/// How many warnings, and how many skipped statements, are reported one by one.
pub(super) const MAX_REPORTED: usize = 10;

const MAX_NAMED_FILES: usize = 8;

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
    #[error("{name}:{problem}")]
    Malformed {
        /// The file's name.
        name: String,
        /// The place and the cause.
        problem: Problem,
    },
    /// A file exceeds one of the [`Limits`](qel_model::Limits).
    #[error("{name}:{problem}")]
    Limit {
        /// The file's name.
        name: String,
        /// The place and the limit.
        problem: Problem,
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
            decode::Error::Malformed(problem) => {
                Self::Malformed { name, problem: shifted_down(problem, lines_before) }
            }
            decode::Error::Limit(problem) => {
                Self::Limit { name, problem: shifted_down(problem, lines_before) }
            }
        }
    }
}

/// The outcome of reading one file, or one part of it. Its lines are counted from its own start.
#[derive(Debug, Default)]
pub(super) struct JobReport {
    pub(super) statements: u64,
    pub(super) skipped: u64,
    pub(super) first_skipped: Vec<Problem>,
    pub(super) warnings: Vec<Problem>,
    pub(super) prefixes: BTreeMap<String, String>,
    /// The line ends in a part.
    pub(super) lines: u64,
    /// Whether the file was not read, because it is not RDF and the user has not asked for all formats.
    pub(super) is_left_for_request: bool,
}

impl JobReport {
    pub(super) fn left_for_request() -> Self {
        Self { is_left_for_request: true, ..Self::default() }
    }

    /// Adds the report of an archive's member, whose problems `locate` puts in that member.
    pub(super) fn append(&mut self, member: Self, locate: impl Fn(Problem) -> Problem) {
        self.statements += member.statements;
        self.skipped += member.skipped;
        self.first_skipped.extend(member.first_skipped.into_iter().map(&locate));
        self.warnings.extend(member.warnings.into_iter().map(&locate));
        for (prefix, namespace) in member.prefixes {
            self.prefixes.entry(prefix).or_insert(namespace);
        }
    }
}

/// Merges job reports, in the order of the input.
#[derive(Debug, Default)]
pub(super) struct ReportBuilder {
    report: Report,
    first_skipped: Vec<String>,
    /// The file that was last warned about, so that its other parts do not repeat the warning.
    warned: Option<String>,
    left_for_request: Vec<String>,
}

impl ReportBuilder {
    pub(super) fn add(&mut self, name: &str, lines_before: u64, report: JobReport) {
        let located = |problem| format!("{name}:{}", shifted_down(problem, lines_before));
        self.left_for_request.extend(report.is_left_for_request.then(|| name.to_owned()));
        self.report.statements += report.statements;
        self.report.skipped += report.skipped;
        let room = MAX_REPORTED - self.first_skipped.len();
        self.first_skipped.extend(report.first_skipped.into_iter().take(room).map(located));
        if !report.warnings.is_empty() && self.warned.as_deref() != Some(name) {
            self.warned = Some(name.to_owned());
            self.report.warnings.extend(report.warnings.into_iter().map(located));
        }
        for (prefix, namespace) in report.prefixes {
            self.report.prefixes.entry(prefix).or_insert(namespace);
        }
    }

    pub(super) fn finish(self) -> Report {
        let Self { mut report, first_skipped, left_for_request, .. } = self;
        if let Some(more @ 1..) = report.warnings.len().checked_sub(MAX_REPORTED) {
            report.warnings.truncate(MAX_REPORTED);
            report.warnings.push(format!("{more} more warnings about the data are not shown"));
        }
        if !left_for_request.is_empty() {
            let (named, others) =
                left_for_request.split_at(left_for_request.len().min(MAX_NAMED_FILES));
            let more = if others.is_empty() {
                String::new()
            } else {
                format!(" and {} more", others.len())
            };
            let files = named.join(", ");
            report.warnings.push(format!(
                "{files}{more}: not plain RDF, and not read; `--all-formats` reads such files"
            ));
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

fn shifted_down(mut problem: Problem, lines: u64) -> Problem {
    problem.position.line += lines;
    problem
}
