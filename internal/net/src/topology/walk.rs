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
//!
//! In an open network any hub may have members of its own, so one that cannot be asked is missing.
//! In a named network the roster says who must be found, and it does not matter through which hub.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use humantime::format_rfc3339_seconds;
use libp2p::PeerId;
use qel_backend::{Context, ErrorKind, Result};
use tokio::time::{Instant, timeout_at};

use super::{Presence, RemotePeer, Route, Topology, absent_members};
use crate::contact::Contact;
use crate::listing::{ListReply, Listing};
use crate::network::Shared;
use crate::wire::{MissingPeer, Request, Version, label};
use crate::{Member, Network, Role, Roster, lock};

/// The most hubs in a network.
const MAX_HUBS: usize = 4096;
/// Once every expected member is found, how long the other hubs get. They may know a later roster.
const STRAGGLER_WAIT: Duration = Duration::from_secs(1);
/// The most vanished members that an answer names.
const MAX_WARNINGS: usize = 10;

/// What the last walk found, so that the next costs little if nothing has changed.
#[derive(Default)]
pub(crate) struct TopologyCache {
    listings: HashMap<PeerId, Arc<Listing>>,
    /// The way to each hub and the version of its listing, which together determine the peers.
    versions: Vec<(Route, Version)>,
    topology: Option<Arc<Topology>>,
}

/// One walk in progress.
pub(crate) struct TopologyWalk<'a> {
    shared: &'a Shared,
    context: &'a Context,
    visits: Vec<Visit>,
    asked: BTreeSet<PeerId>,
    /// The ways that have not been tried, to peers that may not have been asked.
    untried: BTreeMap<PeerId, Vec<Route>>,
    /// Why a peer has no listing, unless another way leads to it.
    failed: BTreeMap<PeerId, String>,
    /// The contacts that could not be reached.
    unreached: Vec<MissingPeer>,
    /// When to stop waiting for further hubs, once they are not needed.
    deadline: Option<Instant>,
}

/// A peer that has been listed.
struct Visit {
    peer: PeerId,
    /// It is empty for this node itself.
    route: Route,
    reply: ListReply,
}

enum Outcome {
    Visited(Visit),
    Failed(PeerId, String),
    Unreached(MissingPeer),
}

impl<'a> TopologyWalk<'a> {
    pub(crate) async fn run(network: &'a Network, context: &'a Context) -> Arc<Topology> {
        let shared = &*network.0;
        let digest = || shared.roster().map(|roster| roster.digest().to_owned());
        let before = digest();
        let topology = Self::new(shared, context).walk().await;
        // A member that has joined meanwhile is on the roster, but not in the earlier listings.
        if !topology.missing.is_empty() && digest() != before && context.check().is_ok() {
            return Self::new(shared, context).walk().await;
        }
        topology
    }

    fn new(shared: &'a Shared, context: &'a Context) -> Self {
        Self {
            shared,
            context,
            visits: Vec::new(),
            asked: BTreeSet::new(),
            untried: BTreeMap::new(),
            failed: BTreeMap::new(),
            unreached: Vec::new(),
            deadline: None,
        }
    }

    async fn walk(mut self) -> Arc<Topology> {
        let (shared, context, contacts) = (self.shared, self.context, self.shared.contacts());
        self.visit_self().await;
        if shared.roster.is_some() {
            self.gather(contacts.iter().map(|hub| visit_named_hub(shared, hub, context))).await;
        } else {
            self.connect(&contacts).await;
        }
        if shared.card.is_none() && contacts.is_empty() {
            let (label, cause) = ("the network".into(), "no peer was found".into());
            self.unreached.push(MissingPeer { peer: None, label, cause });
        }
        loop {
            let mut round = std::mem::take(&mut self.untried);
            round.retain(|peer, _| !self.asked.contains(peer));
            if round.is_empty() || self.deadline.is_some_and(|it| it <= Instant::now()) {
                break;
            }
            if self.asked.len() + round.len() > MAX_HUBS {
                let cause = format!("the network has more than {MAX_HUBS} hubs");
                self.failed.extend(round.into_keys().map(|peer| (peer, cause.clone())));
                break;
            }
            self.gather(
                round.into_iter().map(|(peer, routes)| visit(shared, peer, routes, context)),
            )
            .await;
        }
        self.finish().await
    }

    async fn visit_self(&mut self) {
        let shared = self.shared;
        if shared.card.is_none() {
            return;
        }
        let reply = self.context.run(shared.own_list().map(Ok)).await.unwrap_or_else(|error| {
            let cause = format!("they may not all have registered yet: {error}");
            self.unreached.push(MissingPeer {
                peer: None,
                label: "the hub's members".into(),
                cause,
            });
            shared.directory.list()
        });
        self.record(Visit { peer: shared.id(), route: Route::new(), reply });
    }

    /// Finds out who the contacts are, so that one with two addresses is listed once.
    async fn connect(&mut self, contacts: &[Arc<Contact>]) {
        let connecting = contacts.iter().map(|it| self.context.run(it.connect(self.shared)));
        for (contact, outcome) in contacts.iter().zip(join_all(connecting).await) {
            match outcome.map(|connection| connection.caller().peer) {
                Ok(peer) => self.untried.entry(peer).or_default().push(vec![peer]),
                Err(error) => self.unreached.push(unreached(contact, &error)),
            }
        }
    }

    /// Records the outcomes as they come. In a named network, it does not wait long for needless ones.
    async fn gather(&mut self, attempts: impl Iterator<Item = impl Future<Output = Outcome>>) {
        let mut attempts: FuturesUnordered<_> = attempts.collect();
        while !attempts.is_empty() {
            let deadline = self.deadline.unwrap_or_else(|| Instant::now() + STRAGGLER_WAIT);
            self.deadline = self.has_found_all().then_some(deadline);
            let outcome = match self.deadline {
                Some(deadline) => timeout_at(deadline, attempts.next()).await.ok().flatten(),
                None => attempts.next().await,
            };
            match outcome {
                Some(Outcome::Visited(visit)) => self.record(visit),
                Some(Outcome::Failed(peer, cause)) => drop(self.failed.insert(peer, cause)),
                Some(Outcome::Unreached(contact)) => self.unreached.push(contact),
                None => return,
            }
        }
    }

    fn has_found_all(&self) -> bool {
        self.shared.roster().is_some_and(|roster| {
            self.has_visited_a_hub(&roster) && absent_members(&roster, &self.replies()).is_empty()
        })
    }

    fn has_visited_a_hub(&self, roster: &Roster) -> bool {
        self.visits.iter().any(|visit| is_hub(roster, visit.peer))
    }

    fn replies(&self) -> Vec<&ListReply> {
        self.visits.iter().map(|visit| &visit.reply).collect()
    }

    fn record(&mut self, visit: Visit) {
        if !self.asked.insert(visit.peer) {
            return;
        }
        self.failed.remove(&visit.peer);
        let roster = self.shared.roster();
        let linked = visit.reply.listing.hubs.iter().chain(&visit.reply.joined);
        for &hub in linked.filter(|&&hub| roster.as_ref().is_none_or(|it| it.is_hub(hub))) {
            self.untried.entry(hub).or_default().push([&visit.route[..], &[hub]].concat());
        }
        self.visits.push(visit);
    }

    async fn finish(mut self) -> Arc<Topology> {
        let roster = self.shared.roster();
        self.visits.sort_by(|a, b| (a.route.len(), &a.route).cmp(&(b.route.len(), &b.route)));
        let mut missing = if let Some(roster) = &roster {
            self.visits.retain(|visit| visit.route.iter().all(|&hub| is_hub(roster, hub)));
            self.missing_from(roster)
        } else {
            self.forget_reappeared().await;
            self.missing_hubs()
        };
        missing.sort_by(|a, b| a.label.cmp(&b.label));
        missing.dedup_by(|a, b| a.label == b.label);
        let warnings = self.warnings(&missing);
        let versions: Vec<_> =
            self.visits.iter().map(|it| (it.route.clone(), it.reply.listing.version)).collect();

        let mut cache = lock(&self.shared.topology_cache);
        if let Some(known) = &cache.topology
            && (&cache.versions, &known.missing, &known.warnings)
                == (&versions, &missing, &warnings)
            && known.roster.as_deref().map(Roster::digest) == roster.as_deref().map(Roster::digest)
        {
            return Arc::clone(known);
        }
        let (members, replies) = (roster.iter().flat_map(|it| it.members()), self.replies());
        let presence = members.map(|member| Presence::of(member, &replies)).collect();
        let peers = self.peers(roster.as_deref());
        let topology = Arc::new(Topology { peers, missing, warnings, roster, presence });
        let listings = self.visits.into_iter().map(|it| (it.peer, it.reply.listing)).collect();
        *cache = TopologyCache { listings, versions, topology: Some(Arc::clone(&topology)) };
        topology
    }

    /// Without any hub, nobody can say who is there, or whether the roster is the latest.
    fn missing_from(&self, roster: &Roster) -> Vec<MissingPeer> {
        if self.has_visited_a_hub(roster) {
            return absent_members(roster, &self.replies());
        }
        let causes = self.unreached.iter().map(|hub| format!("; {}: {}", hub.label, hub.cause));
        let cause = format!(
            "no hub answers{}",
            causes.collect::<BTreeSet<_>>().into_iter().collect::<String>()
        );
        vec![MissingPeer { peer: None, label: roster.name().to_owned(), cause }]
    }

    /// A peer that one hub misses is not missing if another leads to it.
    fn missing_hubs(&self) -> Vec<MissingPeer> {
        let reported = self.visits.iter().flat_map(|visit| &visit.reply.missing);
        let is_missing = |it: &&MissingPeer| {
            it.peer.is_none_or(|peer| !self.is_listed(peer) && !self.failed.contains_key(&peer))
        };
        let failed = self.failed.iter().map(|(&peer, cause)| MissingPeer {
            peer: Some(peer),
            label: label(peer, self.name_of(peer)),
            cause: cause.clone(),
        });
        self.unreached.iter().chain(reported).filter(is_missing).cloned().chain(failed).collect()
    }

    fn is_listed(&self, peer: PeerId) -> bool {
        self.visits.iter().any(|visit| visit.reply.listing.members.contains_key(&peer))
    }

    fn name_of(&self, peer: PeerId) -> Option<&str> {
        self.visits.iter().find_map(|visit| visit.reply.listing.card(peer)?.name.as_deref())
    }

    /// A member that has moved to another hub is that hub's to miss.
    async fn forget_reappeared(&self) {
        let own = self.visits.iter().filter(|visit| visit.route.is_empty());
        let vanished = own.flat_map(|visit| &visit.reply.vanished).map(|member| member.peer);
        let reappeared: BTreeSet<_> = vanished.filter(|&peer| self.is_listed(peer)).collect();
        if !reappeared.is_empty() {
            self.shared.directory.forget(|peer| !reappeared.contains(&peer), None).await;
        }
    }

    /// Whether `peer` is there after all, or a replica is that answers in its place.
    fn is_covered(&self, peer: PeerId) -> bool {
        let mut entries = self.visits.iter().flat_map(|it| it.reply.listing.members.values());
        self.is_listed(peer) || entries.any(|it| it.card.replication == Some(Role::Follows(peer)))
    }

    fn warnings(&self, missing: &[MissingPeer]) -> Vec<String> {
        let mut vanished = BTreeMap::new();
        let sightings = self.visits.iter().flat_map(|visit| &visit.reply.vanished);
        // With a roster, an absent member is either missing or not expected.
        for member in sightings.filter(|_| self.shared.roster.is_none()) {
            if !self.is_covered(member.peer)
                && !missing.iter().any(|it| it.peer == Some(member.peer))
            {
                let seen = vanished
                    .entry(label(member.peer, member.name.as_deref()))
                    .or_insert(member.last_seen);
                *seen = member.last_seen.max(*seen);
            }
        }
        let named = vanished.iter().take(MAX_WARNINGS).map(|(label, &seen)| {
            let seen = format_rfc3339_seconds(seen);
            format!("`{label}` is left out: it vanished without withdrawing, and was last seen at {seen}")
        });
        let others = vanished.len().checked_sub(MAX_WARNINGS).filter(|&count| count > 0);
        let others =
            others.map(|count| format!("{count} more members have vanished, and are left out"));
        let duplicated =
            BTreeSet::from_iter(self.visits.iter().flat_map(|it| &it.reply.duplicated));
        let duplicated = duplicated.into_iter().map(|&peer| {
            let label = label(peer, self.name_of(peer));
            format!("two peers serve as `{label}`, and only the later one is asked: give each its own state folder")
        });
        named.chain(others).chain(duplicated).collect()
    }

    fn peers(&self, roster: Option<&Roster>) -> Vec<RemotePeer> {
        // Each peer's own word comes first, then that of a hub which is connected to it.
        let mut ways = BTreeMap::<_, Vec<_>>::new();
        for Visit { peer: owner, route, reply } in &self.visits {
            for (&id, entry) in &reply.listing.members {
                let route = route.iter().copied().chain((id != *owner).then_some(id));
                let rank = (entry.is_lost, id != *owner);
                ways.entry(id).or_default().push((rank, route.collect::<Route>(), &entry.card));
            }
        }
        let is_connected = |id| self.visits.iter().any(|it| it.reply.listing.is_connected(id));
        // A node that only asks may share its id with one that serves, whose data it does want.
        let own = self.shared.card.is_some().then(|| self.shared.id());
        let peers = ways.into_iter().filter_map(|(id, mut ways)| {
            ways.sort_by_key(|(rank, route, _)| (*rank, route.len()));
            let card = Arc::clone(ways[0].2);
            let name = match roster {
                Some(roster) => {
                    // While a member changes its key, it is registered under both.
                    let member = roster.holder_of(id)?;
                    let is_latest = member.ids().find(|&id| is_connected(id)) == Some(id);
                    let is_own = member.ids().any(|id| Some(id) == own);
                    Some((is_latest && !is_own).then(|| member.name.clone())?)
                }
                None if Some(id) == own || self.failed.contains_key(&id) => return None,
                None => card.name.clone(),
            };
            let routes = ways.into_iter().map(|(_, route, _)| route).collect();
            Some(RemotePeer { id, name, card, routes })
        });
        peers.collect()
    }
}

fn is_hub(roster: &Roster, peer: PeerId) -> bool {
    roster.holder_of(peer).is_some_and(Member::is_hub)
}

fn unreached(contact: &Contact, error: &qel_backend::Error) -> MissingPeer {
    MissingPeer { peer: contact.peer(), label: contact.to_string(), cause: error.to_string() }
}

/// Lists a hub of a named network, after an exchange of rosters if they differ.
async fn visit_named_hub(shared: &Shared, hub: &Contact, context: &Context) -> Outcome {
    let visiting = async {
        let connection = hub.connect(shared).await?;
        let (peer, roster) = (connection.caller().peer, shared.roster());
        let visit = |reply| Visit { peer, route: vec![peer], reply };
        if let Some(roster) = roster.filter(|roster| roster.is_hub(peer)) {
            match list(shared, peer, &[peer]).await {
                Ok(reply) if reply.roster.as_deref() == Some(roster.digest()) => {
                    return Ok(visit(reply));
                }
                Err(error) if error.kind() != ErrorKind::Denied => return Err(error),
                _ => {}
            }
        }
        shared.exchange(&connection, false).await?;
        list(shared, peer, &[peer]).await.map(visit)
    };
    match context.run(visiting).await {
        Ok(visit) => Outcome::Visited(visit),
        Err(error) => Outcome::Unreached(unreached(hub, &error)),
    }
}

/// Lists `peer` by the shortest of `routes` that works.
async fn visit(
    shared: &Shared,
    peer: PeerId,
    mut routes: Vec<Route>,
    context: &Context,
) -> Outcome {
    routes.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    routes.dedup();
    let mut cause = String::new();
    for route in routes {
        match context.run(list(shared, peer, &route)).await {
            Ok(reply) => return Outcome::Visited(Visit { peer, route, reply }),
            Err(error) => cause = error.to_string(),
        }
    }
    Outcome::Failed(peer, cause)
}

async fn list(shared: &Shared, peer: PeerId, route: &[PeerId]) -> Result<ListReply> {
    let known = lock(&shared.topology_cache).listings.get(&peer).cloned();
    let since = known.as_ref().map(|listing| listing.version);
    let mut channel = shared.request(route, Request::List { since }).await?;
    ListReply::receive(known, &mut channel.receiver).await
}
