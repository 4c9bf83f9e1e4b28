//! How far harvesting has come. This is part of the cache's format.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

const MAX_WARNINGS: usize = 10;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct State {
    /// The last harvest that finished. Only its records answer queries.
    pub(crate) complete: Option<Harvest>,
    /// The one that is under way, or was interrupted.
    pub(crate) pass: Option<Pass>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Harvest {
    /// By this machine's clock. Every change before it is known.
    #[serde(with = "humantime_serde")]
    pub(crate) started: SystemTime,
    /// The same moment by the server's clock.
    #[serde(with = "humantime_serde")]
    pub(crate) server_time: Option<SystemTime>,
    /// When the latest full harvest started, which may be this one.
    #[serde(with = "humantime_serde")]
    pub(crate) reconciled: SystemTime,
    pub(crate) warnings: BTreeSet<String>,
    /// The format that was chosen as the richest, if the user asked for that.
    #[serde(default)]
    pub(crate) chosen_prefix: Option<String>,
    /// The records that were left out since the latest full harvest, because they could not be read.
    #[serde(default)]
    pub(crate) skipped: u64,
    /// False in the caches of the first release, which read a whole line as Windows-1252 for one damaged character.
    #[serde(default)]
    pub(crate) decodes_each_text: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pass {
    pub(crate) harvest: Harvest,
    /// The datestamp from which changes are asked for, or `None` for all records.
    pub(crate) since: Option<String>,
    /// How many lists are finished. Each set has its own.
    pub(crate) lists_done: usize,
    pub(crate) list: List,
    /// Whether a list ended before its announced length, so that a missing record may still exist.
    #[serde(default)]
    pub(crate) is_short: bool,
}

/// A place in one list of records.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct List {
    pub(crate) token: Option<String>,
    pub(crate) received: u64,
    pub(crate) announced: Option<u64>,
}

impl Harvest {
    /// A full harvest that starts now.
    pub(crate) fn new(started: SystemTime, server_time: Option<SystemTime>) -> Self {
        Self {
            started,
            server_time,
            reconciled: started,
            warnings: BTreeSet::new(),
            chosen_prefix: None,
            skipped: 0,
            decodes_each_text: true,
        }
    }

    /// Whether the cached text may be garbled, so that only a full harvest will do.
    pub(crate) fn may_be_garbled(&self) -> bool {
        !self.decodes_each_text
            && self.warnings.iter().any(|warning| warning.contains("Windows-1252"))
    }

    /// Keeps some of `warnings`. Those about lost records go straight into [`Harvest::warnings`].
    pub(crate) fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        let room = MAX_WARNINGS.saturating_sub(self.warnings.len());
        self.warnings.extend(warnings.into_iter().take(room));
    }
}

impl List {
    pub(crate) fn is_short(&self) -> bool {
        self.announced.is_some_and(|announced| self.received < announced)
    }
}

/// What is left of `interval`, counted from `start`. Nothing is, once the clock has been set back.
pub(crate) fn time_left(start: SystemTime, interval: Duration) -> Duration {
    start.elapsed().map_or(Duration::ZERO, |age| interval.saturating_sub(age))
}
