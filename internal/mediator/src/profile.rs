//! What a run measures, for `qel explain --analyze`.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use qel_backend::{Context, Profiler};

/// A value that tasks and threads update. It stays usable after one of them has panicked.
#[derive(Debug, Default)]
pub(crate) struct Shared<T>(Mutex<T>);

/// All the runs of one residual program.
#[derive(Debug, Default)]
pub(crate) struct EngineProfile {
    pub rows: u64,
    /// Without the time spent waiting for sources or for the reader.
    pub time: Duration,
}

/// How the rows of one target were fetched. Keys may be followed by a download.
#[derive(Debug, Default)]
pub(crate) struct FetchProfile {
    /// The keys of all its bound joins.
    pub keys: usize,
    pub download: Option<DownloadReason>,
}

/// Why a source is asked for all its rows of a part, and not for those with given keys.
#[derive(Debug, Clone, Copy)]
pub(crate) enum DownloadReason {
    AllRowsNeeded,
    Small,
    NoKeys,
    KeysUnusable,
    KeysCostMore,
}

/// `context`, whose engines leave their operators with `profiler` if the query is being analysed.
pub(crate) fn recording_in(profiler: &Profiler, context: &Context) -> Context {
    match context.profiler() {
        Some(_) => context.clone().with_profiler(profiler.clone()),
        None => context.clone(),
    }
}

impl<T> Shared<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FetchProfile {
    /// Notes a fetch with a number of keys, or why it has none.
    pub(crate) fn record(&mut self, keys: Result<usize, &DownloadReason>) {
        match keys {
            Ok(keys) => self.keys += keys,
            Err(&reason) => self.download = Some(reason),
        }
    }
}

impl fmt::Display for DownloadReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AllRowsNeeded => "nothing joins with it",
            Self::Small => "it is too small to be worth a bound join",
            Self::NoKeys => "it comes first in its join",
            Self::KeysUnusable => "keys would change its limit, aggregate or outer join",
            Self::KeysCostMore => "sending the keys would cost more",
        })
    }
}
