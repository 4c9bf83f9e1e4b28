//! Finds every peer by a breadth-first walk over the hubs.
//!
//! Take a consumer that has joined `north`, which is linked with `south`:
//!
//! ```text
//! list at north          → north, library, south
//! list at north > south  → south, library, archive, north
//!
//! library: [north, library], [north, south, library]
//! archive: [north, south, archive]
//! ```
//!
//! The asker does the walking and keeps the list of whom it has asked, so hubs hold no copy of each
//! other's members that could go stale, and a cycle of hubs is no special case.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::join_all;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Backend, Context, Result};

use crate::listing::{ListReply, Listing};
use crate::remote::RemoteBackend;
use crate::wire::{Advertisement, MissingPeer, Request, Version, label};
use crate::{Network, Offer, Role, lock};

/// The most hubs in a network.
const MAX_HUBS: usize = 4096;

/// The peers of a network at one moment.
#[derive(Debug)]
#[non_exhaustive]
pub struct Topology {
    /// The providers and hubs, in the order of their ids.
    pub peers: Vec<RemotePeer>,
    /// The peers that should be there and are not. An answer is incomplete without them.
    pub missing: Vec<MissingPeer>,
}

/// Another peer, as it registered.
pub struct RemotePeer {
    id: PeerId,
    card: Arc<Advertisement>,
    /// The ways there, shortest first. Each ends with this peer.
    routes: Vec<Route>,
}

pub(crate) type Route = Vec<PeerId>;

impl RemotePeer {
    /// Its id.
    pub fn id(&self) -> PeerId {
        self.id
    }

    /// The name that it gave itself.
    pub fn name(&self) -> Option<&str> {
        self.card.name.as_deref()
    }

    /// Its name and id, as errors show them.
    pub fn label(&self) -> String {
        label(self.id, self.name())
    }

    /// Whether it takes registrations.
    pub fn is_hub(&self) -> bool {
        self.card.hub
    }

    /// Where it listens. A provider that only dials out has no address.
    pub fn addresses(&self) -> &[Multiaddr] {
        &self.card.addresses
    }

    /// What it offers, if it holds data.
    pub fn offer(&self) -> Option<&Offer> {
        self.card.offer.as_ref()
    }

    /// Its part in replication.
    pub fn role(&self) -> Option<&Role> {
        self.card.replication.as_ref()
    }

    /// Its own data as a source, asked through `network`.
    pub fn backend(&self, network: &Network) -> Arc<dyn Backend> {
        Arc::new(RemoteBackend::provider(network, self.routes.clone(), Arc::clone(&self.card)))
    }

    /// The hubs that the shortest way to it leads through.
    pub fn via(&self) -> &[PeerId] {
        self.routes.first().and_then(|route| route.split_last()).map_or(&[], |(_, hubs)| hubs)
    }
}

impl fmt::Debug for RemotePeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemotePeer").field(&self.label()).finish()
    }
}

/// What the last walk found, so that the next costs little if nothing has changed.
#[derive(Default)]
pub(crate) struct TopologyCache {
    listings: HashMap<PeerId, Arc<Listing>>,
    /// The way to each hub and the version of its listing, which together determine the topology.
    versions: Vec<(Route, Version)>,
    topology: Option<Arc<Topology>>,
}

/// One walk in progress.
pub(crate) struct TopologyWalk<'a> {
    network: &'a Network,
    context: &'a Context,
    /// The listings, nearest first, each with its owner and the way there.
    listings: Vec<(PeerId, Route, Arc<Listing>)>,
    asked: BTreeSet<PeerId>,
    /// The ways that have not been tried, to peers that may not have been asked.
    untried: BTreeMap<PeerId, Vec<Route>>,
    /// Why a peer has no listing, unless another way leads to it.
    failed: BTreeMap<PeerId, String>,
    missing: Vec<MissingPeer>,
}

impl<'a> TopologyWalk<'a> {
    pub(crate) fn new(network: &'a Network, context: &'a Context) -> Self {
        Self {
            network,
            context,
            listings: Vec::new(),
            asked: BTreeSet::new(),
            untried: BTreeMap::new(),
            failed: BTreeMap::new(),
            missing: Vec::new(),
        }
    }

    pub(crate) async fn run(mut self) -> Arc<Topology> {
        self.start().await;
        loop {
            let mut round = std::mem::take(&mut self.untried);
            round.retain(|peer, _| !self.asked.contains(peer));
            if round.is_empty() {
                return self.finish();
            }
            if self.asked.len() + round.len() > MAX_HUBS {
                let cause = format!("the network has more than {MAX_HUBS} hubs");
                self.failed.extend(round.into_keys().map(|peer| (peer, cause.clone())));
                return self.finish();
            }
            let (network, context) = (self.network, self.context);
            let asking = round.into_iter().map(|(peer, routes)| async move {
                (peer, list_by_any_route(network, peer, routes, context).await)
            });
            for (peer, outcome) in join_all(asking).await {
                match outcome {
                    Ok((route, report)) => self.record(peer, route, report),
                    Err(cause) => drop(self.failed.insert(peer, cause)),
                }
            }
        }
    }

    /// Starts from this node's own members and from the peers that it has joined.
    async fn start(&mut self) {
        let shared = &self.network.0;
        let contacts = shared.contacts();
        let connecting =
            contacts.iter().map(|contact| self.context.run(contact.connect(&shared.transport)));
        for (contact, outcome) in contacts.iter().zip(join_all(connecting).await) {
            match outcome.map(|connection| connection.caller().peer) {
                Ok(peer) => drop(self.untried.insert(peer, vec![vec![peer]])),
                Err(error) => self.missing.push(MissingPeer {
                    peer: contact.peer(),
                    label: contact.to_string(),
                    cause: error.to_string(),
                }),
            }
        }
        if shared.card.is_none() && contacts.is_empty() {
            let (label, cause) = ("the network".into(), "no peer was found".into());
            self.missing.push(MissingPeer { peer: None, label, cause });
        }
        if shared.card.is_some() {
            if let Err(error) = self.context.run(shared.directory.settled().map(Ok)).await {
                let cause = format!("they may not all have registered yet: {error}");
                self.missing.push(MissingPeer {
                    peer: None,
                    label: "the hub's members".into(),
                    cause,
                });
            }
            let (listing, missing) = shared.directory.listing();
            self.record(
                shared.id,
                Route::new(),
                ListReply { listing, joined: Vec::new(), missing },
            );
        }
    }

    fn record(&mut self, peer: PeerId, route: Route, report: ListReply) {
        self.asked.insert(peer);
        self.failed.remove(&peer);
        for &hub in report.listing.hubs.iter().chain(&report.joined) {
            self.untried.entry(hub).or_default().push([&route[..], &[hub]].concat());
        }
        self.missing.extend(report.missing);
        self.listings.push((peer, route, report.listing));
    }

    fn finish(mut self) -> Arc<Topology> {
        let missing = self.missing();
        let versions: Vec<_> = self
            .listings
            .iter()
            .map(|(_, route, listing)| (route.clone(), listing.version))
            .collect();
        let mut cache = lock(&self.network.0.topology_cache);
        if let Some(topology) = &cache.topology
            && (&cache.versions, &topology.missing) == (&versions, &missing)
        {
            return Arc::clone(topology);
        }
        let topology = Arc::new(Topology { peers: self.peers(), missing });
        let listings =
            self.listings.into_iter().map(|(peer, _, listing)| (peer, listing)).collect();
        *cache = TopologyCache { listings, versions, topology: Some(Arc::clone(&topology)) };
        topology
    }

    /// A peer that one hub misses is not missing if another leads to it.
    fn missing(&mut self) -> Vec<MissingPeer> {
        let mut missing = std::mem::take(&mut self.missing);
        let card = |peer| self.listings.iter().find_map(|(_, _, listing)| listing.card(peer));
        missing.retain(|missing| {
            missing.peer.is_none_or(|peer| card(peer).is_none() && !self.failed.contains_key(&peer))
        });
        missing.extend(self.failed.iter().map(|(&peer, cause)| MissingPeer {
            peer: Some(peer),
            label: label(peer, card(peer).and_then(|card| card.name.as_deref())),
            cause: cause.clone(),
        }));
        missing.sort_by(|a, b| a.label.cmp(&b.label));
        missing.dedup_by(|a, b| a.label == b.label);
        missing
    }

    fn peers(&self) -> Vec<RemotePeer> {
        let shared = &self.network.0;
        let mut peers = BTreeMap::new();
        for (owner, route, listing) in &self.listings {
            for (id, card) in listing.cards() {
                let peer = peers.entry(id).or_insert_with(|| RemotePeer {
                    id,
                    card: Arc::clone(card),
                    routes: Vec::new(),
                });
                if id == *owner {
                    peer.card = Arc::clone(card);
                    peer.routes.push(route.clone());
                } else {
                    peer.routes.push([&route[..], &[id]].concat());
                }
                peer.routes.sort_by_key(Vec::len);
            }
        }
        // A node that only asks may share its id with one that serves, whose data it does want.
        if shared.card.is_some() {
            peers.remove(&shared.id);
        }
        peers.retain(|id, _| !self.failed.contains_key(id));
        peers.into_values().collect()
    }
}

/// Asks `peer` for its listing by the first of `routes` that works.
async fn list_by_any_route(
    network: &Network,
    peer: PeerId,
    routes: Vec<Route>,
    context: &Context,
) -> Result<(Route, ListReply), String> {
    let mut cause = String::new();
    for route in routes {
        match context.run(ask(network, peer, &route)).await {
            Ok(report) => return Ok((route, report)),
            Err(error) => cause = error.to_string(),
        }
    }
    Err(cause)
}

async fn ask(network: &Network, peer: PeerId, route: &[PeerId]) -> Result<ListReply> {
    let known = lock(&network.0.topology_cache).listings.get(&peer).cloned();
    let since = known.as_ref().map(|listing| listing.version);
    let mut channel = network.0.request(route, Request::List { since }).await?;
    ListReply::receive(known, &mut channel.receiver).await
}
