//! The DHT's records of who is a hub or a provider.
//!
//! libp2p's `MemoryStore` does not fit. Kademlia answers a lookup with the first 20 records, and
//! there those are always the oldest, whose peers may be long gone. Once full, it ignores newcomers.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::iter;
use std::time::{Duration, Instant};

use libp2p::PeerId;
use libp2p::kad::store::{Error, RecordStore, Result};
use libp2p::kad::{ProviderRecord, Record, RecordKey};

pub(super) const LIFETIME: Duration = Duration::from_secs(300);
/// The longest time after which a peer publishes itself again.
pub(crate) const REPUBLISH_INTERVAL: Duration = Duration::from_secs(30);
const MAX_PER_ROLE: usize = 1024;

/// What a peer can be looked up as.
#[derive(Debug, Clone, Copy)]
pub(crate) enum DhtRole {
    Hub,
    Provider,
}

impl DhtRole {
    pub(super) fn key(self) -> RecordKey {
        RecordKey::new(&match self {
            Self::Hub => "/qel/hubs",
            Self::Provider => "/qel/providers",
        })
    }
}

/// The records under each role's key, in the order of their latest publication.
pub(super) struct Records(HashMap<RecordKey, VecDeque<ProviderRecord>>);

impl Default for Records {
    fn default() -> Self {
        Self([DhtRole::Hub, DhtRole::Provider].map(|role| (role.key(), VecDeque::new())).into())
    }
}

impl RecordStore for Records {
    type RecordsIter<'a> = iter::Empty<Cow<'a, Record>>;
    type ProvidedIter<'a> = iter::Empty<Cow<'a, ProviderRecord>>;

    fn add_provider(&mut self, record: ProviderRecord) -> Result<()> {
        let (records, now) = (self.0.get_mut(&record.key), Instant::now());
        let records = records.ok_or(Error::MaxProvidedKeys)?;
        records.retain(|known| known.provider != record.provider && !known.is_expired(now));
        if records.len() == MAX_PER_ROLE {
            records.pop_front();
        }
        records.push_back(record);
        Ok(())
    }

    /// Recently published records come first, shuffled, so that repeated lookups find different peers.
    fn providers(&self, key: &RecordKey) -> Vec<ProviderRecord> {
        let now = Instant::now();
        let all = self.0.get(key).into_iter().flatten();
        let mut records: Vec<_> = all.filter(|record| !record.is_expired(now)).cloned().collect();
        fastrand::shuffle(&mut records);
        records.sort_by_key(|record| record.is_expired(now + LIFETIME - 2 * REPUBLISH_INTERVAL));
        records
    }

    fn remove_provider(&mut self, key: &RecordKey, provider: &PeerId) {
        if let Some(records) = self.0.get_mut(key) {
            records.retain(|record| record.provider != *provider);
        }
    }

    /// Kademlia reads these only to publish them again, which discovery does itself.
    fn provided(&self) -> Self::ProvidedIter<'_> {
        iter::empty()
    }

    fn get(&self, _: &RecordKey) -> Option<Cow<'_, Record>> {
        None
    }

    fn put(&mut self, _: Record) -> Result<()> {
        Err(Error::MaxRecords)
    }

    fn remove(&mut self, _: &RecordKey) {}

    fn records(&self) -> Self::RecordsIter<'_> {
        iter::empty()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use libp2p::kad::K_VALUE;

    use super::*;

    /// Adds `count` hubs whose records have `left` to live.
    fn publish(records: &mut Records, count: usize, left: Duration) -> BTreeSet<PeerId> {
        let peers: BTreeSet<_> = iter::repeat_with(PeerId::random).take(count).collect();
        for &peer in &peers {
            let mut record = ProviderRecord::new(DhtRole::Hub.key(), peer, Vec::new());
            record.expires = Some(Instant::now() + left);
            records.add_provider(record).unwrap();
        }
        peers
    }

    #[test]
    fn the_departed_do_not_hide_the_living_and_answers_differ() {
        let mut records = Records::default();
        publish(&mut records, MAX_PER_ROLE, LIFETIME / 2);
        let living = publish(&mut records, 30, LIFETIME);
        assert_eq!(records.providers(&DhtRole::Hub.key()).len(), MAX_PER_ROLE);
        let answer = |_| records.providers(&DhtRole::Hub.key()).into_iter().take(K_VALUE.get());
        let named: BTreeSet<_> = (0..40).flat_map(answer).map(|record| record.provider).collect();
        assert_eq!(named, living);
    }

    #[test]
    fn neither_expired_records_nor_other_keys_are_kept() {
        let mut records = Records::default();
        publish(&mut records, 10, Duration::ZERO);
        assert!(records.providers(&DhtRole::Hub.key()).is_empty());
        assert_eq!(records.0[&DhtRole::Hub.key()].len(), 1);
        let foreign = ProviderRecord::new(RecordKey::new(b"film"), PeerId::random(), Vec::new());
        assert!(records.add_provider(foreign).is_err());
    }
}
