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
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pass {
    pub(crate) harvest: Harvest,
    /// The datestamp from which changes are asked for, or `None` for all records.
    pub(crate) since: Option<String>,
    /// How many lists are finished. Each set has its own.
    pub(crate) lists_done: usize,
    pub(crate) list: List,
}

/// A place in one list of records.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct List {
    pub(crate) token: Option<String>,
    pub(crate) received: u64,
    pub(crate) announced: Option<u64>,
}

impl Harvest {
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
