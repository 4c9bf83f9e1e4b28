//! Turns the network's topology into the mediator's sources.
//!
//! ```text
//! library                           → the source `library`
//! archive, and mirror following it  → one source `archive`: a replica set
//! museum, which is missing          → a source `museum` that fails every request
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_backend::{Context, Notice, Result};
use qel_mediator::{Mediator, ReplicaSet, Source};
use qel_model::Summary;
use qel_net::{Network, PeerId, RemotePeer, Role, Topology};
use tokio::sync::Mutex;

use crate::open::{PRELIMINARY_SHARE_OF_DEADLINE, in_source};

/// In whose name providers are asked.
#[derive(Clone, Copy)]
pub(super) enum Principal {
    /// This peer's.
    Own,
    /// Nobody's: a hub plans for another peer.
    Anonymous,
}

pub(super) struct SourceCache {
    own: Mediator,
    principal: Principal,
    /// The sources of the latest topology. Making them takes time for every provider.
    latest: Mutex<Option<TopologySources>>,
}

impl SourceCache {
    pub(super) fn new(own: Mediator, principal: Principal) -> Self {
        Self { own, principal, latest: Mutex::default() }
    }

    /// A mediator over this peer's own sources and every provider that `network` has now, with its topology.
    pub(super) async fn mediator(
        &self,
        network: &Network,
        context: &Context,
    ) -> Result<(Mediator, Arc<Topology>)> {
        let topology =
            network.topology(&context.with_deadline_share(PRELIMINARY_SHARE_OF_DEADLINE)).await;
        context.check().map_err(|error| match topology.missing.first() {
            Some(late) => in_source(&late.label, error),
            None => error,
        })?;
        for warning in &topology.warnings {
            context.notify(Notice::Warning(warning.clone()));
        }
        let source = |peer: &RemotePeer| match self.principal {
            Principal::Own => Source::new(peer.label(), peer.backend(network)),
            Principal::Anonymous => Source::new(peer.label(), peer.anonymous_backend(network)),
        };
        let mut latest = self.latest.lock().await;
        let members = match latest.take() {
            Some(known) if Arc::ptr_eq(&known.topology, &topology) => known,
            _ => TopologySources::new(&self.own, Arc::clone(&topology), network, &source),
        };
        Ok((latest.insert(members).mediator(), topology))
    }
}

/// The sources of one topology.
struct TopologySources {
    topology: Arc<Topology>,
    /// Over the sources that have no replica.
    single: Mediator,
    replicated: Vec<Arc<ReplicaSet>>,
}

impl TopologySources {
    fn new(
        own: &Mediator,
        topology: Arc<Topology>,
        network: &Network,
        source: &impl Fn(&RemotePeer) -> Source,
    ) -> Self {
        let mut sources = own.sources().to_vec();
        let mut replicas: BTreeMap<PeerId, Followers<'_>> = BTreeMap::new();
        for peer in &topology.peers {
            if let Some(&Role::Follows(origin)) = peer.role() {
                replicas.entry(origin).or_default().remote.push(peer);
            }
        }
        let mut covered = BTreeSet::new();
        match network.role().filter(|_| sources.len() == 1) {
            Some(Role::Follows(origin)) => replicas.entry(origin).or_default().own = sources.pop(),
            // An origin has the best copy of its store at hand.
            Some(Role::FollowedBy(_)) => {
                replicas.remove(&network.own_id());
                covered.insert(network.own_id());
            }
            None => {}
        }
        let mut replicated = Vec::new();
        for (origin, replicas) in replicas {
            if let Some(copies) = replicas.replica_set(origin, &topology, source) {
                replicated.push(Arc::new(copies));
                covered.insert(origin);
            }
        }
        let providers = topology.peers.iter().filter(|peer| {
            !covered.contains(&peer.id()) && !matches!(peer.role(), Some(Role::Follows(_)))
        });
        sources.extend(providers.filter(|peer| peer.offer().is_some()).map(|peer| {
            trusted_summary(peer).into_iter().fold(source(peer), Source::with_summary)
        }));
        let missing =
            topology.missing.iter().filter(|it| it.peer.is_none_or(|id| !covered.contains(&id)));
        sources.extend(missing.map(|peer| Source::new(&peer.label, Arc::new(peer.clone()))));
        Self { single: own.clone().with_sources(sources), replicated, topology }
    }

    /// The mediator for one query.
    fn mediator(&self) -> Mediator {
        if self.replicated.is_empty() {
            return self.single.clone();
        }
        let single = self.single.sources().iter().cloned();
        let sources = single.chain(self.replicated.iter().map(ReplicaSet::source));
        self.single.clone().with_sources(sources.collect())
    }
}

/// The peers that claim to follow one origin.
#[derive(Default)]
struct Followers<'a> {
    own: Option<Source>,
    remote: Vec<&'a RemotePeer>,
}

impl Followers<'_> {
    /// The replica set of the origin `id`, or `None` if it lists none of these as a follower.
    fn replica_set(
        mut self,
        id: PeerId,
        topology: &Topology,
        source: &impl Fn(&RemotePeer) -> Source,
    ) -> Option<ReplicaSet> {
        let origin = topology.peers.iter().find(|peer| peer.id() == id);
        if let Some(origin) = origin {
            let grants =
                |id| matches!(origin.role(), Some(Role::FollowedBy(all)) if all.contains(&id));
            self.remote
                .retain(|replica| grants(replica.id()) && replica.mappings() == origin.mappings());
        } else if topology.roster.as_ref().is_some_and(|roster| roster.member(id).is_none()) {
            // Revoking an origin takes its data out of the network.
            self.remote.clear();
        }
        let missing = topology.missing.iter().find(|missing| missing.peer == Some(id));
        let name = origin.map(RemotePeer::label).or(missing.map(|missing| missing.label.clone()));
        let remote = self.remote.into_iter().map(source);
        let replicas: Vec<_> = remote.chain(self.own).collect();
        (!replicas.is_empty()).then(|| ReplicaSet {
            name: name.unwrap_or_else(|| id.to_string()),
            origin: origin.map(source),
            replicas,
            summary: origin.and_then(trusted_summary),
        })
    }
}

/// The advertised summary, unless a write may have outdated it. The mediator then has the backend confirm it.
fn trusted_summary(peer: &RemotePeer) -> Option<Arc<Summary>> {
    peer.offer().filter(|offer| !offer.volatile)?.summary.clone()
}
