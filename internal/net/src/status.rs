//! How a serving node is doing, for its operator.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use qel_backend::Result;

use crate::Network;

/// A serving node's state at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Status {
    /// Whether it takes registrations.
    pub is_hub: bool,
    /// Whether it serves only some peers.
    pub is_members_only: bool,
    /// Each hub that it has tried to register with, and how the latest try went.
    pub hubs: Vec<(String, Result<()>)>,
    /// The peers that are registered with it and connected.
    pub members: usize,
    /// The peers that should be, and are not.
    pub absent_members: usize,
    /// The queries of other peers that it has answered.
    pub queries_answered: u64,
    /// Those that failed.
    pub queries_failed: u64,
    /// Those whose asker left first.
    pub queries_cancelled: u64,
    /// The queries that it has passed on to other peers.
    pub queries_forwarded: u64,
    /// The requests of peers that it does not serve.
    pub requests_refused: u64,
}

impl Status {
    /// The hubs that have its registration.
    pub fn registrations(&self) -> usize {
        self.hubs.iter().filter(|(_, outcome)| outcome.is_ok()).count()
    }

    /// Whether it is a provider that none of its hubs has taken, so that no query can reach it.
    pub fn is_cut_off(&self) -> bool {
        !self.is_hub && !self.hubs.is_empty() && self.registrations() == 0
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub answered: Counter,
    pub failed: Counter,
    pub cancelled: Counter,
    pub forwarded: Counter,
    pub refused: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn increment(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Network {
    /// The state of the node that sees this network, if it serves. No other peer is asked.
    pub fn status(&self) -> Option<Status> {
        let shared = &self.0;
        shared.card.as_ref()?;
        let (is_hub, counters, list) =
            (shared.config().hub, &shared.counters, shared.directory.list());
        let lost = list.listing.members.values().filter(|member| member.is_lost).count();
        let absent_members = match shared.roster() {
            Some(roster) if is_hub => crate::topology::absent_members(&roster, &[&list]).len(),
            _ => lost + list.missing.len() + list.vanished.len(),
        };
        let contacts = shared.contacts();
        Some(Status {
            is_hub,
            is_members_only: shared.is_members_only(),
            hubs: contacts
                .iter()
                .filter_map(|hub| Some((hub.to_string(), hub.registration()?)))
                .collect(),
            members: list.listing.members.len() - lost - 1,
            absent_members,
            queries_answered: counters.answered.get(),
            queries_failed: counters.failed.get(),
            queries_cancelled: counters.cancelled.get(),
            queries_forwarded: counters.forwarded.get(),
            requests_refused: counters.refused.get(),
        })
    }
}
