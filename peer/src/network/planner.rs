//! Keeps a mediator in step with the network's members.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_backend::{Context, Result};
use qel_mediator::{Mediator, Source};
use qel_model::Summary;
use qel_net::{Network, PeerId, RemotePeer, Role, Survey};
use tokio::sync::Mutex;

use super::copies::Copies;
use crate::open::{PRELIMINARY_SHARE_OF_DEADLINE, in_source};

pub(super) struct Planner {
    own: Mediator,
    /// The sources of the latest survey. Making them takes time for every provider.
    latest: Mutex<Option<Members>>,
}

impl Planner {
    pub(super) fn new(own: Mediator) -> Self {
        Self { own, latest: Mutex::default() }
    }

    /// A mediator over this peer's own sources and every provider that `network` has now.
    pub(super) async fn mediator(&self, network: &Network, context: &Context) -> Result<Mediator> {
        let survey =
            network.survey(&context.with_deadline_share(PRELIMINARY_SHARE_OF_DEADLINE)).await;
        context.check().map_err(|error| match survey.missing.first() {
            Some(late) => in_source(&late.label, error),
            None => error,
        })?;
        let mut latest = self.latest.lock().await;
        let members = match latest.take() {
            Some(known) if Arc::ptr_eq(&known.survey, &survey) => known,
            _ => Members::new(&self.own, survey, network),
        };
        Ok(latest.insert(members).mediator())
    }
}

/// The sources of one survey.
struct Members {
    survey: Arc<Survey>,
    /// Over the sources that have no replica.
    single: Mediator,
    replicated: Vec<Arc<Copies>>,
}

impl Members {
    fn new(own: &Mediator, survey: Arc<Survey>, network: &Network) -> Self {
        let mut sources = own.sources().to_vec();
        let mut replicas: BTreeMap<PeerId, Replicas<'_>> = BTreeMap::new();
        for peer in &survey.peers {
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
            if let Some(copies) = replicas.of(origin, &survey, network) {
                replicated.push(Arc::new(copies));
                covered.insert(origin);
            }
        }
        let providers = survey.peers.iter().filter(|peer| {
            !covered.contains(&peer.id()) && !matches!(peer.role(), Some(Role::Follows(_)))
        });
        sources.extend(providers.filter_map(|peer| {
            let summary = peer.offer()?.summary.clone();
            Some(summary.into_iter().fold(source(peer, network), Source::with_summary))
        }));
        let missing =
            survey.missing.iter().filter(|it| it.peer.is_none_or(|id| !covered.contains(&id)));
        sources.extend(missing.map(|peer| Source::new(&peer.label, Arc::new(peer.clone()))));
        Self { single: own.clone().with_sources(sources), replicated, survey }
    }

    /// The mediator for one query.
    fn mediator(&self) -> Mediator {
        if self.replicated.is_empty() {
            return self.single.clone();
        }
        let single = self.single.sources().iter().cloned();
        let sources = single.chain(self.replicated.iter().map(Copies::source));
        self.single.clone().with_sources(sources.collect())
    }
}

/// Those that say that they follow one origin.
#[derive(Default)]
struct Replicas<'a> {
    own: Option<Source>,
    remote: Vec<&'a RemotePeer>,
}

impl Replicas<'_> {
    /// These and their origin, unless it disowns them all.
    fn of(mut self, id: PeerId, survey: &Survey, network: &Network) -> Option<Copies> {
        let origin = survey.peers.iter().find(|peer| peer.id() == id);
        if let Some(origin) = origin {
            let grants =
                |id| matches!(origin.role(), Some(Role::FollowedBy(all)) if all.contains(&id));
            self.remote.retain(|replica| grants(replica.id()));
        }
        // Without the origin's summary, only asking can tell that an answer rests on old data.
        let summary = origin.filter(|_| self.own.is_none()).and_then(|origin| {
            let mut all = Summary::empty();
            for copy in self.remote.iter().chain([&origin]) {
                all.merge(copy.offer()?.summary.as_deref()?);
            }
            Some(Arc::new(all))
        });
        let missing = survey.missing.iter().find(|missing| missing.peer == Some(id));
        let name = origin.map(RemotePeer::label).or(missing.map(|missing| missing.label.clone()));
        let remote = self.remote.iter().map(|replica| source(replica, network));
        let replicas: Vec<_> = remote.chain(self.own).collect();
        (!replicas.is_empty()).then(|| Copies {
            name: name.unwrap_or_else(|| id.to_string()),
            origin: origin.map(|origin| source(origin, network)),
            replicas,
            summary,
        })
    }
}

fn source(peer: &RemotePeer, network: &Network) -> Source {
    Source::new(peer.label(), peer.backend(network))
}
