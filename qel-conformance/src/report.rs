//! What a run found.

use std::fmt;
use std::sync::Arc;

/// The outcome of a run. It prints as a summary, followed by the shortest failures in full.
#[derive(Debug, Default)]
pub struct Report {
    failures: Vec<Failure>,
    pub(crate) queries: usize,
    pub(crate) answered: usize,
    pub(crate) declined: usize,
}

#[derive(Debug)]
struct Failure {
    title: String,
    detail: String,
    /// The statements in the store, as N-Quads.
    data: Option<Arc<str>>,
}

impl Report {
    /// Whether nothing failed.
    pub fn passed(&self) -> bool {
        self.failures.is_empty()
    }

    /// One line for each failure: the check or route, and the query's name.
    pub fn failures(&self) -> impl Iterator<Item = &str> {
        self.failures.iter().map(|failure| failure.title.as_str())
    }

    pub(crate) fn fail(&mut self, title: String, detail: String, data: Option<&Arc<str>>) {
        self.failures.push(Failure { title, detail, data: data.cloned() });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_IN_FULL: usize = 8;
        const SHOWN_BY_NAME: usize = 40;
        let Self { failures, queries, answered, declined } = self;
        writeln!(
            f,
            "{} failures in {queries} queries, of which the backend took {answered} whole and declined {declined}",
            failures.len()
        )?;
        let mut failures: Vec<_> = failures.iter().collect();
        failures.sort_by_key(|failure| failure.detail.len());
        let (full, named) = failures.split_at(failures.len().min(SHOWN_IN_FULL));
        for failure in full {
            writeln!(f, "\n=== {}\n{}", failure.title, failure.detail.trim_end())?;
        }
        for failure in named.iter().take(SHOWN_BY_NAME) {
            writeln!(f, "=== {}", failure.title)?;
        }
        match full.iter().find_map(|failure| Some((&failure.title, failure.data.as_ref()?))) {
            Some((title, data)) => write!(f, "\nThe data of {title}:\n{data}"),
            None => Ok(()),
        }
    }
}
